"""Enforces service chains, and balances the load on middleboxes."""

from ryu_sol.openflow import SolApp
from ryu_sol.recipes.simple import simple


class Simple(SolApp):
    """`ryu-manager ryu_sol.apps.simple`"""

    recipe = simple

    def start(self) -> None:
        """Start, and say so if there is nothing to chain."""
        super().start()
        if not (self.scenario.network() or self.scenario).middleboxes:
            self.logger.info("no middleboxes are configured, so simple balances link load")
