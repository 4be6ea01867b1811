"""Path-based optimisation: stating a problem, solving it, and the resulting plan."""
