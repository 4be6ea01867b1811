"""Ryu where it is installed, and otherwise its fork os-ken. No other module tells them apart."""

import os
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import Any

from ryu_sol.errors import InputError
from ryu_sol.openflow import green

_PACKAGES = {"ryu": "ryu", "os-ken": "os_ken"}
GET_RYU = "install Ryu with the extra ryu_sol[ryu], as the README says"


def _chosen() -> str:
    name = os.environ.get("RYU_SOL_RUNTIME", "").lower().replace("_", "-")
    if name and name not in _PACKAGES:
        raise InputError(f"RYU_SOL_RUNTIME is {name!r}; it must be ryu or os-ken")
    if name == "ryu" and not find_spec("ryu"):
        raise InputError(f"RYU_SOL_RUNTIME asks for Ryu, which is missing; {GET_RYU}")
    return name or ("ryu" if find_spec("ryu") else "os-ken")


NAME = _chosen()
_IS_RYU = NAME == "ryu"
# On os-ken's default hub, waits never time out.
os.environ["OSKEN_HUB_TYPE"] = "eventlet"
green.prepare()


def load(module: str) -> Any:
    """Return one of the runtime's modules, such as `lib.packet.lldp`."""
    return import_module(f"{_PACKAGES[NAME]}.{module}")


hub = load("lib.hub")
cfg = load("cfg")
CONF = cfg.CONF
app_manager = load("base.app_manager")
App: Any = app_manager.RyuApp if _IS_RYU else app_manager.OSKenApp
handler = load("controller.handler")
ofp_event = load("controller.ofp_event")
ofp = load("ofproto.ofproto_v1_3")
parser = load("ofproto.ofproto_v1_3_parser")


def description() -> str:
    """Return the runtime's name and version."""
    return f"{'Ryu' if _IS_RYU else NAME} {metadata.version(NAME)}"


def register_flags() -> None:
    """Make all of Ryu's flags known."""
    for module in ("log", "flags", "topology.switches"):
        load(module)
    if not _IS_RYU:
        unused = "for REST apps, which need Ryu"
        CONF.register_cli_opt(cfg.StrOpt("wsapi-host", help=unused))
        CONF.register_cli_opt(cfg.IntOpt("wsapi-port", help=unused))


def check_app_name(name: str) -> None:
    """Refuse one of Ryu's stock apps where it cannot run."""
    if name.startswith("ryu.") and not _IS_RYU:
        raise InputError(f"{name} does not run on os-ken; {GET_RYU}")


def rest_server(manager: Any) -> Any:
    """Return the server that the loaded REST apps share, if there are any."""
    return load("app.wsgi").start_service(manager) if _IS_RYU else None
