"""Nested dissection by METIS, which beats minimum degree on meshes and on layered networks."""

import numpy as np

from sigflow._jit import Indices, Integers
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.ldl.supernodes import Supernodes

# METIS's time, as a factorisation's operations.
_FOR_EACH_LINK, _FOR_EACH_NODE = 5_000, 80_000
_LONGEST = 5e10  # it cannot be interrupted, so it must end in a few seconds
_HOPE = 0.5  # the share of the operations that it saves where it suits
_DENSE = 0.6  # a factor that fills this share of its triangle has no good separator


def is_worth_dissecting(shape: Supernodes, links: int, uses: int) -> bool:
    """Whether a try would be paid for by `uses` factorisations, given minimum degree's `shape`."""
    size = len(shape.order)
    price = _FOR_EACH_LINK * links + _FOR_EACH_NODE * size
    is_sparse = shape.offsets[-1] < _DENSE * size**2 / 2
    return bool(is_sparse and price < min(_HOPE * uses * shape.flops, _LONGEST))


def nested_dissection(starts: Integers, neighbours: Indices) -> Integers:
    """An order of elimination for a graph with no loops. METIS's seed is fixed."""
    import pymetis

    checkpoint()
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(starts, neighbours.astype(np.int64)))
    checkpoint()
    return np.asarray(order, np.int64)
