"""What a user touches: stating a problem, the settings of a solve, and the resulting plan."""
