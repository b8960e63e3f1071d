"""LDLᵀ of a sparse quasi-definite matrix, with its leaves eliminated implicitly.

Leaves are unknowns that the caller wants to go first, no two of them adjacent. Their columns of L
are the matrix's own entries, so only the Schur complement on the rest, the core, is ordered and
stored. With a linear program's short columns as leaves, the core is its normal equations.
"""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Indices, Integers, Record, Vector, kernel
from sigflow.linalg.ldl.analysis import analyse
from sigflow.linalg.ldl.panels import Panels
from sigflow.linalg.maps import as_indices


class SparseLDL(Record):
    """The factor of a whole symmetric matrix, in which pivot i has the sign `signs[i]`.

    A pivot that rounding has spoilt is dropped, and its unknown comes out as zero.
    `TooMuchFill` is raised, early, if the factor would hold more than `limit` entries.

    >>> matrix = scipy.sparse.csr_array([[2.0, 1.0], [1.0, -1.0]])
    >>> x = np.array([4.0, -1.0])
    >>> SparseLDL(matrix, np.array([1.0, -1.0])).solve(x)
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
    leaf_reciprocals: Vector
    work: Vector
    # Called by address, lest they be compiled again inside each caller.
    forward: Callable[[Vector], None]
    backward: Callable[[Vector], None]

    def __init__(
        self,
        matrix: Any,
        signs: Vector,
        leaves: Flags | None = None,
        limit: float = np.inf,
        *,
        factored: bool = True,
    ) -> None:
        matrix = matrix if matrix.format == "csr" else scipy.sparse.csr_array(matrix)
        is_leaf = np.zeros(len(signs), bool) if leaves is None else leaves
        starts, indices = as_indices(matrix.indptr), as_indices(matrix.indices)
        core = np.flatnonzero(~is_leaf)
        shape = analyse(starts, indices, is_leaf, limit)
        self.core, self.leaves = as_indices(core[shape.order]), as_indices(np.flatnonzero(is_leaf))
        self.panels = Panels(shape, np.asarray(signs, float)[self.core])
        self.leaf_reciprocals, self.work = np.empty(len(self.leaves)), np.empty(len(core))
        self.forward, self.backward = self.panels.forward, self.panels.backward
        self._split(starts, indices)
        self.set_values(matrix.data)
        if factored:
            self.factor(matrix.diagonal())

    def _split(self, starts: Indices, indices: Indices) -> None:
        """Sort the off-diagonal entries into the leaves' lists and the core's lower triangle."""
        lengths = np.diff(starts)
        self.leaf_starts = as_indices(np.append(0, np.cumsum(lengths[self.leaves])))
        self.link_starts, self.lower_starts = np.zeros((2, len(self.core) + 1), np.uint32)
        links = int(self.leaf_starts[-1])
        self.leaf_places, self.link_leaves, self.link_entries = np.zeros((3, links), np.uint32)
        self.lower_places = np.zeros((len(indices) - links) // 2, np.uint32)
        self._leaf_sources = np.zeros(links, np.uint32)
        self._lower_sources = np.zeros(len(self.lower_places), np.uint32)
        slot = np.empty(len(lengths), np.int64)
        slot[self.core], slot[self.leaves] = np.arange(len(self.core)), ~np.arange(len(self.leaves))
        ends = self.leaf_starts[:-1].copy()
        self._deal(starts, indices, slot, ends, self._leaf_sources, self._lower_sources)
        if (ends != self.leaf_starts[1:]).any():
            raise ValueError("a leaf may have neither a diagonal entry nor another leaf beside it")

    @kernel
    def _deal(
        self,
        starts: Indices,
        indices: Indices,
        slot: Integers,
        ends: Indices,
        leaf_sources: Indices,
        lower_sources: Indices,
    ) -> None:
        links = lowers = 0
        for place in range(len(self.core)):
            node = self.core[place]
            for entry in range(starts[node], starts[node + 1]):
                other = slot[indices[entry]]
                if other < 0:
                    end = ends[~other]
                    ends[~other] += 1
                    self.leaf_places[end], leaf_sources[end] = place, entry
                    self.link_leaves[links], self.link_entries[links] = ~other, end
                    links += 1
                elif other > place:
                    self.lower_places[lowers], lower_sources[lowers] = other, entry
                    lowers += 1
            self.link_starts[place + 1], self.lower_starts[place + 1] = links, lowers

    @property
    def factor_cost(self) -> float:
        """Operations in `factor`, those in BLAS counted at a tenth for their speed."""
        lengths = np.diff(self.leaf_starts).astype(float)
        return float(lengths @ lengths) + 0.1 * self.panels.flops + 30.0 * len(self.panels.values)

    @property
    def solve_cost(self) -> float:
        sparse = len(self.leaf_places) + len(self.panels.rows) + 3 * len(self.leaves)
        return 4.0 * (sparse + 10 * len(self.core)) + 1.5 * len(self.panels.values)

    def twin(self) -> Self:
        """The same factor with scratch space of its own, for solving on another thread."""
        twin = copy.copy(self)
        twin.work, twin.panels = np.empty_like(self.work), copy.copy(self.panels)
        twin.panels.product = np.empty_like(self.panels.product)
        twin.forward, twin.backward = twin.panels.forward, twin.panels.backward
        return twin

    def set_values(self, data: Vector) -> None:
        """Take the off-diagonal entries from the `data` of a CSR matrix of the same pattern."""
        self.leaf_values = data[self._leaf_sources]
        self.lower_values = data[self._lower_sources[: self.lower_starts[-1]]]

    def factor(self, diagonal: Vector) -> None:
        """Factor again, with this diagonal."""
        self.panels.values.fill(0.0)
        self._assemble(diagonal)
        self.panels.factor()

    @kernel
    def _assemble(self, diagonal: Vector) -> None:
        panels, places, values = self.panels, self.leaf_places, self.leaf_values
        position = panels.position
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
            column[position[j]] += diagonal[self.core[j]]
            panels.pivots[j] = column[position[j]]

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
