"""`ryu-sol upgrade`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ryu_sol.cli import terminal
from ryu_sol.cli.options import AsJson, Request, Top, option, takes_request
from ryu_sol.cli.terminal import count, link_name, percent
from ryu_sol.cli.whatif import failure_name, say_left_out
from ryu_sol.errors import InputError
from ryu_sol.formats.text import check_writable, within
from ryu_sol.network.topology import Link, Network
from ryu_sol.network.units import format_rate, parse_fraction, parse_rate

if TYPE_CHECKING:
    from ryu_sol.analysis.upgrade import Upgrade


@takes_request
def upgrade(
    request: Request,
    module: Annotated[
        str | None, option("RATE", "What one module adds to each direction of a link.", "--module")
    ] = None,
    cost: Annotated[float, option("NUMBER", "The price of a module. Default: 1.", "--cost")] = 1.0,
    cost_per: Annotated[
        str | None, option("ATTRIBUTE", "Multiply the price by this attribute of each link.")
    ] = None,
    limit: Annotated[
        str, option("FRACTION", "The highest link utilisation. Default: 100%.", "--limit")
    ] = "1",
    growth: Annotated[
        float, option("FACTOR", "Multiply all demand by this. Default: 1.", "--growth")
    ] = 1.0,
    parts: Annotated[
        list[str] | None,
        option(
            "KIND",
            "Survive each link, switch, middlebox or risk_group, or none. "
            "Default: link and risk_group.",
            "--fail",
        ),
    ] = None,
    output: Annotated[
        Path | None, option("FILE", "Save the upgraded topology.", "--output", "-o")
    ] = None,
    as_json: AsJson = False,
    top: Top = 15,
) -> None:
    """Find the cheapest added capacity that survives growth and any single failure."""
    from ryu_sol.analysis import upgrade as analysis
    from ryu_sol.cli.study import load_study
    from ryu_sol.formats.export import check_topology_name, save_topology

    if module is None:
        raise InputError("name the size of a module, such as --module 10G")
    if request.app or request.recipe_options or request.paths or request.previous:
        cause = "upgrade allows every routing that the classes' policies do"
        raise InputError(f"{cause}; leave out --app, --option, --paths and --previous")
    if request.matrix in ("next", "all", "worst"):
        raise InputError("upgrade buys for one matrix; choose --matrix peak, mean or a number")
    with within("--module"):
        size = parse_rate(module)
    with within("--limit"):
        highest = parse_fraction(limit)
    if output:
        check_writable(output, inputs=(request.topology, request.demands, request.scenario))
        check_topology_name(output)
    study = load_study(request)
    network = study.network
    costs = {link.name: cost * _attribute(link, cost_per) for link in network.links}
    with terminal.working("upgrading") as update:
        found = analysis.upgrade(
            network,
            study.classes(study.one_matrix()),
            size,
            cost=costs if cost_per else cost,
            limit=highest,
            growth=growth,
            parts=set(parts or analysis.DEFAULT_PARTS) - {"none"},
            settings=replace(
                study.settings,
                progress=lambda at: update(
                    description=f"cost {at.objective:g}, bound {at.bound:g}"
                ),
            ),
        )
    if output:
        save_topology(found.network, output)
    if as_json:
        asked = {"format": 1, "module": size, "limit": highest, "growth": growth}
        terminal.print_json(asked | _document(found, costs))
    else:
        terminal.title("upgrade", network)
        goal = f"{growth:g} times the demand, with no link over {percent(highest)}"
        _show(found, network, costs, goal, size, top)


def _attribute(link: Link, name: str | None) -> float:
    if name is None:
        return 1.0
    known = {**link.attrs, "weight": link.weight, "latency": link.latency}
    try:
        return float(known[name])
    except (KeyError, TypeError, ValueError):
        fault = f"link {link.name} has no number called {name!r}; it has {', '.join(known)}"
        raise InputError(f"--cost-per: {fault}") from None


def _document(found: "Upgrade", costs: dict[str, float]) -> dict[str, Any]:
    bought = [(found.network.link(name), number) for name, number in found.modules.items()]
    return {
        **{key: getattr(found, key) for key in ("status", "cost", "bound", "gap", "unroutable")},
        "links": [
            {"name": link.name, "src": link.src, "dst": link.dst, "modules": number}
            | {"cost": number * costs[link.name], "capacity": link.capacity}
            for link, number in bought
        ],
        "cut_off": [failure._asdict() | {"lost": rate} for failure, rate in found.cut_off.items()],
    }


def _show(
    found: "Upgrade", network: Network, costs: dict[str, float], goal: str, size: float, top: int
) -> None:
    modules = f"{count(sum(found.modules.values()), 'module')} of {format_rate(size)}"
    buy = f"{modules} on {count(len(found.modules), 'link')}" if found.modules else "nothing"
    proof = f"{found.status}: at least {found.bound:,.6g}, a gap of {percent(found.gap)}"
    rows = [("For", goal), ("Buy", buy), ("Cost", f"{found.cost:,.10g} ({proof})")]
    if found.unroutable:
        rows.append(("Left out", f"{format_rate(found.unroutable)} that has no path"))
    terminal.facts(rows)
    terminal.table(
        ["Link", ">Modules", ">Capacity", ">Upgraded", ">Cost"],
        (
            [
                link_name(network, name),
                str(number),
                *(format_rate(each.link(name).capacity) for each in (network, found.network)),
                f"{number * costs[name]:,.10g}",
            ]
            for name, number in found.modules.items()
        ),
    )
    worst = sorted(found.cut_off.items(), key=lambda item: -item[1])
    terminal.table(
        ["Failure that no capacity makes up for", ">Cut off"],
        ([failure_name(network, *failure), format_rate(rate)] for failure, rate in worst[:top]),
    )
    say_left_out(len(worst) - top)
