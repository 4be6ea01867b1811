"""Binaries on paths: the formulation, rounding, local search, and branch and bound."""
