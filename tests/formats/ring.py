"""The one network and matrix that every file in samples/ describes."""

from pathlib import Path

SAMPLES = Path(__file__).parent / "samples"
LINKS = {
    ("Zürich", "Genève"): 10e9,
    ("Genève", "Lugano"): 2.5e9,
    ("Lugano", "Basel"): 1e9,
    ("Basel", "Zürich"): 1.5e9,
}
ARCS = sorted((*way, rate) for ends, rate in LINKS.items() for way in (ends, ends[::-1]))
DEMANDS = {
    ("Zürich", "Lugano"): 1200000.5,
    ("Genève", "Basel"): 2500,
    ("Basel", "Zürich"): 750000,
    ("Lugano", "Genève"): 12.25,
}


def arcs_of(network):
    names = {node.id: node.label or node.id for node in network.nodes}
    return sorted((names[arc.src], names[arc.dst], arc.capacity) for arc in network.arcs)


def by_label(demands, network):
    names = {node.id: node.label or node.id for node in network.nodes}
    return {(names[src], names[dst]): volume for (src, dst), volume in demands.items()}
