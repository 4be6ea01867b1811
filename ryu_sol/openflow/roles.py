"""Active and standby controllers, which know of each other only through the switches.

The leader keeps raising the switches' role generation, as a heartbeat. The other watches it, and
takes over when it stands still on every switch, with a leap that makes the old leader's stale.

Some switches echo the generation that they are asked with, so it cannot be watched. There the
leader writes the time of day. The other tries a slightly earlier time, which the switch refuses as
stale for as long as the leader lives.
"""

import contextlib
import struct
import time
from collections.abc import Callable

from ryu_sol.openflow.channel import Channel, GoneError, RefusedError
from ryu_sol.openflow.encode import message
from ryu_sol.openflow.runtime import ofp

BEAT = 0.5
SILENT_BEATS = 6
_TERM = 2**24
_UNSET = 2**63
"""Open vSwitch reports all ones until a generation is set."""
_QUESTION = _UNSET + 0x534F4C
"""The generation sent with a request that changes nothing. No switch holds it, but some echo it."""
_CLOCK_SKEW = 3 * BEAT
"""How far back the standby tries: a beat, and a second by which the two clocks may differ."""


class Election:
    """`changed` is called whenever `leading` has."""

    def __init__(
        self, eager: bool, changed: Callable[[], None], clock: Callable[[], float] = time.time
    ) -> None:
        self.leading = eager
        self.unwatchable: set[Channel] = set()
        """The switches that neither tell nor check generations, and so show no heartbeat."""
        self._changed, self._clock = changed, clock
        self._mastered: set[Channel] = set()
        self._generation = 0
        self._seen: dict[Channel, int] = {}
        self._highest = self._silence = 0

    def beat(self) -> None:
        """Let a beat pass; `visit` each switch after it."""
        self._seen = {switch: seen for switch, seen in self._seen.items() if switch.is_open}
        self._mastered = {switch for switch in self._mastered if switch.is_open}
        self.unwatchable = {switch for switch in self.unwatchable if switch.is_open}
        self._silence = self._silence + 1 if self._seen and not self.leading else 0
        self._generation += bool(self._generation)
        if self._silence > SILENT_BEATS:
            self._turn(leading=True)

    def visit(self, switch: Channel) -> None:
        """Take or keep our role on a switch. One that has no roles raises RefusedError."""
        with contextlib.suppress(GoneError):
            role, seen = _request(switch, ofp.OFPCR_ROLE_NOCHANGE, _QUESTION)
            if seen == _QUESTION:
                self._visit_echoing(switch, role)
                return
            if self._seen.get(switch) != seen:
                self._seen[switch], self._silence = seen, 0
            self._highest = max(self._highest, seen if seen < _UNSET else 0)
            if self.leading:
                self._lead(switch, seen)
            elif role != ofp.OFPCR_ROLE_SLAVE:
                with contextlib.suppress(RefusedError):  # a heartbeat came between; try again
                    _request(switch, ofp.OFPCR_ROLE_SLAVE, seen)

    def _visit_echoing(self, switch: Channel, role: int) -> None:
        now = int(self._clock() * _TERM)
        if not self.leading:
            earlier = now - int(_CLOCK_SKEW * _TERM)
            if not _accepts(switch, ofp.OFPCR_ROLE_SLAVE, earlier):
                self._seen[switch], self._silence = 0, 0
            elif switch not in self._seen and _accepts(switch, ofp.OFPCR_ROLE_SLAVE, earlier - 1):
                self.unwatchable.add(switch)
            else:
                self._seen[switch] = 0
        elif switch in self._mastered and role != ofp.OFPCR_ROLE_MASTER:
            self._turn(leading=False)
        elif _accepts(switch, ofp.OFPCR_ROLE_MASTER, now) and self.leading:
            self._mastered.add(switch)

    def _lead(self, switch: Channel, seen: int) -> None:
        if not self._generation:
            self._generation = max(self._highest + _TERM, int(self._clock()) * _TERM)
        if self._generation < seen < _UNSET:
            self._turn(leading=False)
            return
        with contextlib.suppress(RefusedError):  # if it is stale, the next visit shows why
            _request(switch, ofp.OFPCR_ROLE_MASTER, self._generation)

    def _turn(self, leading: bool) -> None:
        self.leading, self._generation, self._silence = leading, 0, 0
        self._mastered.clear()
        self._changed()


def _accepts(switch: Channel, role: int, generation: int) -> bool:
    try:
        _request(switch, role, generation)
    except RefusedError:
        return False
    return True


def _request(switch: Channel, role: int, generation: int) -> tuple[int, int]:
    reply = switch.ask(message("OFPRoleRequest", role, generation))[0]
    return struct.unpack_from(ofp.OFP_ROLE_REQUEST_PACK_STR, reply, ofp.OFP_HEADER_SIZE)
