"""Each switch's entries that no path decides: those for ports, hosts, boxes and multicast."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from ryu_sol.dataplane import boxes, edge
from ryu_sol.dataplane.access import access_entries, member_flows
from ryu_sol.dataplane.changes import Changes, Target
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.labels import LabelSpace
from ryu_sol.dataplane.multicast import Multicast
from ryu_sol.dataplane.pipeline import QUERY_FIELDS
from ryu_sol.dataplane.policies import policy_flows
from ryu_sol.dataplane.rules import Entry, Key, SwitchRules, keyed
from ryu_sol.dataplane.segments import Visit
from ryu_sol.dataplane.spanning_tree import Tree, spanning_tree
from ryu_sol.dataplane.tables import SwitchTable
from ryu_sol.network.topology import Host


class Periphery:
    """Makes each part of a switch's entries again only if what it is made from has changed."""

    def __init__(self) -> None:
        self._tree: Tree | None = None
        self._multicast: Multicast | None = None
        self._by_host: dict[tuple[Host, bool], SwitchRules] = {}
        self._destinations: dict[Key, Entry] = {}
        self._ingresses: set[str] = set()

    def plant_tree(
        self, target: Target, changes: Changes, installed: Installed, labels: LabelSpace
    ) -> set[int]:
        """Choose the multicast tree and its labels; return the labels that paths must not take."""
        wiring, before = target.wiring, self._multicast
        self._tree, self._multicast = None if changes.topology else self._tree, None
        if target.access and target.with_tree:
            if self._tree is None:
                avoided = {switch for policy in target.policies for switch in policy.avoid}
                self._tree = spanning_tree(wiring.network, avoided, target.plan.disabled_links)
            ranges = [features.labels for features in target.features.values()] or [range(0)]
            usable = range(max(r.start for r in ranges), min(r.stop for r in ranges))
            resting = set().union(*target.resting.values())
            place = wiring, target.policies, self._tree, installed.rules
            self._multicast = Multicast(
                target.access, *place, usable, labels.is_for_a_path, resting
            )
        return {label for own in (before, self._multicast) if own for label in own.labels.values()}

    def put(self, target: Target, tables: Mapping[str, SwitchTable], has_prefixes: bool) -> None:
        """Bring the entries for ports, hosts and multicast up to date."""
        wiring, access, multicast = target.wiring, target.access, self._multicast
        # Address queries are steered where no controller answers them. Where addresses choose
        # paths, the same flows are how a restarted controller learns those addresses.
        resolve = not all(features.packet_in for features in target.features.values())
        self._put_destinations(target, tables, resolve)
        has_routers = any(box.kind == "routed" for box in wiring.network.middleboxes)
        members = member_flows(access, wiring) if access else {}
        untagged = {
            box.switch: wiring.untagged_at(box.switch) for box in wiring.network.middleboxes
        }
        for switch, dpid in wiring.dpids.items():
            table, features, hosts = tables[switch], target.features[switch], wiring.hosts[switch]
            remember = resolve or has_prefixes or has_routers
            made_from = wiring.exits[switch], hosts, untagged.get(switch), remember
            table.put("ports", made_from, partial(_port_entries, target, switch, remember))
            classifies = bool(hosts or untagged.get(switch))
            making = partial(_policy_entries, target, switch) if classifies else tuple
            table.put("policies", classifies, making)
            ports = access and (access.ports.get(dpid), access.standby.get(dpid))
            vlans = access and access.vlans and [access.vlans.get(h.mac or "") for h in hosts]
            admitting = partial(access_entries, access, dpid, hosts, features) if access else tuple
            table.put("access", (ports, hosts, vlans), admitting)
            forwarding = [
                *members.get(switch, ()),
                *(multicast.forwarding(switch) if multicast else ()),
            ]
            table.put("tree", forwarding, forwarding.copy)
            sending = partial(multicast.admitting, switch, features) if multicast else tuple
            table.put("multicast", multicast and (hosts, multicast.admission), sending)

    def put_returns(
        self,
        target: Target,
        tables: Mapping[str, SwitchTable],
        counters: Iterable[tuple[str, Visit, int, Entry]],
    ) -> None:
        """Bring up to date what leads from untagged boxes to these class entries of returns."""
        wiring = target.wiring
        by_switch: dict[str, list[tuple[Visit, int, Entry]]] = defaultdict(list)
        for switch, visit, tag, counter in counters:
            by_switch[switch].append((visit, tag, counter))
        for switch in wiring.dpids:
            own = by_switch.get(switch, [])
            tags, rules = [(visit, tag) for visit, tag, _ in own], keyed(c for _, _, c in own)
            making = partial(boxes.return_flows, tags, rules, wiring, target.policies)
            tables[switch].put(
                "returns", own and (own, wiring.network.hosts), making if own else tuple
            )

    def _put_destinations(
        self, target: Target, tables: Mapping[str, SwitchTable], resolve: bool
    ) -> None:
        """Every switch with hosts has the same entries for all hosts, and shares the objects."""
        wiring, known, before = target.wiring, self._by_host, self._destinations
        self._by_host, self._destinations = {}, {}
        for host in wiring.network.hosts:
            flows = known.get((host, resolve)) or keyed(
                edge.destination_flows(wiring, resolve, [host])
            )
            self._by_host[host, resolve] = flows
            self._destinations.update(flows)
        after, ingresses = self._destinations, {host.switch for host in wiring.network.hosts}
        differing = {key for key, _ in before.items() ^ after.items()} if before else after.keys()
        removed = [key for key in differing if key not in after]
        added = {key: after[key] for key in differing if key in after}
        for switch in ingresses & self._ingresses:
            tables[switch].change(removed, added)
        for switch in ingresses - self._ingresses:
            tables[switch].change((), after)
        for switch in self._ingresses - ingresses:
            tables[switch].change(list(before), {})
        self._ingresses = ingresses


def _policy_entries(target: Target, switch: str) -> Iterator[Entry]:
    """On a switch that cannot tell neighbour discovery apart, it takes its class's chain."""
    can_tell = target.features[switch].can_match("icmpv6_type")
    flows = policy_flows(target.policies)
    return (flow for flow in flows if can_tell or flow.value_of("icmpv6_type") is None)


def _port_entries(target: Target, switch: str, remember: bool) -> Iterator[Entry]:
    wiring, features = target.wiring, target.features[switch]
    yield from edge.base_entries(features)
    yield from edge.port_entries(wiring, switch, features)
    steers = features.sets_macs and features.can_match(*QUERY_FIELDS)
    yield from edge.delivery_flows(wiring, switch, remember and steers)
    yield from boxes.port_flows(wiring.untagged_at(switch), features)
