"""Solving a `Problem`: its matrix form, the methods, and the driver above them."""
