"""Importing this loads the solver, ahead of the first solve."""

import ryu_sol.solver.solve  # noqa: F401
