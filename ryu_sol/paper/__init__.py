"""The SOL paper's camelCase names, as a thin layer over the rest of the library.

`from ryu_sol.paper import *` brings all that the paper's listings use, `functools` included.
"""

import functools

from ryu_sol.paper.constraints import defaultLinkFuncNoNormalize, defaultLinkFunction
from ryu_sol.paper.controller import controller
from ryu_sol.paper.optimization import (
    TBA,
    getOptimization,
    maxAllFlow,
    minMaxLinkLoad,
    minMaxNodeLoad,
    minRoutingCost,
)
from ryu_sol.paper.paths import (
    chooserand,
    generatePathsPerTrafficClass,
    hasMboxPredicate,
    kShortestPaths,
    nullPredicate,
    useMboxModifier,
    waypointMboxPredicate,
)
from ryu_sol.paper.values import Path as Path  # kept out of *: it would hide pathlib's
from ryu_sol.paper.values import Topology, TrafficClass

__all__ = [
    "TBA",
    "Topology",
    "TrafficClass",
    "chooserand",
    "controller",
    "defaultLinkFuncNoNormalize",
    "defaultLinkFunction",
    "functools",
    "generatePathsPerTrafficClass",
    "getOptimization",
    "hasMboxPredicate",
    "kShortestPaths",
    "maxAllFlow",
    "minMaxLinkLoad",
    "minMaxNodeLoad",
    "minRoutingCost",
    "nullPredicate",
    "useMboxModifier",
    "waypointMboxPredicate",
]
