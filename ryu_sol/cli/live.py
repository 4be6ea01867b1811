"""`ryu-sol status` and `ryu-sol trace`, which ask a running controller."""

import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ryu_sol.cli import terminal
from ryu_sol.cli.options import AsJson, option
from ryu_sol.cli.terminal import count, percent
from ryu_sol.errors import InputError, some
from ryu_sol.network.units import format_rate

Document = Mapping[str, Any]
Url = Annotated[
    str, typer.Option("--url", metavar="URL", envvar="RYU_SOL_URL", help="The controller's API.")
]
TokenFile = Annotated[Path | None, option("FILE", "The API's token. Default: $RYU_SOL_TOKEN.")]
_DEFAULT_URL = "http://127.0.0.1:8765"
_RECENT = 5


def status(url: Url = _DEFAULT_URL, token_file: TokenFile = None, as_json: AsJson = False) -> None:
    """Show what a running controller knows, and its recent re-plans."""
    _report(url, token_file, terminal.print_json if as_json else _show_status, "status")


def trace(
    src: Annotated[str, typer.Argument(metavar="SRC", help="A host, an address or a switch.")],
    dst: Annotated[str, typer.Argument(metavar="DST", help="The same, for the destination.")],
    policy: Annotated[str | None, option("NAME", "Only this class.", "--class")] = None,
    url: Url = _DEFAULT_URL,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Show which paths and middleboxes some live traffic takes, and why."""
    query = {"src": src, "dst": dst, "class": policy}
    _report(url, token_file, terminal.print_json if as_json else _show_trace, "trace", **query)


def _report(
    url: str,
    token_file: Path | None,
    show: Callable[[Document], None],
    route: str,
    **query: str | None,
) -> None:
    from ryu_sol.web.access import read_token
    from ryu_sol.web.client import get

    document = get(url if "://" in url else f"http://{url}", route, read_token(token_file), **query)
    try:
        show(document)
    except (KeyError, TypeError) as fault:
        raise InputError(f"what answers at {url} is not a ryu_sol controller ({fault})") from None


def _show_status(state: Document) -> None:
    readiness = "ready" if state["ready"] else "not ready"
    terminal.say(f"{state['app']}: {readiness}, role {state['role']}", "bold")
    terminal.facts(_facts(state))
    loads = state["utilisation"].items()
    known = ([name, terminal.gauge(load)] for name, load in loads if load is not None)
    terminal.table(["Busiest link", "Utilisation"], known)
    terminal.table(["Switches", "Pipeline", "Why", "Without"], _pipelines(state))
    heading = ["Middlebox", "Kind", "Health", ">Packets in", ">Packets out", ">Unmatched"]
    terminal.table(heading, map(_box_row, state.get("middleboxes", ())))
    recent = sorted(state["replans"], key=lambda replan: replan["time"])[-_RECENT:]
    rows = (
        [
            time.strftime("%H:%M:%S", time.localtime(replan["time"])),
            replan["cause"],
            f"{replan['seconds']:.2f} s",
            percent(replan["gap"]),
            f"{replan['rules_changed']:,}",
        ]
        for replan in recent
    )
    terminal.table(["Re-plan", "Cause", ">Took", ">Gap", ">Rules changed"], rows)
    terminal.table(["Warnings"], ([warning] for warning in state["warnings"]))


def _box_row(box: Document) -> list[str]:
    counts = (f"{box[key]:,}" for key in ("packets_in", "packets_out", "unmatched"))
    return [box["name"], box["kind"], box["health"], *counts]


def _pipelines(state: Document) -> Iterator[list[str]]:
    for group in state.get("pipelines", ()):  # an older controller has none
        place = f" from table {group['first_table']}" if group["first_table"] else ""
        kind = f"{group['pipeline']}-table{place}"
        why, without = "; ".join(group["reasons"]), ", ".join(group["without"])
        yield [some(group["switches"], 8), kind, why, without]


def _facts(state: Document) -> Iterator[tuple[str, str]]:
    parts = (("switches", "switch"), ("links", "link"), ("hosts", "host"))
    yield "Network", ", ".join(count(state[key], noun) for key, noun in parts)
    if plan := state["plan"]:
        gap = "" if plan["gap"] is None else f", gap {plan['gap']:.2%}"
        yield "Plan", f"objective {plan['objective']:.5g}, {plan['status']}{gap}"
    yield "Installed", f"{count(state['rules'] or 0, 'rule')}, {count(state['classes'], 'class')}"
    for condition in ("drained", "down"):
        for kind, names in state.get(condition, {}).items():
            if names:
                yield f"{condition.title()} {kind}", some(names, 8)


def _show_trace(traced: Document) -> None:
    terminal.say(f"From switch {traced['src']} to switch {traced['dst']}", "bold")
    for entry in traced["classes"]:
        rate = "" if entry["measured"] is None else f", {format_rate(entry['measured'])}"
        terminal.say(f"\nClass {entry['policy']}{rate}", "bold")
        for path in entry["paths"]:
            terminal.say(f"{percent(path['fraction']):>8}  {' -> '.join(_visits(path))}")
        for reason in entry["why"]:
            terminal.say(f"  - {reason}", "dim")


def _visits(path: Document) -> Iterator[str]:
    stops = list(zip(path.get("stops", ()), path["middleboxes"], strict=True))
    for place, node in enumerate(path["nodes"]):
        yield " ".join([node, *(f"[{box}]" for at, box in stops if at == place)])
