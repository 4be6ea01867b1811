"""The rules that flood multicast and broadcast along a spanning tree.

On the tree a frame carries a label that is the same on all switches, one for each VLAN. Every
entry that has a label forwards along links of one and the same tree, and a tree that gives up a
link takes new labels. So no mix of old and new rules has a loop.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import takewhile

from ryu_sol.dataplane.access import Access, members
from ryu_sol.dataplane.edge import ACCESS_METERS, port_meter, shared_meter
from ryu_sol.dataplane.multicast_classes import class_flows
from ryu_sol.dataplane.pipeline import (
    EGRESS_BITS,
    MULTICAST,
    TREE_PRIORITY,
    Table,
    label_match,
    mac_number,
)
from ryu_sol.dataplane.rules import (
    ANY,
    ARP,
    ICMPV6,
    IPV4,
    IPV6,
    TAGGED,
    TO_CONTROLLER,
    UDP,
    Entry,
    Features,
    Fields,
    FlowAction,
    FlowActions,
    FlowEntry,
    Meter,
    SwitchRules,
    fields,
    matched_by,
)
from ryu_sol.dataplane.spanning_tree import Tree, pruned
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.traffic import Policy

RARP = 0x8035
"""Hypervisors announce a virtual machine's new place with it."""
DHCP = ((IPV4, 68, 67), (IPV4, 67, 68), (IPV6, 546, 547))
"""The ethertype, source port and destination port of DHCP's broadcasts and multicasts."""

_GROUP_BIT = (mac_number("01:00:00:00:00:00"),) * 2
_BRIDGE_PROTOCOLS = mac_number("01:80:c2:00:00:00"), mac_number("ff:ff:ff:ff:ff:00")
_IS_MULTICAST = MULTICAST, EGRESS_BITS
_FLOOD, _RESOLUTION, _BOOTSTRAP = 7, 8, 9
"""Priorities in the destination table, above unicast's."""
_DIVERTED_METER = ACCESS_METERS[1]
_DIVERTED_PER_SECOND = 100
"""Twice what the controller relays for one port. It only names the sender of the rest."""
_STORM_METERS = ACCESS_METERS[1:]
"""By port number, which is never 0."""
_UNTAGGED = 0


def storm_meter(port: int, features: Features) -> int | None:
    """Return the meter that limits a port's multicast, if its switch has one for it."""
    known = port < len(_STORM_METERS) and _STORM_METERS[port] <= features.meters
    return _STORM_METERS[port] if known else None


def storm_port(meter: int) -> int | None:
    """Return the port whose multicast a meter limits, if that is what the meter does."""
    return _STORM_METERS.index(meter) or None if meter in _STORM_METERS else None


def floods(rules: SwitchRules) -> bool:
    """Return whether a switch puts its hosts' multicast on the tree."""
    return _flooding_flow(_UNTAGGED).key in rules


