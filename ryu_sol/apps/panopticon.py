"""Takes all traffic through a few upgraded switches."""

from ryu_sol.openflow import SolApp
from ryu_sol.recipes.panopticon import panopticon


class Panopticon(SolApp):
    """`ryu-manager ryu_sol.apps.panopticon`"""

    recipe = panopticon
