"""The commands, and how their errors become exit statuses."""

import atexit
import gc
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

from ryu_sol.cli import check, emulate, live, odl, plan, replay, rules, terminal, upgrade, whatif
from ryu_sol.errors import InputError, SolError

NO_PLAN, BAD_INPUT, CRASHED = 1, 2, 3

app = typer.Typer(
    name="ryu-sol",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, 1 no feasible plan, 2 bad input.",
)
for command in (
    plan.plan,
    rules.rules,
    whatif.whatif,
    replay.replay,
    upgrade.upgrade,
    check.check,
    check.schema,
    emulate.emulate,
    live.status,
    live.trace,
    odl.odl,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ryu-sol {version('ryu_sol')}")
        raise typer.Exit


@app.callback()
def _about(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Plan, check and watch optimised routing for a software-defined network."""


def _collect_seldom() -> None:
    """A plan is millions of objects with no cycles; searching them can take longer than solving."""
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `ryu-sol` and return its exit status."""
    if argv is None:
        _collect_seldom()
    try:
        with terminal.notes_shown():
            app(argv, prog_name="ryu-sol")
    except SystemExit as done:
        if isinstance(done.code, str):
            raise
        return done.code or 0
    except SolError as error:
        terminal.complain("error", str(error))
        return BAD_INPUT if isinstance(error, InputError) else NO_PLAN
    except Exception:
        traceback.print_exc()  # Python's own status, 1, would pass for "no feasible plan"
        return CRASHED
    return 0


if __name__ == "__main__":
    sys.exit(main())
