"""Carries the traffic on the least power."""

from ryu_sol.openflow import SolApp
from ryu_sol.recipes.elastictree import elastictree


class ElasticTree(SolApp):
    """`ryu-manager ryu_sol.apps.elastictree`"""

    recipe = elastictree
