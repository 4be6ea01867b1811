"""Routing and link bypasses chosen together, by Benders decomposition."""
