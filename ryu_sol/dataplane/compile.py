"""From a plan to every switch's rules."""

import gc
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.backups import fewer_bypasses
from ryu_sol.dataplane.budget import affordable
from ryu_sol.dataplane.changes import Target
from ryu_sol.dataplane.differences import Revision, copied
from ryu_sol.dataplane.incremental import Compilation
from ryu_sol.dataplane.labels import NoRoomError
from ryu_sol.dataplane.pipeline import egress_tag
from ryu_sol.dataplane.rules import (
    BYPASS_IDS,
    Features,
    FlowEntry,
    Group,
    Rules,
    SwitchRules,
    flows_of,
)
from ryu_sol.dataplane.translator import Translator
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, with_default

PLAIN = Features()
_SINGLE_TABLE = Features(single_table=True)


class Compiler:
    """Compiles one plan after another, each in time that follows what has changed since the last.

    It starts from nothing again whenever the switches do not hold the rules that it last returned.
    """

    def __init__(self) -> None:
        self._last: Compilation | None = None
        self._flat: dict[str, Translator] = defaultdict(lambda: Translator(_SINGLE_TABLE))
        self.revisions: dict[int, Revision] = {}
        """What the last compile changed on each switch, which spares `plan_update` a search."""

    @property
    def owes_backups(self) -> bool:
        """Whether the last rules keep backups over lost links, so another compile must follow."""
        return self._last is not None and self._last.owes_backups

    def compile(self, target: Target, warnings: dict[str, str]) -> Rules:
        """Return a target's rules, leaving out what a network can do without until they fit."""
        while True:
            try:
                return self._compile(target, warnings)
            except NoRoomError as error:
                if target.plan.bypasses:
                    warnings["*"] = (
                        f"in place of bypasses, some or all links have plain backups: {error}"
                    )
                if (leaner := _leaner(target)) is None:
                    raise
                target = leaner

    def _compile(self, target: Target, warnings: dict[str, str]) -> Rules:
        compilation, self._last = self._last, None
        with _collector_paused():
            if not compilation or (revisions := compilation.advance(target)) is None:
                compilation = Compilation(target)
                revisions = compilation.advance(target) or {}
        dpids = target.wiring.dpids
        for node, (_, own, _) in revisions.items():
            features, old = target.features[node], target.previous.get(dpids[node], {})
            _check_room(
                node, features, own, old, self._flat[node] if features.single_table else None
            )
        for node, reason in compilation.unheld.items():
            warnings[node] = f"switch {node} cannot hold the plan's bypasses: {reason}"
        self._last, self.revisions = compilation, {dpids[n]: own for n, own in revisions.items()}
        return {dpids[node]: own for node, own in compilation.rules.items()}


def compile_rules(
    plan: Plan,
    network: Network,
    policies: Iterable[Policy] = (),
    features: Features | Mapping[int, Features] = PLAIN,
    previous: Rules | None = None,
    host_volumes: Mapping[str, float] | None = None,
    access: Access | None = None,
    resting: Mapping[int, Collection[int]] | None = None,
    warnings: dict[str, str] | None = None,
    compiler: Compiler | None = None,
    paths_first: bool = False,
    movable: Collection[str] | None = None,
) -> Rules:
    """Return the rules that carry out a plan on a wired network.

    What is in `previous` keeps its labels, ids and slots, and nothing new takes them, so that
    both can be installed at once. Where that does not fit the switches, bypasses give way to
    plain backups, then backups and the spreading of UDP are left out, and then the multicast
    tree, before NoRoomError is raised.

    Without `access` there is no tree, and hosts' tagged frames are not carried. The labels
    that are `resting` on a switch, by dpid, get no new meaning there. `warnings` gets one for
    each switch that cannot carry out the plan's bypasses. Given the `compiler` that made the last
    rules, it makes again only what has changed. With `paths_first` it may then leave the backups
    that crossed a lost link for later; see `Compiler.owes_backups`. Given `movable`, the hosts of
    all other stateful classes keep their middleboxes, as far as the plan still uses those.
    """
    wiring, warnings = Wiring(network), {} if warnings is None else warnings
    if len(set(map(egress_tag, wiring.dpids.values()))) < len(wiring.dpids):
        raise NoRoomError("two dpids have the same 32-bit digest; change one of them")
    offered = {
        node: features if isinstance(features, Features) else features[dpid]
        for node, dpid in wiring.dpids.items()
    }
    policies = with_default(policies)
    offered = {node: affordable(own, wiring, policies, node) for node, own in offered.items()}
    state = previous or {}, host_volumes or {}, access, resting or {}
    target = Target(plan, wiring, policies, offered, *state, paths_first, movable)
    return (compiler or Compiler()).compile(target, warnings)


def _leaner(target: Target) -> Target | None:
    """Return a target without the next thing that a network can do without, if any is left."""
    if target.plan.bypasses:
        return target._replace(plan=fewer_bypasses(target.plan, target.wiring.network))
    lean = {n: replace(f, failover_groups=0, hashing=False) for n, f in target.features.items()}
    if lean != target.features:
        return target._replace(features=lean)
    return target._replace(with_tree=False) if target.access and target.with_tree else None


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rules are many small tuples and no cycles; looking for some would take 40% of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _check_room(
    node: str, features: Features, new: SwitchRules, old: SwitchRules, flat: Translator | None
) -> None:
    """During an update a switch holds the old rules and the new."""
    limits = (limit for limit in (features.failover_groups, features.select_groups) if limit)
    if features.table_size is None and min(limits, default=math.inf) >= len(old) + len(new):
        return
    both = (copied(old) | copied(new)).values()
    kinds = Counter(e.kind if isinstance(e, Group) else type(e).__name__ for e in both)
    wanted = {entry.kind for entry in new.values() if isinstance(entry, Group)}
    flows = kinds[FlowEntry.__name__]
    if flat and features.table_size is not None:
        flows = len(flows_of({**flat.translation(old)[0], **flat.translation(new)[0]}))
    if features.table_size is not None and flows > features.table_size:
        lack = f"switch {node} holds {features.table_size} flows; this update needs {flows}"
        can_shrink = features.single_table and features.check_sources
        cure = "; `check_sources: false` in its profile takes fewer" if can_shrink else ""
        raise NoRoomError(lack + cure, node)
    if "failover" in wanted and kinds["failover"] > features.failover_groups:
        raise NoRoomError(
            f"switch {node} has only {features.failover_groups} failover groups", node
        )
    splits = any(isinstance(entry, Group) and entry.id in BYPASS_IDS for entry in new.values())
    if splits and kinds["select"] > features.select_groups:
        raise NoRoomError(f"switch {node} has only {features.select_groups} select groups", node)
