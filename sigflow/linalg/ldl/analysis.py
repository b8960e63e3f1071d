"""The shape of the core's factor, or the early news that it would be too large."""

import math
from typing import Any

import numpy as np

from sigflow._jit import Flags, Indices, Integers, kernel
from sigflow._jit.pointers import tail
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.ldl.dissection import is_worth_dissecting, nested_dissection
from sigflow.linalg.ldl.ordering import TooMuchFill, minimum_degree
from sigflow.linalg.ldl.supernodes import Supernodes, find_supernodes

_LEAF, _ABSENT = -1, -2
_OVERESTIMATE = 4  # how often, at most, leaves are assumed to join the same pair
_SAMPLE = 4  # times as many nodes as would reach the limit if they filled wholly
_SLICE = 5e7  # pairs joined between checkpoints


def analyse(
    starts: Indices, indices: Indices, is_leaf: Flags, limit: float, uses: int = 1
) -> Supernodes:
    """Order the core, with a care that suits `uses` factorisations.

    Raises `TooMuchFill` if the factor would hold more than `limit` entries.
    """
    core, lengths = (~is_leaf).nonzero()[0], (starts[1:] - starts[:-1])[is_leaf].astype(float)
    pairs = len(indices) + float(lengths @ lengths)
    if min(pairs, len(core) ** 2) > _OVERESTIMATE * 2 * limit:
        raise TooMuchFill
    # A part of a graph needs no more fill than the whole, and is far quicker to order.
    if (stride := int(len(core) / (_SAMPLE * math.sqrt(2 * limit + 1)))) > 2:
        part = core[::stride].copy()
        minimum_degree(*_graph_on(part, starts, indices, is_leaf, pairs, limit), limit)
    ends, neighbours = _graph_on(core, starts, indices, is_leaf, pairs, limit)
    shape = find_supernodes(ends, neighbours, minimum_degree(ends, neighbours.copy(), limit))
    if is_worth_dissecting(shape, len(neighbours), uses):
        other = find_supernodes(ends, neighbours, nested_dissection(ends, neighbours))
        shape = min(shape, other, key=lambda each: (each.offsets[-1] > limit, each.flops))
    if shape.offsets[-1] > limit:
        raise TooMuchFill
    return shape


def _graph_on(
    nodes: Integers, starts: Indices, indices: Indices, is_leaf: Flags, pairs: float, limit: float
) -> tuple[Integers, Indices]:
    """The pattern of the Schur complement among some nodes of the core, without its diagonal."""
    size, label = len(nodes), np.add(is_leaf, _ABSENT, dtype=np.int32)
    label[nodes] = np.arange(size)
    # Pages that are never written take no memory.
    neighbours = np.empty(int(min(pairs, size**2, 2 * limit)) + size + 1, np.uint32)
    ends, seen = np.zeros(size + 1, np.int64), np.zeros(size - _ABSENT, np.int32)
    graph, step = (starts, indices, label.take(indices)), int(size * _SLICE / (pairs + 1)) + 1
    for first in range(0, size, step):
        checkpoint()
        if not _join_neighbours(*graph, nodes[: first + step], first, seen, ends, neighbours):
            raise TooMuchFill
    return ends, neighbours[: ends[-1]]


@kernel
def _join_neighbours(
    starts: Indices,
    indices: Indices,
    labels: Any,
    core: Integers,
    first: int,
    marks: Any,
    ends: Integers,
    neighbours: Indices,
) -> bool:
    """Join each node to its neighbours in the core and to its leaves'. False if out of room."""
    end, seen, joined = ends[first], tail(marks, -_ABSENT), tail(neighbours, 0)
    for node in range(first, len(core)):
        if end + len(ends) > len(neighbours):
            return False
        seen[node] = seen[_ABSENT] = node + 1
        for entry in range(starts[core[node]], starts[core[node] + 1]):
            others, count = tail(labels, entry), np.int64(1)
            if others[0] == _LEAF:
                span = tail(starts, indices[entry])
                others, count = tail(labels, span[0]), np.int64(span[1]) - np.int64(span[0])
            for k in range(count):
                if seen[others[k]] != node + 1:
                    seen[others[k]], joined[end] = node + 1, others[k]
                    end += 1
        ends[node + 1] = end
    return True
