"""Requests to one switch, each of which waits in its own green thread for the answer.

Answers to our requests are taken before Ryu parses them. They then do not queue behind packet-ins,
and other apps never see statistics that they did not ask for.
"""

import contextlib
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ryu_sol.errors import SolError
from ryu_sol.openflow import decode
from ryu_sol.openflow.encode import Message, message
from ryu_sol.openflow.runtime import hub, load, ofp, parser

PATIENCE = 10.0
"""A switch that is asked something, and sends no answer at all for this long, is dropped."""
BARRIER = message("OFPBarrierRequest")
_BATCH = 2**14
_MOST_QUEUED = 2**20
_ANSWERS = {
    ofp.OFPT_ERROR,
    ofp.OFPT_EXPERIMENTER,
    ofp.OFPT_GET_CONFIG_REPLY,
    ofp.OFPT_MULTIPART_REPLY,
    ofp.OFPT_BARRIER_REPLY,
    ofp.OFPT_ROLE_REPLY,
}


class GoneError(SolError):
    """The connection has ended."""


class RefusedError(SolError):
    """The switch answered with an error; `about` is what the refused message stood for."""

    def __init__(self, text: str, about: object, code: tuple[int, int] | None = None) -> None:
        super().__init__(text)
        self.about, self.code = about, code

    @classmethod
    def of(cls, reply: bytes, about: object) -> "RefusedError":
        """Read a switch's error message."""
        return cls(decode.error_text(reply), about, decode.error_code(reply))

    @property
    def is_slave(self) -> bool:
        """Whether the cause is that another controller has become the switch's master."""
        return self.code == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)


@dataclass
class Exchange:
    """Messages whose errors count together."""

    about: dict[int, object] = field(default_factory=dict)
    errors: list[RefusedError] = field(default_factory=list)
    replies: list[bytes] = field(default_factory=list)
    awaited: int | None = None
    answered: Any = field(default_factory=hub.Event)


class Channel:
    """Our use of one of Ryu's connections."""

    def __init__(self, datapath: Any) -> None:
        self.datapath, self.dpid = datapath, int(datapath.id)
        self.is_open = True
        self._exchanges: dict[int, Exchange] = {}
        self._outbox = bytearray()
        self._answers = 0
        self.unsent = 0
        """How many messages `post` has dropped, since this was last set to 0."""
        datapath.sol_channel = self

    def post(self, sent: Message) -> None:
        """Send without waiting for anything; to a switch that is far behind, send nothing."""
        if not self._outbox:
            hub.spawn(self._flush)
        if sent.fits and len(self._outbox) < _MOST_QUEUED:
            self._outbox += sent.packed(self._next_xid())
        else:
            self.unsent += 1

    def ask(self, request: Message, patience: float = PATIENCE) -> list[bytes]:
        """Return the parts of the answer to a request."""
        with self.exchange() as exchange:
            return self.finish(exchange, request, patience)

    @contextlib.contextmanager
    def exchange(self) -> Iterator[Exchange]:
        """Give something to `send` and `finish` under."""
        exchange = Exchange()
        try:
            yield exchange
        finally:
            for xid in exchange.about:
                del self._exchanges[xid]

    def send(
        self, exchange: Exchange, subjects: Iterable[Any], encode: Callable[[Any, int], Message]
    ) -> None:
        """Send a message for each subject, given with its xid, and let others run meanwhile."""
        batch = bytearray()
        for subject in subjects:
            xid = self._enlist(exchange, subject)
            try:
                batch += encode(subject, xid).packed(xid)
            except struct.error:  # a length has overflowed its 16 bits
                exchange.errors.append(RefusedError("too long for an OpenFlow message", subject))
            if len(batch) >= _BATCH:
                self._write(batch)
                hub.sleep(0)
        self._write(batch)

    def finish(
        self, exchange: Exchange, request: Message = BARRIER, patience: float = PATIENCE
    ) -> list[bytes]:
        """Wait for the answer to a request; return all replies so far, or raise the first error."""
        exchange.awaited = self._enlist(exchange, None)
        exchange.answered.clear()
        self._write(bytearray(request.packed(exchange.awaited)))
        # Counted in short waits, so that a controller that was held up blames no switch for it.
        waited, answers = 0.0, self._answers
        while self.is_open and not exchange.answered.wait(1):
            waited, answers = (waited + 1 if answers == self._answers else 0), self._answers
            if waited >= patience:
                self.disconnect()
        if not self.is_open:
            raise GoneError
        if exchange.errors:
            raise exchange.errors[0]
        return exchange.replies

    def disconnect(self) -> None:
        """Drop the connection; a switch that is alive comes back by itself."""
        self.close()
        hub.spawn(self.datapath.close)

    def close(self) -> None:
        """End every wait."""
        self.is_open = False
        for exchange in self._exchanges.values():
            exchange.answered.set()

    def take(self, kind: int, xid: int, data: bytearray) -> bool:
        """Take a message from the switch if it answers one of ours."""
        if kind not in _ANSWERS or (exchange := self._exchanges.get(xid)) is None:
            return False
        self._answers += 1
        if kind == ofp.OFPT_ERROR:
            exchange.errors.append(RefusedError.of(bytes(data), exchange.about[xid]))
        else:
            exchange.replies.append(bytes(data))
        has_more = kind == ofp.OFPT_MULTIPART_REPLY and data[11] & ofp.OFPMPF_REPLY_MORE
        if xid == exchange.awaited and not has_more:
            exchange.answered.set()
        return True

    def _enlist(self, exchange: Exchange, subject: object) -> int:
        xid = self._next_xid()
        self._exchanges[xid], exchange.about[xid] = exchange, subject
        return xid

    def _next_xid(self) -> int:
        self.datapath.xid = (self.datapath.xid + 1) & ofp.MAX_XID
        return self.datapath.xid

    def _write(self, data: bytearray) -> None:
        if data and not (self.is_open and self.datapath.send(bytes(data))):
            self.disconnect()
            raise GoneError
        data.clear()

    def _flush(self) -> None:
        while self._outbox:
            size = len(self._outbox)
            self.datapath.send(bytes(self._outbox))
            del self._outbox[:size]


@load("ofproto.ofproto_parser").register_msg_parser(ofp.OFP_VERSION)
def _parse(datapath: Any, version: int, kind: int, size: int, xid: int, data: bytearray) -> Any:
    channel = getattr(datapath, "sol_channel", None)
    if channel and channel.take(kind, xid, data):
        return None
    return parser.msg_parser(datapath, version, kind, size, xid, data)
