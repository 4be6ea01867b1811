"""Installing one finished plan, as the paper's `pushRoutes` does."""

import time
from collections.abc import Iterable
from dataclasses import replace

from ryu_sol.control.install.installer import Installer
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.profiles import fitted
from ryu_sol.dataplane.translator import Translator
from ryu_sol.formats.scenario import Scenario
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Host, Network
from ryu_sol.network.traffic import Policy, with_default
from ryu_sol.network.wiring import wired
from ryu_sol.odl.inventory import Topology
from ryu_sol.odl.restconf import OdlError, Restconf, read_credentials
from ryu_sol.odl.stores import Stores


def push_plan(url: str, plan: Plan, network: Network, policies: Iterable[Policy]) -> None:
    """Put a plan in force, on the ports and hosts that OpenDaylight has found."""
    with Restconf(url, read_credentials()) as restconf:
        stores, journal = Stores(restconf), Journal()
        switches = stores.switches()
        network = replace(network, nodes=wired(network).nodes)
        if absent := [node.id for node in network.nodes if node.dpid not in switches]:
            raise OdlError(f"OpenDaylight shows no switch for nodes {', '.join(absent[:8])}")
        network = wired(_as_found(network, stores.topology()))
        installer, policies, features = Installer(journal), with_default(policies), {}
        for node in network.nodes:
            dpid = node.dpid or 0
            offered = switches[dpid].features
            profile = Scenario().profile_of(node.id, network, offered.description)
            features[dpid] = fitted(offered, profile, policies)
            stores.translators[dpid] = Translator(features[dpid], policies)
        for dpid, rules in stores.aligned(features).items():
            installer.connected(dpid, rules)
        installer.install(compile_rules(plan, network, policies, features, installer.installed))
        deadline = time.monotonic() + 10 * stores.patience
        while not installer.settled and time.monotonic() < deadline:
            for dpid in stores.carry_out(installer.poll(time.monotonic()), installer):
                installer.disconnected(dpid)
            time.sleep(0.02)
        if installer.outcome != "done":
            raise OdlError(journal.warnings.get("update", "the update did not end in time"))


def _as_found(network: Network, topology: Topology) -> Network:
    ids = {node.dpid: node.id for node in network.nodes}
    unused = [{ids.get(end.dpid): end.port for end in cable} for cable in sorted(topology.cables)]
    links = []
    for link in network.links:
        ports = next((each for each in unused if each.keys() == {link.src, link.dst}), None)
        if ports is None:
            raise OdlError(f"OpenDaylight has found no link for {link.name}")
        unused.remove(ports)
        links.append(replace(link, src_port=ports[link.src], dst_port=ports[link.dst]))
    hosts = [
        Host(mac, ids[at.dpid], at.port, mac, ips)
        for mac, at, ips in topology.hosts
        if at.dpid in ids
    ]
    return replace(network, links=links, hosts=hosts or network.hosts)
