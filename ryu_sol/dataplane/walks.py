"""The former place of `paths.walks`, until its callers import that."""

from ryu_sol.paths.walks import Walks

__all__ = ["Walks"]
