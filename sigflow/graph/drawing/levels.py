"""Whole-number positions along one axis that keep their distances, with the shortest wires."""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx


class Gap(NamedTuple):
    """Requires level[second] − level[first] ≥ size."""

    first: int
    second: int
    size: int


class Pull(NamedTuple):
    """Costs weight · |level[second] − level[first] − offset|."""

    first: int
    second: int
    offset: int
    weight: int


def best_levels(count: int, gaps: Iterable[Gap], pulls: Iterable[Pull]) -> list[int]:
    """The levels of least cost, of which the least is zero. The gaps must form no cycle.

    The problem's dual is a cheapest circulation, and the levels are that flow's potentials
    (Gansner, Koutsofios, North and Vo, "A Technique for Drawing Directed Graphs").

    >>> best_levels(3, [Gap(0, 1, 5)], [Pull(0, 1, 0, 1), Pull(1, 2, -2, 1)])
    [0, 5, 3]
    """
    if count == 0:
        return []
    network: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    network.add_nodes_from(range(count))
    ample = 1
    for first, second, offset, weight in pulls:
        if first != second:
            network.add_edge(first, second, weight=-offset, capacity=weight)
            network.add_edge(second, first, weight=offset, capacity=weight)
            ample += 2 * weight
    for first, second, size in gaps:
        network.add_edge(first, second, weight=-size, capacity=ample)
    _, flows = nx.network_simplex(network)

    origin = -1
    residual: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    residual.add_weighted_edges_from((origin, node, 0) for node in range(count))
    for first, second, key, arc in network.edges(keys=True, data=True):
        if flows[first][second][key] < arc["capacity"]:
            residual.add_edge(first, second, weight=arc["weight"])
        if flows[first][second][key] > 0:
            residual.add_edge(second, first, weight=-arc["weight"])
    distances = nx.single_source_bellman_ford_path_length(residual, origin)
    return [-int(distances[node]) for node in range(count)]
