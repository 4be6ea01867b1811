"""`ryu-sol rules`."""

import json
import sys
from collections import Counter
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ryu_sol.cli import terminal
from ryu_sol.cli.options import Request, option, takes_request
from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.text import check_writable, write_folder, write_text
from ryu_sol.network.topology import Network, Node
from ryu_sol.network.traffic import Demands
from ryu_sol.network.wiring import wired

if TYPE_CHECKING:
    from ryu_sol.cli.study import Study
    from ryu_sol.dataplane.rules import Features, Rules, SwitchRules


class Format(StrEnum):
    """Who the rules are for."""

    OVS = "ovs"
    ODL = "odl"


@takes_request
def rules(
    request: Request,
    style: Annotated[
        Format, typer.Option("--format", help="ovs-ofctl's text, or OpenDaylight's requests.")
    ] = Format.OVS,
    switch: Annotated[str | None, option("NODE", "Only this switch's rules.")] = None,
    profile: Annotated[
        str | None, option("NAME", "A built-in profile, for switches with none of their own.")
    ] = None,
    output: Annotated[
        Path | None,
        option("PATH", "Write a file or, for ovs with no --switch, a folder.", "--output", "-o"),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="For ovs, print each switch's lines as JSON.")
    ] = False,
) -> None:
    """Print the switches' rules for a plan, without sending them."""
    from ryu_sol.cli.study import load_study

    as_folder = output and style is Format.OVS and not (switch or as_json)
    if output and not as_folder:
        check_writable(output, inputs=(request.topology, request.demands, request.scenario))
    study = load_study(request)
    network = wired(study.network)
    nodes = [network.node(switch)] if switch else network.nodes
    compiled = _compiled(replace(study, network=network), style, profile)
    chosen = {node: compiled[node.dpid or 0] for node in nodes}
    if output and as_folder:
        write_folder(output, _ovs_files(network, chosen))
        return
    if style is Format.ODL:
        from ryu_sol.odl.requests import preview

        text = json.dumps(preview({node.dpid or 0: own for node, own in chosen.items()})) + "\n"
    elif as_json:
        text = json.dumps([_ovs_document(node, own) for node, own in chosen.items()]) + "\n"
    else:
        text = "\n".join(_ovs_text(network, node, own) for node, own in chosen.items())
    if output:
        write_text(output, text)
    else:
        sys.stdout.write(text)


def _compiled(study: "Study", style: Format, profile: str | None) -> "Rules":
    from ryu_sol.dataplane.budget import with_path_budgets
    from ryu_sol.dataplane.compile import compile_rules
    from ryu_sol.dataplane.translator import translated

    network = study.network
    demands = study.one_matrix()
    if hostless := {end for pair in demands for end in pair} - set(network.endpoints):
        raise InputError(f"switch {min(hostless)} has demands but no host; declare one in `hosts`")
    for box in network.middleboxes:
        if box.kind == "routed" and len(box.macs) < 1 + bool(box.inside):
            raise InputError(f"only a controller can find middlebox {box.name} by ip; give its mac")
    features = _features(study, style, profile)
    budgeted = with_path_budgets(network, study.policies, features)
    # A limit that the files give is the user's own, and stands.
    nodes = [n if n.tcam is not None else budgeted.node(n.id) for n in network.nodes]
    plan = replace(study, network=replace(network, nodes=nodes)).solve(
        {**_idle_pairs(network), **demands}
    )
    warnings: dict[str, str] = {}
    compiled = compile_rules(plan, network, study.policies, features, warnings=warnings)
    for warning in warnings.values():
        terminal.complain("note", warning)
    return {dpid: translated(own, features[dpid]) for dpid, own in compiled.items()}


def _features(study: "Study", style: Format, profile: str | None) -> dict[int, "Features"]:
    from ryu_sol.dataplane.profiles import fitted, missing_feature
    from ryu_sol.dataplane.rules import Features
    from ryu_sol.formats.profiles import PROFILES
    from ryu_sol.formats.schema import ProfileSection

    scenario, network, features = study.scenario, study.network, {}
    if profile is not None:
        if profile not in PROFILES:
            raise unknown("profile", profile, PROFILES)
        scenario = scenario.model_copy(update={"profile": ProfileSection(base=profile)})
    for node in network.nodes:
        said = scenario.profile_of(node.id, network, "")
        # A named model is not Open vSwitch, whatever the format that its rules are printed in.
        offered = Features(hashing=style is Format.OVS and "base" not in said)
        features[node.dpid or 0] = own = fitted(offered, said, study.policies)
        if lack := missing_feature(own):
            raise InputError(f"switch {node.id} cannot be used: {lack}")
    return features


def _idle_pairs(network: Network) -> Demands:
    """Hosts need a route even where the matrix has no traffic for them."""
    from ryu_sol.network.generators import uniform

    hosts = Counter(host.switch for host in network.hosts)
    within_switch = [(node, node) for node, number in hosts.items() if number > 1]
    return dict.fromkeys([*uniform(network, total=1.0), *within_switch], 0.0)


def _ovs_files(network: Network, chosen: dict[Node, "SwitchRules"]) -> dict[str, str]:
    files = {}
    for node, own in chosen.items():
        files[f"{node.dpid}.bundle"] = _ovs_text(network, node, own)
        if meters := _meters(own):
            files[f"{node.dpid}.meters"] = "\n".join(meters) + "\n"
    return files


def _ovs_document(node: Node, own: "SwitchRules") -> dict[str, object]:
    from ryu_sol.dataplane.ovs import bundle_lines

    lines = list(bundle_lines(own))
    return {"switch": node.id, "dpid": node.dpid, "meters": _meters(own), "bundle": lines}


def _ovs_text(network: Network, node: Node, own: "SwitchRules") -> str:
    """Return a bundle, under comments that say how the switch must be wired."""
    from ryu_sol.dataplane.ovs import bundle_lines

    about = [f"switch {node.id}, dpid {node.dpid}: ovs-ofctl -O OpenFlow13 bundle BRIDGE FILE"]
    about += [f"port {port}: {what}" for port, what in sorted(_ports(network, node.id).items())]
    about += [f"first: ovs-ofctl -O OpenFlow13 add-meter BRIDGE {meter}" for meter in _meters(own)]
    # A line break in a name would otherwise end the comment and start a rule.
    comments = [f"# {comment.encode('unicode_escape').decode()}" for comment in about]
    return "\n".join([*comments, *bundle_lines(own), ""])


def _meters(own: "SwitchRules") -> list[str]:
    from ryu_sol.dataplane.ovs import entry_text
    from ryu_sol.dataplane.rules import Meter

    return [entry_text(entry) for entry in own.values() if isinstance(entry, Meter)]


def _ports(network: Network, node: str) -> dict[int, str]:
    ends = [
        *((h.switch, h.port, f"host {h.name} {h.mac} {' '.join(h.ips)}") for h in network.hosts),
        *((k.src, k.src_port, f"switch {k.dst} port {k.dst_port}") for k in network.links),
        *((k.dst, k.dst_port, f"switch {k.src} port {k.src_port}") for k in network.links),
        *((b.switch, b.out_port, f"from middlebox {b.name}") for b in network.middleboxes),
        *((b.switch, b.in_port, f"to middlebox {b.name}") for b in network.middleboxes),
    ]
    return {port: what for switch, port, what in ends if switch == node and port}
