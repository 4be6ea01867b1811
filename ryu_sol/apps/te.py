"""Keeps the busiest link as idle as it can be."""

from ryu_sol.openflow import SolApp
from ryu_sol.recipes.te import te


class TrafficEngineering(SolApp):
    """`ryu-manager ryu_sol.apps.te`"""

    recipe = te
