"""Path-based network optimisation, as a library and as Ryu applications.

The names in `__all__` are the public API. Each is imported on first use, so that importing the
package costs nothing and loads neither a solver nor a controller.
"""

from importlib import import_module
from typing import Any

_EXPORTS = {
    "errors": "SolError InputError NoPlanError InfeasibleError TimeLimitError",
    "network.topology": "Network Node Link Middlebox Host",
    "network.traffic": "TrafficClass Policy Match traffic_classes",
    "network.series": "DemandSeries",
    "network.matrices": "Matrices",
    "network.forecast": "next_matrices",
    "network.path": "Path Stop",
    "model.model": "Model",
    "model.problem": "ALLOCATE PerClass",
    "model.settings": "Settings",
    "model.plan": "Plan Route Share Bypass",
    "planning": "load_recipe make_plan",
    "network.generators": "fat_tree gravity uniform",
    "paths.pathset": "PathSet",
    "paths.generation": "generate_paths",
    "paths.selection": "select_paths",
    "formats.saved_paths": "save_paths load_paths",
    "paths.modifiers": "UseMiddleboxes",
    "paths.predicates": "any_path has_middlebox waypoints avoids redundant within_latency all_of",
    "paths.executors": "cluster",
    "analysis.baselines": "baselines",
    "analysis.failures": "react",
    "analysis.replay.series": "replay",
    "analysis.sweep": "sweep",
    "analysis.growth": "growth",
    "analysis.upgrade": "upgrade",
    "formats.reading": "read_topology read_demands read_demand_series read_series",
    "formats.export": "to_networkx loads_frame paths_frame",
    "formats.scenario": "load_scenario",
    "formats.plans": "save_plan load_plan",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
