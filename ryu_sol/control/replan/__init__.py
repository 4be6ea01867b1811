"""When to solve, what to ask the solver, and whether to use its plan."""
