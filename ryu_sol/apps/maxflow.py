"""Admits as much traffic as the links carry, and meters the rest."""

from ryu_sol.openflow import SolApp
from ryu_sol.recipes.maxflow import maxflow


class MaxFlow(SolApp):
    """`ryu-manager ryu_sol.apps.maxflow`"""

    recipe = maxflow
