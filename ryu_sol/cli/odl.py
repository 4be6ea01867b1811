"""`ryu-sol odl`."""

import logging
import signal
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from ryu_sol.cli import terminal


def odl(
    url: Annotated[str, typer.Option(help="The RESTCONF root, such as http://HOST:8181/rests.")],
    app: Annotated[
        str | None, typer.Option(help="A built-in app or FILE.py; else the scenario's, or te.")
    ] = None,
    scenario: Annotated[Path | None, typer.Option(help="A scenario file.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Install one plan and exit.")] = False,
    credentials: Annotated[
        Path | None,
        typer.Option(help="A file of user:password; else RYU_SOL_ODL_USER and _PASSWORD."),
    ] = None,
    ca_file: Annotated[Path | None, typer.Option(help="Trust these certificates.")] = None,
    patience: Annotated[
        float, typer.Option(min=0.1, help="Seconds for a change to show on a switch.")
    ] = 60.0,
) -> None:
    """Run an app through OpenDaylight."""
    from ryu_sol.control.loop import Loop
    from ryu_sol.control.workers.solver_process import SolverProcess
    from ryu_sol.formats.scenario import Scenario, load_scenario
    from ryu_sol.odl.adapter import Adapter
    from ryu_sol.odl.restconf import Restconf, read_credentials
    from ryu_sol.odl.stores import Stores
    from ryu_sol.planning import check_options, load_recipe
    from ryu_sol.web.server import start_server

    described = load_scenario(scenario) if scenario else Scenario()
    spec = app or described.app_spec() or "te"
    check_options(load_recipe(spec), described.options)
    loop, solver = Loop(Path(spec).stem, spec, described), SolverProcess()
    with ExitStack() as stack:
        restconf = stack.enter_context(Restconf(url, read_credentials(credentials), ca_file))
        adapter = Adapter(loop, Stores(restconf, patience), solver)
        _show_events(stack)
        stack.callback(solver.stop)
        solver.start()
        if once:
            adapter.run_once()
            changes = terminal.count(loop.journal.counts["rule_changes"], "rule change")
            terminal.say(f"{loop.app} is in force; the switches confirmed {changes}")
            return
        if server := start_server(lambda: loop, described, adapter.lock):
            stack.callback(server.stop)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            adapter.run(threading.Event())


class _Events(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        terminal.complain(kind, record.getMessage())


def _show_events(stack: ExitStack) -> None:
    """Other commands say each warning once; a controller's log shows every event."""
    logger = logging.getLogger("ryu_sol")
    stack.callback(setattr, logger, "handlers", logger.handlers)
    stack.callback(logger.setLevel, logger.level)
    logger.handlers = [_Events()]
    logger.setLevel(logging.INFO)
