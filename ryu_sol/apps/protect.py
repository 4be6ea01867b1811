"""Keeps the busiest link as idle as it can be, even in the moment after a link fails."""

from ryu_sol.openflow import SolApp
from ryu_sol.recipes.protect import protect


class Protect(SolApp):
    """`ryu-manager ryu_sol.apps.protect`"""

    recipe = protect
