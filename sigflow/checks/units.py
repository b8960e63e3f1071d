"""What a matrix tells of the units that its columns and rows are measured in."""

from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import DenseMatrix, SparseMatrix, StoredMatrix


class Units(NamedTuple):
    """For each column and then each row of A, the size of its entries, and its component.

    A component is a set of lines that entries link together. Its rows may all be multiplied by a
    number, and its columns divided by it, with no change to A. So sizes compare only within one.
    """

    sizes: Vector
    components: Integers  # each is named by its first line


def units_of(A: StoredMatrix) -> Units:
    """An empty line is a component of its own, and has the size 1."""
    sizes = 1 / balancing_scales(A)
    components = np.arange(len(sizes))
    if isinstance(A, DenseMatrix):
        _link_dense(A, components)
    elif isinstance(A, SparseMatrix):
        _link_sparse(A, components)
    else:  # the entries are not at hand, so all are taken to be linked
        filled = np.flatnonzero(A.scaled_norms(sizes, squares=False))
        components[filled] = filled[:1]
    return Units(sizes, components)


@kernel
def link_runs(starts: Integers, components: Integers) -> None:
    """Merge the components of the lines from each start to the next."""
    for run in range(len(starts) - 1):
        for line in range(starts[run] + 1, starts[run + 1]):
            _link(components, line - 1, line)
    _flatten(components)


@kernel
def _link_dense(A: DenseMatrix, components: Integers) -> None:
    apart = A.columns
    for i in range(A.rows):
        first = -1
        for j in range(A.columns):
            if A.entries[i, j] == 0:
                continue
            if first < 0:
                first = components[A.columns + i] = j
            elif apart == 1:
                break
            elif components[j] != components[first]:
                apart -= _link(components, first, j)
    _flatten(components)


@kernel
def _link_sparse(A: SparseMatrix, components: Integers) -> None:
    for i in range(A.rows):
        first = -1
        for entry in range(A.starts[i], A.starts[i + 1]):
            j: Any = np.int64(A.indices[entry])
            if first < 0:
                first = components[A.columns + i] = j
            elif components[j] != components[first]:
                _link(components, first, j)
    _flatten(components)


@kernel
def _link(parents: Integers, first: int, second: int) -> bool:
    """Join two trees of a forest in which a parent precedes its child. False if they were one."""
    one, other = first, second
    while parents[one] != one:
        parents[one] = parents[parents[one]]
        one = parents[one]
    while parents[other] != other:
        parents[other] = parents[parents[other]]
        other = parents[other]
    parents[one] = parents[other] = parents[first] = parents[second] = min(one, other)
    return one != other


@kernel
def _flatten(parents: Integers) -> None:
    for line in range(len(parents)):
        parents[line] = parents[parents[line]]
