"""Changing a class's chain so that no packet gets half of the old one and half of the new.

What an untagged box returns is classified again, by a switch that may have the new policies before
or after the ingress has them. So traffic whose chain changes is held back while they change.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.policies import rechained
from ryu_sol.errors import some
from ryu_sol.network.traffic import Policy

_LEAVING_BOXES = 0.5
"""Seconds for the last packets of the old chain to come out of their boxes."""


class Stage(NamedTuple):
    """The policies that rules are compiled for, and those of them that get no path."""

    policies: Sequence[Policy]
    withheld: frozenset[str] = frozenset()


class Rechaining:
    """Goes from the old policies with some withheld, to the new likewise, to all of the new."""

    def __init__(self, policies: Sequence[Policy], journal: Journal) -> None:
        self._changes = journal.counter(
            "chain_changes", "Reloads that dropped a class for a moment, to change its chain"
        )
        self._stages = [Stage(policies)]
        self._in_force_since: float | None = None

    @property
    def stage(self) -> Stage:
        """What to compile now."""
        return self._stages[0]

    @property
    def under_way(self) -> bool:
        """Whether more stages follow."""
        return len(self._stages) > 1

    def follow(self, policies: Sequence[Policy], has_untagged_boxes: bool) -> None:
        """Take the policies of a reloaded scenario."""
        old = self.stage
        leaving, coming = rechained(old.policies, policies) if has_untagged_boxes else ((), ())
        self._stages, self._in_force_since = [Stage(policies)], None
        if leaving or old.withheld:
            stopping = Stage(old.policies, old.withheld.union(leaving))
            # After a reload that is not yet complete, any chain may differ from the one before it.
            unsure = (policy.name for policy in policies if policy.chain and old.withheld)
            self._stages[:0] = stopping, Stage(policies, frozenset((*coming, *unsure)))
            names = some(sorted(stopping.withheld))
            notice = f"the chain of {names} changes, so it is dropped for a moment"
            if others := some(sorted(set(coming) - stopping.withheld)):
                notice += f"; some of its packets may now belong to {others}"
            self._changes.warn_once("rechaining", notice)

    def advance(self, is_in_force: bool, now: float) -> None:
        """Go on to the next stage, once the switches have had this one for long enough."""
        if not (self.under_way and is_in_force):
            self._in_force_since = None
        elif self._in_force_since is None:
            self._in_force_since = now
        elif now - self._in_force_since >= _LEAVING_BOXES:
            self._stages, self._in_force_since = self._stages[1:], None
            if not self.under_way:
                self._changes.warn_once("rechaining", None)