class Multicast:
    """The tree for one state of the network, and each switch's entries for it.

    `previous` has each switch's installed rules. `usable` are the labels that all switches allow,
    and the tree takes none that is for a path or that rests after being deleted.
    """

    def __init__(
        self,
        access: Access,
        wiring: Wiring,
        policies: Sequence[Policy],
        whole: Tree,
        previous: Mapping[str, SwitchRules],
        usable: range,
        is_for_a_path: Callable[[int], bool],
        resting: Collection[int],
    ) -> None:
        self._access, self._wiring, self._previous = access, wiring, previous
        self._ports = self._ports_by_vlan()
        self._trees = {vlan: pruned(whole, ports) for vlan, ports in self._ports.items()}
        self.labels: dict[int, int] = {}
        """By VLAN. One that no label is left for is relayed by the controller."""
        # Paths take labels from the bottom of the range, and end with its first two.
        spare = (
            label
            for label in reversed(usable[2:])
            if not (
                label in resting or is_for_a_path(label) or _installed(previous, _tree_flow(label))
            )
        )
        for vlan in sorted(self._trees):
            kept = self._kept_label(vlan, whole)
            # A switch that has come from elsewhere may have the label for a path.
            is_kept = kept and kept in usable and not is_for_a_path(kept)
            if label := kept if is_kept else next(spare, None):
                self.labels[vlan] = label
        transit = {switch for switch, ports in self._trees[_UNTAGGED].items() if len(ports) > 1}
        self._class_flows = list(class_flows(policies, transit))

    def forwarding(self, switch: str) -> Iterator[Entry]:
        """Yield the entries that send frames along the tree from a switch, and to its hosts."""
        hosts = self._wiring.hosts.get(switch, ())
        for vlan, label in self.labels.items():
            if (branches := self._trees[vlan].get(switch)) is None:
                continue
            onward, local = _outputs(branches), _outputs(self._ports[vlan].get(switch, ()))
            if onward:
                untagging = (FlowAction("pop_vlan"), *local) if local else ()
                yield _tree_flow(label)._replace(actions=onward + untagging)
            if hosts and local:
                tagging = FlowAction("push_vlan"), FlowAction("set_vlan", label), *onward
                yield _flooding_flow(vlan)._replace(actions=local + tagging if onward else local)

    @property
    def admission(self) -> object:
        """What `admitting` depends on, besides the switch and its hosts."""
        return self._access.storm_limit, self._class_flows, len(self.labels) < len(self._trees)

    def admitting(self, switch: str, features: Features) -> Iterator[Entry]:
        """Yield the entries that decide which of a switch's hosts' frames go on the tree."""
        ports = {host.port or 0 for host in self._wiring.hosts.get(switch, ())}
        for entry in self._admitting(ports, features) if ports else ():
            match = entry.match if isinstance(entry, FlowEntry) else ()
            if features.can_match(*matched_by(match)):
                yield entry

    def _admitting(self, ports: Collection[int], features: Features) -> Iterator[Entry]:
        """Yield what sends hosts' multicast to be classified, less what the controller needs."""
        kbps = min(max(1, round(self._access.storm_limit / 1000)), ANY)
        for port in sorted(ports):
            if meter := storm_meter(port, features):
                yield Meter(meter, kbps, "kbps")
            sent = fields(in_port=port, eth_dst=_GROUP_BIT)
            yield FlowEntry(Table.DESTINATION, _FLOOD, sent, (), Table.POLICY, _IS_MULTICAST, meter)
            # These pass the port's other meter, so that no stream starves its sender's ARP.
            meter = port_meter(port, features) or shared_meter(features)
            for match in _resolution(port):
                yield _punt(Table.DESTINATION, _RESOLUTION, match, meter)
        for match in _FOR_THE_CONTROLLER:
            yield _punt(Table.DESTINATION, _BOOTSTRAP, match, shared_meter(features))
        yield from self._class_flows
        if meter := _DIVERTED_METER if features.meters >= _DIVERTED_METER else None:
            yield Meter(meter, _DIVERTED_PER_SECOND, "pktps")
        yield _punt(Table.CLASS, 0, fields(metadata=_IS_MULTICAST), meter)
        if len(self.labels) < len(self._trees):
            yield _punt(Table.DELIVER, 0, fields(metadata=_IS_MULTICAST), meter)

    def _ports_by_vlan(self) -> dict[int, dict[str, Collection[int]]]:
        access, dpids = self._access, self._wiring.dpids
        ports: dict[int, dict[str, Collection[int]]] = {
            _UNTAGGED: {node: own for node, d in dpids.items() if (own := access.ports.get(d))}
        }
        for vlan, hosts in members(access, self._wiring).items():
            joined = defaultdict(set)
            for host in hosts:
                joined[host.switch].add(host.port or 0)
            ports[vlan] = dict(joined)
        return ports

    def _kept_label(self, vlan: int, tree: Tree) -> int | None:
        """Return a VLAN's installed label, if all entries that have it stay within this tree."""
        sending = _installed(self._previous, _flooding_flow(vlan))
        labels = {a.value for _, flow in sending for a in flow.actions if a.kind == "set_vlan"}
        if len(labels) != 1 or (label := labels.pop()) in self.labels.values():
            return None
        taking = _installed(self._previous, _tree_flow(label))
        for switch, flow in taking:
            onward = takewhile(lambda action: action.kind == "output", flow.actions)
            if any(action.value not in tree[switch] for action in onward):
                return None
        return label


_FOR_THE_CONTROLLER = (
    fields(eth_dst=_BRIDGE_PROTOCOLS),
    fields(eth_dst=_GROUP_BIT, eth_type=RARP),
    *(
        fields(eth_dst=_GROUP_BIT, eth_type=kind, ip_proto=UDP, udp_src=src, udp_dst=dst)
        for kind, src, dst in DHCP
    ),
)


@lru_cache(maxsize=1024)
def _resolution(port: int) -> tuple[Fields, Fields]:
    return (
        fields(in_port=port, eth_dst=_GROUP_BIT, eth_type=ARP),
        fields(in_port=port, eth_dst=_GROUP_BIT, eth_type=IPV6, ip_proto=ICMPV6),
    )


def _punt(table: Table, priority: int, match: Fields, meter: int | None) -> FlowEntry:
    return FlowEntry(table, priority, match, TO_CONTROLLER, meter=meter)


def _outputs(ports: Iterable[int]) -> FlowActions:
    """A switch leaves out the port that a packet came in by, so one entry serves all of them."""
    return tuple([FlowAction("output", port) for port in sorted(ports)])


@lru_cache(maxsize=1024)
def _tree_flow(label: int) -> FlowEntry:
    return FlowEntry(Table.LABEL, TREE_PRIORITY, label_match(label))


@lru_cache(maxsize=1024)
def _flooding_flow(vlan: int) -> FlowEntry:
    tag = 0 if vlan == _UNTAGGED else TAGGED | vlan
    return FlowEntry(Table.DELIVER, 1, fields(metadata=_IS_MULTICAST, vlan_vid=tag))


def _installed(previous: Mapping[str, SwitchRules], like: FlowEntry) -> list[tuple[str, FlowEntry]]:
    key = like.key
    found = ((switch, rules.get(key)) for switch, rules in previous.items())
    return [(switch, flow) for switch, flow in found if isinstance(flow, FlowEntry)]
