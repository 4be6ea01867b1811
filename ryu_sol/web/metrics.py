"""A status in Prometheus's text format."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ryu_sol.control.status import Status
from ryu_sol.web.documents import pair_volumes, status_document, topology_document


def metrics_text(status: Status) -> bytes:
    """Return the page that Prometheus scrapes."""
    registry = CollectorRegistry()
    registry.register(_Snapshot(status))
    return generate_latest(registry)


class _Snapshot(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        yield from _totals(self._status)
        yield from _loads(self._status)
        yield from _parts(self._status)
        yield from _box_health(self._status)
        for name, count in self._status.counts.items():
            meaning = self._status.count_meanings.get(name, name.replace("_", " "))
            yield CounterMetricFamily(f"ryu_sol_{name}", meaning, count)


def _totals(status: Status) -> Iterator[Metric]:
    about = status_document(status)
    plan = about["plan"] or {}
    for name, meaning, value in (
        ("ready", "1 if it controls the network", about["ready"]),
        ("active", "0 if it stands by", status.role != "standby"),
        (
            "drained",
            "Drained links, switches and middleboxes",
            len([*status.drained_links, *status.drained_switches, *status.drained_middleboxes]),
        ),
        ("switches", "Connected switches", about["switches"]),
        ("links", "Discovered links", about["links"]),
        ("hosts", "Known hosts", about["hosts"]),
        ("warnings", "Standing warnings", len(about["warnings"])),
        ("unrouted_classes", "Classes with no path", len(status.plan.unrouted)),
        ("demand_bits_per_second", "All estimated demand", sum(pair_volumes(status).values())),
        ("plan_objective", "The plan's first objective", plan.get("objective")),
        ("plan_gap_ratio", "How far the plan may be from the best", plan.get("gap")),
        ("solve_seconds", "How long the plan took", status.plan.seconds if plan else None),
    ):
        if value is not None:
            yield GaugeMetricFamily(f"ryu_sol_{name}", meaning, value)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"ryu_sol_{name}", meaning, labels=labels)


def _each(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = _gauge(name, meaning, label)
    for subject, value in values.items():
        family.add_metric([subject], value)
    return family


def _box_health(status: Status) -> Iterator[Metric]:
    def counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
        return CounterMetricFamily(f"ryu_sol_{name}", meaning, labels=["middlebox", *labels])

    up = _gauge("middlebox_up", "1 if a middlebox is known to work", "middlebox")
    health = _gauge("middlebox_health", "1 for the state that it is in", "middlebox", "state")
    packets = counter("middlebox_packets", "Packets in and out, less heartbeats", "direction")
    unmatched = counter("middlebox_unmatched_packets", "Returned, and fitted no class")
    for box, state, given, returned, dropped in status.boxes:
        up.add_metric([box.name], state == "up")
        health.add_metric([box.name, state], 1)
        packets.add_metric([box.name, "in"], given)
        packets.add_metric([box.name, "out"], returned)
        unmatched.add_metric([box.name], dropped)
    yield from (up, health, packets, unmatched)


def _loads(status: Status) -> Iterator[Metric]:
    links = _gauge("link_utilisation_ratio", "Load over capacity", "link", "src", "dst", "kind")
    boxes = _gauge("middlebox_bits_per_second", "Load on a middlebox", "middlebox", "kind")
    topology = topology_document(status)
    for kind in ("measured", "planned"):
        for link in topology["links"]:
            for way in link["directions"]:
                if way[kind] is not None:
                    labels = [link["name"], way["src"], way["dst"], kind]
                    links.add_metric(labels, way[kind] / way["capacity"])
        for box in topology["middleboxes"]:
            if box[kind] is not None:
                boxes.add_metric([box["name"], kind], box[kind])
    yield from (links, boxes)


def _parts(status: Status) -> Iterator[Metric]:
    latencies = {link.name: link.latency for link in status.network.links if link.latency}
    links_down = {link.name: 1 for link in status.down_links}
    switches_down = {node.id: 1 for node in status.down_switches}
    yield _each("rules", "Our flows, groups and meters on a switch", "switch", status.rules)
    yield _each("link_latency_seconds", "A link's delay, as given or measured", "link", latencies)
    yield _each("link_down", "1 for a link that was there and is gone", "link", links_down)
    yield _each("switch_down", "1 for a switch that was there and is gone", "switch", switches_down)
    yield _each("warnings_of_kind", "Standing warnings of one kind", "kind", status.warning_kinds)
