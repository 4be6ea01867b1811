"""Programs with binaries: on nodes and links (a *design*), and on paths."""

from ryu_sol.model.integer.solve import solve_integer

__all__ = ["solve_integer"]
