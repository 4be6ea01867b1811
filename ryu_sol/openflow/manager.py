"""`ryu-manager`: Ryu's launcher and flags, on either runtime."""

import logging
import os
import signal
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from ryu_sol.errors import InputError, SolError, unknown
from ryu_sol.openflow import green
from ryu_sol.recipes import NAMES

log = logging.getLogger(__name__)

_RYU_CONFIG = Path("/usr/local/etc/ryu/ryu.conf")
# Shown above a wrong flag, in place of argparse's forty lines.
_USAGE = "[RYU_SOL_SCENARIO=FILE] %(prog)s [FLAG ...] APP ...   (--help lists the flags)"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the named apps until a signal ends them; return 2 if they cannot start."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # The runtime is imported in the functions below, since this must come first.
    green.prepare(patch=True)
    try:
        _configure(list(sys.argv[1:] if argv is None else argv))
        _run()
    except (SolError, OSError) as fault:
        print(f"ryu-manager: {fault}", file=sys.stderr)
        return 2
    return 0


def _configure(argv: list[str]) -> None:
    from oslo_config.cfg import Error as ConfigError

    from ryu_sol.openflow import runtime
    from ryu_sol.openflow.runtime import CONF, cfg

    runtime.register_flags()
    CONF.register_cli_opts(
        [
            cfg.MultiStrOpt("app", positional=True, default=[], help="app, as a module or a file"),
            cfg.ListOpt("app-lists", default=[], help="more apps, parted by commas"),
            cfg.StrOpt("pid-file", help="file to write the process id to"),
            cfg.BoolOpt("enable-debugger", default=False, help="leave threading unpatched"),
            cfg.StrOpt("user-flags", help="Python file that registers more flags"),
        ]
    )
    early = ArgumentParser(add_help=False, allow_abbrev=False)
    early.add_argument("--user-flags")
    if flags := early.parse_known_args(argv)[0].user_flags:
        runtime.load("utils").import_module(str(Path(flags).resolve(strict=True)))
    version = f"ryu_sol {metadata.version('ryu_sol')} on {runtime.description()}"
    defaults = [str(_RYU_CONFIG)] if _RYU_CONFIG.exists() else None
    try:
        CONF(argv, "ryu", "ryu-manager", f"ryu-manager ({version})", _USAGE, defaults)
    except ConfigError as fault:
        raise InputError(str(fault)) from None
    runtime.load("log").init_log()
    if not CONF.log_config_file:
        for output in logging.root.handlers:
            output.setFormatter(_Format("%(asctime)s %(message)s", "%H:%M:%S"))
    if not CONF.verbose:
        runtime.app_manager.LOG.setLevel(max(logging.root.level, logging.WARNING))
    log.info("%s", version)


def _run() -> None:
    from ryu_sol.openflow import listener, runtime, signals
    from ryu_sol.openflow.runtime import CONF, hub

    listener.install()
    manager = runtime.app_manager.AppManager.get_instance()
    names = [name for listed in (*CONF.app_lists, *CONF.app) for name in listed.split(",")]
    _load(manager, names or [runtime.load("controller.ofp_handler").__name__])
    services = manager.instantiate_apps(**manager.create_contexts())
    try:
        if server := runtime.rest_server(manager):
            services.append(hub.spawn(server))
    except OSError as fault:
        raise InputError(f"--wsapi-port {CONF.wsapi_port}: {fault.strerror}") from None
    if CONF.pid_file:
        Path(CONF.pid_file).write_text(str(os.getpid()))
    signals.install()
    hub.joinall(services)
    manager.close()


def _load(manager: Any, names: list[str]) -> None:
    from ryu_sol.openflow import runtime

    for name in names:
        if name.endswith((".yaml", ".yml", ".json")):
            raise InputError(f"{name} is not an app; name a scenario with RYU_SOL_SCENARIO={name}")
        runtime.check_app_name(name)
    try:
        manager.load_apps(names)
    except ModuleNotFoundError as fault:
        missing = next((n for n in names if f"{n}.".startswith(f"{fault.name}.")), None)
        if missing:
            raise _no_such_app(missing) from None
        mend = f"; {runtime.GET_RYU}" if fault.name == "ryu" else ""
        raise InputError(f"an app cannot be loaded: {fault}{mend}") from None
    except TypeError:
        for name in names:  # a missing ./file.py is taken for a relative import
            if name.startswith(".") and not Path(name).exists():
                raise _no_such_app(name) from None
        raise
    if not manager.applications_cls:
        raise InputError(f"{', '.join(names)} defines no app class, such as a subclass of SolApp")


def _no_such_app(name: str) -> InputError:
    if name.endswith(".py") or "/" in name:
        return InputError(f"there is no file {name}")
    if name in NAMES:
        return InputError(f"name the app in full: ryu_sol.apps.{name}")
    return unknown("app", name, [f"ryu_sol.apps.{own}" for own in NAMES])


class _Format(logging.Formatter):
    """Names the level of what is more than news."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        if record.levelno >= logging.WARNING:
            record.message = f"{record.levelname.lower()}: {record.message}"
        return super().formatMessage(record)
