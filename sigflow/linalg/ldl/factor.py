"""LDLᵀ of a sparse quasi-definite matrix, with its leaves eliminated implicitly.

Leaves are unknowns that the caller wants to go first, no two of them adjacent. Their columns of L
are the matrix's own entries, so only the Schur complement on the rest, the core, is ordered and
stored. With a linear program's short columns as leaves, the core is its normal equations.
"""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from sigflow._jit import Flags, Indices, Integers, Record, Vector, kernel
from sigflow.linalg.ldl.analysis import analyse
from sigflow.linalg.ldl.panels import Panels
from sigflow.linalg.maps import SparseMatrix, as_indices


class SparseLDL(Record):
    """The factor of a symmetric matrix, in which pivot i has the sign `signs[i]`.

    Only the entries below `matrix`'s diagonal are read. A pivot that rounding has spoilt is
    dropped, and its unknown comes out as zero. `TooMuchFill` is raised, early, if the factor
    would hold more than `limit` entries.

    >>> import scipy.sparse
    >>> below = SparseMatrix(scipy.sparse.csr_array([[0.0, 0.0], [1.0, 0.0]]))
    >>> ldl, x = SparseLDL(below, np.array([1.0, -1.0])), np.array([4.0, -1.0])
    >>> ldl.factor(np.array([2.0, -1.0]))
    True
    >>> ldl.solve(x)
    >>> x.round(12)
    array([1., 2.])
    """

    panels: Panels
    core: Indices  # the unknown at each place of the factor
    leaves: Indices
    leaf_starts: Indices  # each leaf's neighbours, as ascending places
    leaf_places: Indices
    leaf_values: Vector
    link_starts: Indices  # each place's leaves, and its own entry in their lists
    link_leaves: Indices
    link_entries: Indices
    lower_starts: Indices  # each place's later neighbours in the core
    lower_places: Indices
    lower_values: Vector
    leaf_sources: Indices  # where each value stands among the matrix's
    lower_sources: Indices
    leaf_reciprocals: Vector
    work: Vector
    # Called by address, lest they be compiled again inside each caller.
    factor_panels: Callable[[], None]
    forward: Callable[[Vector], None]
    backward: Callable[[Vector], None]

    def __init__(
        self,
        matrix: SparseMatrix,
        signs: Vector,
        leaves: Flags | None = None,
        limit: float = np.inf,
    ) -> None:
        is_leaf = np.zeros(len(signs), bool) if leaves is None else leaves
        starts, indices, sources = _mirrored(matrix)
        lengths, core = starts[1:] - starts[:-1], (~is_leaf).nonzero()[0]
        shape = analyse(starts, indices, is_leaf, limit)
        core, short = core[shape.order], is_leaf.nonzero()[0]
        self.core, self.leaves = as_indices(core), as_indices(short)
        self.panels = panels = Panels(shape, signs[core])
        self.leaf_reciprocals, self.work = np.empty(len(short)), np.empty(len(core))
        self.factor_panels, self.forward, self.backward = (
            panels.factor,
            panels.forward,
            panels.backward,
        )

        self.leaf_starts = np.zeros(len(short) + 1, np.uint32)
        lengths[short].cumsum(out=self.leaf_starts[1:])
        links, ends = int(self.leaf_starts[-1]), self.leaf_starts[:-1].copy()
        self.link_starts, self.lower_starts = np.zeros((2, len(core) + 1), np.uint32)
        self.leaf_places, self.leaf_sources, self.link_leaves, self.link_entries = np.empty(
            (4, links), np.uint32
        )
        lowers = len(indices) // 2 - links
        self.lower_places, self.lower_sources = np.empty((2, lowers), np.uint32)
        self.leaf_values, self.lower_values = np.empty(links), np.empty(lowers)
        self._deal(starts, indices, sources, np.empty(len(signs), np.int64), ends)
        self.set_values(matrix.values)

    @kernel
    def _deal(
        self, starts: Indices, indices: Indices, sources: Indices, slot: Integers, ends: Indices
    ) -> None:
        """Sort the entries into the leaves' lists and the core's lower triangle."""
        for place in range(len(self.core)):
            slot[self.core[place]] = place
        for leaf in range(len(self.leaves)):
            slot[self.leaves[leaf]] = ~leaf
        links = lowers = 0
        for place in range(len(self.core)):
            node = self.core[place]
            for entry in range(starts[node], starts[node + 1]):
                other = slot[indices[entry]]
                if other < 0:
                    end = ends[~other]
                    ends[~other] += 1
                    self.leaf_places[end], self.leaf_sources[end] = place, sources[entry]
                    self.link_leaves[links], self.link_entries[links] = ~other, end
                    links += 1
                elif other > place:
                    self.lower_places[lowers], self.lower_sources[lowers] = other, sources[entry]
                    lowers += 1
            self.link_starts[place + 1], self.lower_starts[place + 1] = links, lowers

    def costs(self) -> tuple[float, float]:
        """Operations in `factor` and in `solve`. Those in BLAS count a tenth, for their speed."""
        lengths, panels = (self.leaf_starts[1:] - self.leaf_starts[:-1]).astype(float), self.panels
        sparse = len(self.leaf_places) + len(panels.rows) + 3 * len(self.leaves)
        return (
            float(lengths @ lengths) + 0.1 * panels.flops + 30.0 * len(panels.values),
            4.0 * (sparse + 10 * len(self.core)) + 1.5 * len(panels.values),
        )

    def twin(self) -> Self:
        """The same factor with scratch space of its own, for solving on another thread."""
        twin = copy.copy(self)
        twin.work, twin.panels = np.empty_like(self.work), copy.copy(self.panels)
        twin.panels.product = np.empty_like(self.panels.product)
        twin.forward, twin.backward = twin.panels.forward, twin.panels.backward
        return twin

    @kernel
    def set_values(self, values: Vector) -> None:
        """Take the `values` of a matrix of the same pattern."""
        for entry in range(len(self.leaf_values)):
            self.leaf_values[entry] = values[self.leaf_sources[entry]]
        for entry in range(len(self.lower_values)):
            self.lower_values[entry] = values[self.lower_sources[entry]]

    @kernel
    def factor(self, diagonal: Vector) -> bool:
        """Factor with this diagonal. False if a pivot was dropped."""
        panels, places, values = self.panels, self.leaf_places, self.leaf_values
        position = panels.position
        for entry in range(len(panels.values)):
            panels.values[entry] = 0.0
        for leaf in range(len(self.leaves)):
            self.leaf_reciprocals[leaf] = 1 / diagonal[self.leaves[leaf]]
        for j in range(len(self.core)):
            if j == panels.first[panels.owner[j]]:
                panels.locate(panels.owner[j])
            column = panels.column(j)
            for entry in range(self.lower_starts[j], self.lower_starts[j + 1]):
                column[position[self.lower_places[entry]]] += self.lower_values[entry]
            for link in range(self.link_starts[j], self.link_starts[j + 1]):
                leaf, own = self.link_leaves[link], self.link_entries[link]
                factor = values[own] * self.leaf_reciprocals[leaf]
                for entry in range(own, self.leaf_starts[leaf + 1]):
                    column[position[places[entry]]] -= factor * values[entry]
            panels.sizes[j] = abs(column[position[j]]) + abs(diagonal[self.core[j]])
            column[position[j]] += diagonal[self.core[j]]
        self.factor_panels()
        return panels.dropped == 0

    @kernel
    def solve(self, rhs: Vector) -> None:
        """Overwrite the right side with the solution."""
        work, core, leaves, reciprocals = self.work, self.core, self.leaves, self.leaf_reciprocals
        starts, places, values = self.leaf_starts, self.leaf_places, self.leaf_values
        for j in range(len(core)):
            work[j] = rhs[core[j]]
        for leaf in range(len(leaves)):
            known = rhs[leaves[leaf]] * reciprocals[leaf]
            for entry in range(starts[leaf], starts[leaf + 1]):
                work[places[entry]] -= known * values[entry]
        self.forward(work)
        self.backward(work)
        for j in range(len(core)):
            rhs[core[j]] = work[j]
        for leaf in range(len(leaves)):
            total = rhs[leaves[leaf]]
            for entry in range(starts[leaf], starts[leaf + 1]):
                total -= values[entry] * work[places[entry]]
            rhs[leaves[leaf]] = total * reciprocals[leaf]


def _mirrored(matrix: SparseMatrix) -> tuple[Indices, Indices, Indices]:
    """The rows of the whole pattern, with no diagonal, and each entry's place in the matrix."""
    starts = np.zeros(matrix.rows + 2, np.uint32)
    indices, sources = np.empty((2, 2 * matrix.size), np.uint32)
    _mirror(matrix, starts, indices, sources)
    return starts[:-1], indices[: starts[-1]], sources


@kernel
def _mirror(matrix: SparseMatrix, starts: Indices, indices: Indices, sources: Indices) -> None:
    counts, ends = starts[2:], starts[1:]
    for i in range(matrix.rows):
        for entry in range(matrix.starts[i], matrix.starts[i + 1]):
            if matrix.indices[entry] < i:
                counts[i] += 1
                counts[matrix.indices[entry]] += 1
    for i in range(matrix.rows):
        counts[i] += ends[i]
    for i in range(matrix.rows):
        for entry in range(matrix.starts[i], matrix.starts[i + 1]):
            j = matrix.indices[entry]
            if j < i:
                indices[ends[i]], sources[ends[i]] = j, entry
                indices[ends[j]], sources[ends[j]] = i, entry
                ends[i] += 1
                ends[j] += 1
