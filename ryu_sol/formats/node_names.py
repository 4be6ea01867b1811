"""Which node a name stands for, and which node a row of a bare matrix belongs to."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ryu_sol.errors import InputError, some
from ryu_sol.formats.notes import log
from ryu_sol.network.series import numbered_order
from ryu_sol.network.topology import Network

ROWS_ARE_HOSTS = "matrix_rows_are_hosts"
"""The attribute that marks the nodes of a format whose matrices are between hosts."""


def node_id(network: Network, name: str) -> str:
    """Return the id that a name stands for: in any case or width, as 7.0 for 7, or as its host."""
    try:
        return network.node(name).id
    except InputError:
        wanted = _folded(name).removesuffix(".0")
        alike = [n.id for n in network.nodes if wanted in (_folded(n.id), _folded(n.label or ""))]
        alike = alike or [host.switch for host in network.hosts if _folded(host.name) == wanted]
        if len(alike) != 1:
            raise
        return alike[0]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


@dataclass(frozen=True)
class NodeNames:
    """The nodes that demands are read for. With no network, any name will do."""

    network: Network | None = None
    order: Sequence[str] | None = None
    """The node of each row of a bare matrix, where the user says."""

    def __post_init__(self) -> None:
        for name, count in Counter(self.order or ()).items():
            if count > 1:
                raise InputError(f"the order of nodes has {name!r} {count} times")
            self.id_of(name)

    def id_of(self, name: str) -> str:
        """Return the id that a name stands for."""
        return node_id(self.network, name) if self.network else name

    def knows(self, name: str) -> bool:
        """Return whether a name is that of a node."""
        with suppress(InputError):
            return bool(self.id_of(name))
        return False

    def by_label(self, source: object, used: Collection[str]) -> dict[str, str]:
        """Return the ids of a file's names, if those must be labels though some are ids too.

        networkx writes GML so: the nodes 1 to n get those labels, and the ids 0 to n-1.
        """
        nodes = self.network.nodes if self.network else ()
        known, counts = {node.id for node in nodes}, Counter(node.label for node in nodes)
        ids = {n.label: n.id for n in nodes if n.label and n.label in used and counts[n.label] == 1}
        clashes = [name for name in ids if name in known and ids[name] != name]
        if not clashes or len(ids) < len(used):
            return {}
        are_ids = known.issuperset(used)
        log.warning(
            "%s: %r is one node's id and another's label; taking its names for %s",
            *(source, clashes[0], "ids" if are_ids else "labels, since not all are ids"),
        )
        return {} if are_ids else ids

    @property
    def sizes(self) -> list[int]:
        """How many rows a bare matrix may have, the likeliest first; empty if it may have any."""
        return [len(names) for names, _ in self._orders()]

    def rows(self, source: object, size: int) -> Sequence[str]:
        """Return the node of each row of a bare matrix, with a note unless that is certain."""
        for names, called in self._orders():
            if len(names) == size:
                if called:
                    log.warning(
                        "%s names no nodes; taking its rows for %s: %s (see --node-order)",
                        *(source, called, some(names)),
                    )
                return names
        return [str(place) for place in range(size)]

    def _orders(self) -> Iterator[tuple[Sequence[str], str]]:
        if self.order:
            yield self.order, ""
        elif network := self.network:
            ids, hosts = list(network.node_index), [host.name for host in network.hosts]
            by_host = [(hosts, "the hosts in the topology's order")] if hosts else []
            if any(ROWS_ARE_HOSTS in node.attrs for node in network.nodes):
                yield from by_host
            numbered = numbered_order(ids)
            yield numbered or ids, "" if numbered else "the nodes in the topology's order"
            yield from by_host
            yield network.endpoints, "the endpoints in the topology's order"
