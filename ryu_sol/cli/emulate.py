"""`ryu-sol emulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ryu_sol.cli.options import option
from ryu_sol.cli.terminal import say
from ryu_sol.network.units import parse_duration

_TEST_SECONDS = "20s"


def emulate(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.")],
    app: Annotated[
        str | None, option("NAME", "As for plan. Default: the scenario's, or else simple.")
    ] = None,
    test: Annotated[
        bool, typer.Option("--test", help="Ping all pairs, send the demands, and exit.")
    ] = False,
    duration: Annotated[
        str | None, option("TIME", f"Test, sending for this long. Default: {_TEST_SECONDS}.")
    ] = None,
    vary: Annotated[
        bool, typer.Option("--vary", help="Test with demands that change every 10 seconds.")
    ] = False,
    log: Annotated[Path | None, option("FILE", "Append the controller's log to this.")] = None,
) -> None:
    """Run a scenario in Mininet, and offer its prompt or test it with traffic. Needs root."""
    from ryu_sol.emulation import prompt, running, scenarios, trial
    from ryu_sol.formats.scenario import load_scenario

    seconds = parse_duration(duration or _TEST_SECONDS)
    loaded = load_scenario(scenario)
    network, launch = scenarios.prepare(loaded, app)
    series, policies = loaded.demand_series(network), loaded.policies(network)
    setups = scenarios.box_setups(loaded)
    with running.emulate(network, replace(launch, log=log), boxes=setups) as net:
        sizes = (
            f"{len(net.switches)} switches, {len(net.hosts)} hosts, {len(net.boxes)} middleboxes"
        )
        say(f"Emulating {sizes} on the {net.ovs.datapath} datapath")
        if any(link.latency for link in network.links):
            without = "not emulated: this kernel has no netem"
            say(f"Link latency is {'emulated' if net.emulates_latency else without}")
        passed = True
        if loaded.web.enabled:
            say(f"Dashboard: {net.controller.url}")
            passed = trial.check_discovery(net, say)
        for box in net.boxes.values():
            box.check_running()
        if not (test or duration or vary):
            prompt.offer_prompt(net)
            return
        passed &= trial.check_reach(net, say)
        trial.play(net, series, policies, seconds, vary, say)
        trial.report_boxes(net, say)
        net.controller.check_running()
        if not passed:
            say(f"The test failed. The controller's log ends:\n{net.controller.last_words()}")
            raise typer.Exit(1)
