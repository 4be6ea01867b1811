"""Moves middlebox work to an outside cluster when local boxes are busy."""

from ryu_sol.openflow import SolApp
from ryu_sol.recipes.offload import offload


class Offload(SolApp):
    """`ryu-manager ryu_sol.apps.offload`"""

    recipe = offload
