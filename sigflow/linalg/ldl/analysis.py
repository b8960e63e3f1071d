"""The shape of the core's factor, or the early news that it would be too large."""

from typing import Any

import numpy as np

from sigflow._jit import Flags, Indices, Integers, kernel
from sigflow.linalg.ldl.ordering import TooMuchFill, minimum_degree
from sigflow.linalg.ldl.supernodes import Supernodes, find_supernodes

_LEAF, _ABSENT = -1, -2
_OVERESTIMATE = 4  # how often, at most, leaves are assumed to join the same pair
_SAMPLE = 4  # times as many nodes as would reach the limit if they filled wholly


def analyse(starts: Indices, indices: Indices, is_leaf: Flags, limit: float) -> Supernodes:
    """Order the core. Raises `TooMuchFill` if its factor would hold more than `limit` entries."""
    core = np.flatnonzero(~is_leaf)
    pairs = len(indices) + (np.diff(starts)[is_leaf].astype(float) ** 2).sum()
    if min(pairs, len(core) ** 2) > _OVERESTIMATE * 2 * limit:
        raise TooMuchFill
    # A part of a graph needs no more fill than the whole, and is far quicker to order.
    if (stride := int(len(core) / (_SAMPLE * np.sqrt(2 * limit + 1)))) > 2:
        minimum_degree(*_graph_on(core[::stride], starts, indices, is_leaf, pairs, limit), limit)
    ends, neighbours = _graph_on(core, starts, indices, is_leaf, pairs, limit)
    shape = find_supernodes(ends, neighbours, minimum_degree(ends, neighbours.copy(), limit))
    if np.diff(shape.first) @ np.diff(shape.row_starts) > limit:
        raise TooMuchFill
    return shape


def _graph_on(
    nodes: Integers, starts: Indices, indices: Indices, is_leaf: Flags, pairs: float, limit: float
) -> tuple[Integers, Indices]:
    """The pattern of the Schur complement among some nodes of the core, without its diagonal."""
    label = np.where(is_leaf, np.int32(_LEAF), np.int32(_ABSENT))
    label[nodes] = np.arange(len(nodes))
    # Pages that are never written take no memory.
    neighbours = np.empty(int(min(pairs, len(nodes) ** 2, 2 * limit)) + len(nodes), np.uint32)
    ends, seen = np.zeros(len(nodes) + 1, np.int64), np.full(len(nodes), -1, np.int32)
    if not _join_neighbours(starts, label[indices], indices, nodes, seen, ends, neighbours):
        raise TooMuchFill
    return ends, neighbours[: ends[-1]]


@kernel
def _join_neighbours(
    starts: Indices,
    labels: Any,
    indices: Indices,
    core: Integers,
    seen: Any,
    ends: Integers,
    neighbours: Indices,
) -> bool:
    """Join each node to its neighbours in the core and to its leaves'. False if out of room."""
    end = 0
    for node in range(len(core)):
        if end + len(core) > len(neighbours):
            return False
        seen[node] = node
        for entry in range(starts[core[node]], starts[core[node] + 1]):
            first, stop = np.int64(entry), np.int64(entry) + 1
            if labels[entry] == _LEAF:
                first, stop = np.int64(starts[indices[entry]]), np.int64(starts[indices[entry] + 1])
            for other in labels[first:stop]:
                if other >= 0 and seen[other] != node:
                    seen[other], neighbours[end] = node, other
                    end += 1
        ends[node + 1] = end
    return True
