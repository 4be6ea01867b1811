"""The solver process and the scaling hook: the only part of `control` that does I/O."""
