"""Paths in arrays, and the search for the cheapest ones under given prices."""
