from ryu_sol.paths.layers import LayeredGraph as Layers
from ryu_sol.paths.layers import layered_classes, services_of

__all__ = ["Layers", "layered_classes", "services_of"]
