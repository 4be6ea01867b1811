"""Runs as many middlebox instances as the traffic needs."""

from ryu_sol.openflow import SolApp
from ryu_sol.recipes.scaling import scaling


class Scaling(SolApp):
    """`ryu-manager ryu_sol.apps.scaling`"""

    recipe = scaling
