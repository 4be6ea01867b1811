"""Weighted max-min fairness, tier by tier."""

from ryu_sol.solver.fairness.levels import Shares, share
from ryu_sol.solver.fairness.ordered import share_in_stages

__all__ = ["Shares", "share", "share_in_stages"]
