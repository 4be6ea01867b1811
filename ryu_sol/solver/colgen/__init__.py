"""Column generation: the restricted master, pricing, phase one and warm starts."""
