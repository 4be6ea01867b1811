from ryu_sol.paths.forest import Forest
from ryu_sol.paths.forest import shortest_paths as grow
from ryu_sol.paths.forest import shortest_paths_by_class as grow_each

__all__ = ["Forest", "grow", "grow_each"]
