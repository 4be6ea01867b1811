"""The Ryu side of the controller. `SolApp` is imported on first use, as that loads Ryu."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ryu_sol.openflow.app import SolApp

__all__ = ["SolApp"]


def __getattr__(name: str) -> Any:
    if name != "SolApp":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ryu_sol.openflow.app import SolApp

    return SolApp
