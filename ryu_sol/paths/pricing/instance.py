from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.network.instance import Instance

__all__ = ["Flags", "Floats", "Instance", "Ints"]
