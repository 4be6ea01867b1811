"""Counting the frames that the controller drops, and telling the operator why."""

from typing import Literal

from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.loop import Loop

Cause = Literal["too_fast", "malformed", "not_relayed", "not_held", "undelivered", "barred"]

_CAUSES: dict[Cause, tuple[str, str]] = {
    "too_fast": (
        "Frames beyond what the controller reads from one port",
        "it sends the controller more than that can read",
    ),
    "malformed": (
        "Frames that were malformed or doubly tagged",
        "they are malformed, or have two tags or a provider's",
    ),
    "not_relayed": (
        "Frames beyond what the controller relays",
        "there are more broadcasts than the controller relays",
    ),
    "not_held": (
        "First packets that there was no room to hold",
        "too many already wait for their hosts or rules",
    ),
    "undelivered": (
        "First packets whose rules did not come in time",
        "the rules for them did not come in time",
    ),
    "barred": (
        "Frames that were not flooded because their class has a chain",
        "flooding them would skip the chain of class {}",
    ),
}
"""What each counter counts, and the reason that its warning gives."""


class Drops:
    """Every dropped frame is in `packets_dropped`; those with a cause also in `frames_CAUSE`."""

    def __init__(self, loop: Loop) -> None:
        self._view, self._journal = loop.view, loop.journal
        self._all = loop.journal.counter("packets_dropped", "Frames that the controller dropped")
        self._by_cause = {
            cause: loop.journal.counter(f"frames_{cause}", meaning)
            for cause, (meaning, _) in _CAUSES.items()
        }

    def count(self) -> None:
        """Count a frame that is no loss, such as an echo, or that another part warns of."""
        self._all.add()

    def warn(self, cause: Cause, at: SwitchPort, name: str = "") -> None:
        """Count a frame, and warn of its port. `name` is that of the class that barred it."""
        self._all.add()
        reason = _CAUSES[cause][1].format(name)
        notice = f"frames from {self._view.port_name(at)} are dropped: {reason}"
        self._by_cause[cause].warn(f"{at.dpid}:{at.port} {name}".strip(), notice)
