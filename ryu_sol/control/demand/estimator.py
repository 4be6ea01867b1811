"""What the counters say of demand and load."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ryu_sol.control.demand.counters import REGULAR, Rates, Reading
from ryu_sol.control.demand.history import History
from ryu_sol.control.demand.saturation import HEADROOM, Saturation
from ryu_sol.control.demand.tomogravity import tomogravity
from ryu_sol.dataplane.pipeline import class_tag, egress_tag, policy_tag
from ryu_sol.errors import some
from ryu_sol.model.plan import Plan, Route
from ryu_sol.network.topology import Network

_NOISE = 0.005
"""The part of the thinnest link that is too little traffic to plan for."""
_MOST_NOISE = 1e6
"""Bit/s. However fast the links, more than this may matter to a middlebox."""
_SIGNIFICANT = 0.1
"""The part of the thinnest link that one class must carry to change what a good plan is."""
_CHATTER = 1e4
"""Bit/s that hosts may send without any class counting them, such as ARP."""
_LAG = 2.5
"""How far the lag of flow counters can put them behind the port counters."""
_LEAST_RATE = 1.0
"""Fewer bit/s are what a fit or a mean leaves of nothing. A plan may refuse such a class on a full
link, but it always routes one with no volume."""


class Measurement(NamedTuple):
    """What one round of counters shows of how well the plan in force serves the traffic."""

    rates: Mapping[str, float]
    """The bit/s of each class, with no headroom."""
    delivered: Mapping[str, float]
    """The bit/s that each switch hands to its hosts."""
    limited_at: frozenset[str]
    """The egress switches of the classes that would send more if they could."""
    significant: float
    """The least rate at which one class matters."""
    refresh: float
    """The seconds between refreshes of the slowest counters, or 0 if all keep up."""


class Estimator:
    """Keeps every counter's rate, and estimates each class's volume from them."""

    def __init__(self) -> None:
        self._received: dict[int, Rates[int]] = defaultdict(Rates)
        self._sent: dict[int, Rates[int]] = defaultdict(Rates)
        self._classes: dict[int, Rates[int]] = defaultdict(Rates)
        self._hosts: dict[int, Rates[str]] = defaultdict(Rates)
        self._saturation = Saturation()
        self._history = History()
        self.refresh_intervals: dict[int, float] = {}
        """The seconds between refreshes of a switch's counters, where its profile says."""
        self.measured: dict[str, float] = {}
        """Each class's volume, by name."""
        self.fixed: Mapping[str, float] | None = None
        """Volumes that the operator has set, to plan for instead."""

    def ports_read(self, dpid: int, ports: Mapping[int, tuple[Reading, Reading]]) -> None:
        """Record the bytes received and sent on each port of a switch."""
        refresh = self._refresh(dpid)
        self._received[dpid].update({port: pair[0] for port, pair in ports.items()}, refresh)
        self._sent[dpid].update({port: pair[1] for port, pair in ports.items()}, refresh)

    def classes_read(self, dpid: int, by_tag: Mapping[int, Reading]) -> None:
        """Record the counters of a switch's class table."""
        self._classes[dpid].update(by_tag, self._refresh(dpid))

    def hosts_read(self, dpid: int, by_mac: Mapping[str, Reading]) -> None:
        """Record the bytes that each of a switch's hosts has sent."""
        self._hosts[dpid].update(by_mac, self._refresh(dpid))

    def forget(self, dpid: int) -> None:
        """Drop a switch's counters."""
        for rates in (self._received, self._sent, self._classes, self._hosts):
            rates.pop(dpid, None)

    def arc_loads(self, network: Network) -> list[float | None]:
        """Return the bit/s on each of the network's arcs."""
        loads = []
        for arc in network.arcs:
            link = network.link(arc.link)
            port = link.src_port if arc.src == link.src else link.dst_port
            loads.append(self._sent[_dpid(network, arc.src)].get(port or 0))
        return loads

    def box_loads(self, network: Network) -> dict[str, float | None]:
        """Return the bit/s into each middlebox."""
        loads = {}
        for box in network.middleboxes:
            ports = box.ports if box.inside else box.ports[:1]
            rates = list(map(self._sent[_dpid(network, box.switch)].get, ports))
            loads[box.name] = None if None in rates else sum(filter(None, rates), 0.0)
        return loads

    def host_volumes(self, network: Network) -> dict[str, float]:
        """Return what each host sends; where flows are not counted, what its port does."""
        volumes = {}
        for host in network.hosts:
            dpid = _dpid(network, host.switch)
            own = self._hosts[dpid].get(host.mac or "")
            volumes[host.name] = own or self._received[dpid].get(host.port or 0) or 0.0
        return volumes

    def estimate(self, network: Network, plan: Plan, routed: bool = True) -> bool:
        """Renew `measured` under the plan in force; return False if too little has been read.

        Where the plan is not what `routed` the traffic, the link loads say nothing of it.
        """
        sent, received = self._totals(network, self._received), self._totals(network, self._sent)
        if not sent:
            return False
        loads = {i: load for i, load in enumerate(self.arc_loads(network)) if load is not None}
        routes = list(plan.routes)
        counted = self._counted(network, routes, sent)
        volumes = tomogravity(network, routes, sent, received, loads if routed else {}, counted)
        volumes = [volume if volume >= _LEAST_RATE else 0.0 for volume in volumes]
        self.measured = {r.traffic.name: v for r, v in zip(routes, volumes, strict=True)}
        self._history.add(self.measured)
        self._saturation.update(network, routes, self.measured, loads if routed else {})
        return True

    def measurement(self, network: Network, plan: Plan) -> Measurement:
        """Return what the last `estimate` has shown."""
        limited = self._saturation.limited if self.fixed is None else ()
        return Measurement(
            self.measured,
            self._totals(network, self._sent),
            frozenset(traffic.dst for traffic, _ in plan.routes if traffic.name in limited),
            _SIGNIFICANT * min((arc.capacity for arc in network.arcs), default=0.0),
            max((rates.refresh_interval(REGULAR) for rates in self._sent.values()), default=0.0),
        )

    def restart_means(self) -> None:
        """Let no reading so far count towards later rates, since the routes have changed."""
        for rates in (*self._received.values(), *self._sent.values(), *self._classes.values()):
            rates.restart()

    def has_read(self, network: Network) -> bool:
        """Return whether the rate of every host's port is known."""
        return all(
            self._received[_dpid(network, host.switch)].get(host.port or 0) is not None
            for host in network.hosts
        )

    @property
    def volumes(self) -> Mapping[str, float]:
        """Each class's bit/s with no headroom: as set by hand, or else as measured."""
        return self.measured if self.fixed is None else self.fixed

    def demand(self) -> Mapping[str, float]:
        """Return the volumes to plan for, by class name."""
        return self._saturation.with_headroom(self.measured) if self.fixed is None else self.fixed

    def history(self) -> Sequence[Mapping[str, float]]:
        """Return the estimates to forecast from, or none if `demand` is what to plan for.

        What a full link lets through says nothing of the demand behind it.
        """
        is_known = self.fixed is None and not self._saturation.lately_limited
        return self._history.to_plan_from() if is_known else ()

    def allowance_notice(self) -> str | None:
        """Return which classes are planned for much more than they are measured at, if any are."""
        full = self._saturation.lately_limited
        if not full or self.fixed is not None:
            return None
        return (
            f"a link or meter is full, so planned figures take {HEADROOM:g} times "
            f"the measured rate of {some(sorted(full))}"
        )

    def _refresh(self, dpid: int) -> float:
        """Probes keep the ports' counters moving, so those show a slow switch even when idle."""
        return self.refresh_intervals.get(dpid) or self._sent[dpid].refresh_interval()

    def _totals(self, network: Network, rates: Mapping[int, Rates[int]]) -> dict[str, float]:
        totals: dict[str, float] = defaultdict(float)
        for switch, port in sorted({(host.switch, host.port or 0) for host in network.hosts}):
            if (rate := rates[_dpid(network, switch)].get(port)) is not None:
                totals[switch] += rate
        return totals

    def _counted(
        self, network: Network, routes: Sequence[Route], sent: Mapping[str, float]
    ) -> dict[str, float]:
        """Return the classes that flow counters give, scaled to the exact port totals."""
        dpids = {node.id: node.dpid or 0 for node in network.nodes}
        policies = {traffic.policy.name: traffic.policy for traffic, _ in routes}
        tags = {name: policy_tag(policy) for name, policy in policies.items()}
        by_source: dict[str, dict[str, float]] = defaultdict(dict)
        for traffic, _ in routes:
            tag = tags[traffic.policy.name] | egress_tag(dpids[traffic.dst])
            rates = self._classes[dpids[traffic.src]]
            if (rate := rates.get(tag)) is not None:
                if traffic.policy.stateful:  # replies load the same boxes, and have no class
                    rate += rates.get(class_tag(traffic.policy, dpids[traffic.dst], True)) or 0.0
                by_source[traffic.src][traffic.name] = rate
        counted = {}
        for source, own in by_source.items():
            total, entering = sum(own.values()), sent.get(source, 0.0)
            if total or entering < _CHATTER:  # some switches have flow counters that never move
                scale = entering / total if 0 < entering < total * _LAG else 1.0
                counted.update({name: rate * scale for name, rate in own.items()})
        return counted


def noise_in(network: Network) -> float:
    """Return the bit/s that are too few to plan for."""
    thinnest = min((arc.capacity for arc in network.arcs), default=_MOST_NOISE)
    return min(_NOISE * thinnest, _MOST_NOISE)


def _dpid(network: Network, switch: str) -> int:
    return network.node(switch).dpid or 0
