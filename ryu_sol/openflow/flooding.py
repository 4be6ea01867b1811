"""Noticing another app in this controller that floods, as a learning switch does."""

import sys
import traceback
from collections.abc import Callable
from typing import Any

from ryu_sol.openflow.runtime import App, ofp

_FLOODING_PORTS = ofp.OFPP_FLOOD, ofp.OFPP_ALL, ofp.OFPP_NORMAL


def watch(datapath: Any, flooded: Callable[[str, int], None]) -> None:
    """Call `flooded` with the app's module and the dpid for each flood that is sent to a switch.

    Our own messages do not go through `send_msg`, so this sees only those of other apps.
    """
    send = datapath.send_msg

    def send_msg(message: Any, *arguments: Any, **options: Any) -> Any:
        if _floods(message):
            flooded(_calling_app(), datapath.id)
        return send(message, *arguments, **options)

    datapath.send_msg = send_msg


def _floods(message: Any) -> bool:
    """Return whether a packet-out, or the entry that a flow mod adds, outputs to every port."""
    parts = message, *(getattr(message, "instructions", None) or ())
    actions = (action for part in parts for action in getattr(part, "actions", None) or ())
    return any(getattr(action, "port", None) in _FLOODING_PORTS for action in actions)


def _calling_app() -> str:
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe(2))]
    apps = (app for frame in frames if isinstance(app := frame.f_locals.get("self"), App))
    return next((type(app).__module__ for app in apps), frames[0].f_globals["__name__"])
