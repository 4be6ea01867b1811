"""The loop-free tree of links that multicast and broadcast follow."""

from collections.abc import Collection, Mapping

import networkx as nx
from networkx.utils import UnionFind

from ryu_sol.network.topology import Link, Network

Tree = Mapping[str, Mapping[int, str]]
"""For each switch, its ports on the tree and the neighbour behind each."""


def spanning_tree(network: Network, avoid: Collection[str], idle: Collection[str]) -> Tree:
    """Return a shallow tree over the widest links; one for each part of a divided network.

    The switches in `avoid` are leaves, and the links in `idle` unused, unless that would divide
    it. The order in which links were found plays no part, so a restart gives the same tree.
    """
    links = [link for link in network.links if link.capacity and link.reverse_capacity != 0]
    depth = _depths(network, links)

    def preference(link: Link) -> tuple[object, ...]:
        ends = link.src, link.dst
        width = min(link.capacity, link.reverse_capacity or link.capacity)
        shallow = sorted((depth[end] for end in ends), reverse=True)
        return link.name in idle, sum(end in avoid for end in ends), -width, shallow, link.name

    tree: dict[str, dict[int, str]] = {node.id: {} for node in network.nodes}
    parts = UnionFind()
    for link in sorted(links, key=preference):  # Kruskal's algorithm
        if parts[link.src] != parts[link.dst]:
            parts.union(link.src, link.dst)
            tree[link.src][link.src_port or 0] = link.dst
            tree[link.dst][link.dst_port or 0] = link.src
    return tree


def pruned(tree: Tree, wanted: Collection[str]) -> Tree:
    """Return the part of a tree that joins the `wanted` switches."""
    kept = {switch: dict(ports) for switch, ports in tree.items()}
    leaves = list(kept)
    while leaves:
        switch = leaves.pop()
        if switch in kept and switch not in wanted and len(kept[switch]) <= 1:
            for neighbour in kept.pop(switch).values():
                kept[neighbour] = {p: far for p, far in kept[neighbour].items() if far != switch}
                leaves.append(neighbour)
    return kept


def _depths(network: Network, links: Collection[Link]) -> dict[str, int]:
    """Return each switch's hops from the lowest dpid that it can reach, as in 802.1D."""
    graph = nx.Graph((link.src, link.dst) for link in links)
    depth: dict[str, int] = {}
    for node in sorted(network.nodes, key=lambda node: node.dpid or 0):
        if node.id in graph and node.id not in depth:
            depth |= nx.single_source_shortest_path_length(graph, node.id)
    return depth
