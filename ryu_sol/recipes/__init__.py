"""The built-in applications: the module of each name holds a recipe of that name."""

NAMES = ("te", "maxflow", "simple", "elastictree", "panopticon", "scaling", "offload", "protect")
