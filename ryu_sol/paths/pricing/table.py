from ryu_sol.network.arrays import starts
from ryu_sol.paths.table import PathTable

__all__ = ["PathTable", "starts"]
