"""LDLᵀ of a sparse quasi-definite matrix, with its leaves eliminated implicitly.

Leaves are unknowns that the caller wants to go first, no two of them adjacent. Their columns of L
are the matrix's own entries, so only the Schur complement on the rest, the core, is ordered and
stored. With a linear program's short columns as leaves, the core is its normal equations.
"""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from sigflow._jit import Flags, Indices, Record, Vector, kernel
from sigflow._jit.pointers import tail
from sigflow.linalg.deadline import PythonCall
from sigflow.linalg.ldl.analysis import analyse
from sigflow.linalg.ldl.elimination import DROPPED, Elimination
from sigflow.linalg.ldl.entries import Entries, mirrored
from sigflow.linalg.ldl.halves import Halves, parts_of
from sigflow.linalg.ldl.panels import Panels
from sigflow.linalg.ldl.tasks import WORK_OF_A_THREAD, Tasks
from sigflow.linalg.maps import SparseMatrix

_LONG = 255  # leaves of more entries are not told apart by their length


class SparseLDL(Record):
    """The factor of a symmetric matrix, in which pivot i has the sign `signs[i]`.

    Only the entries below `matrix`'s diagonal are read. A pivot that rounding has spoilt is
    dropped, and its unknown comes out as zero. `TooMuchFill` is raised, early, if the factor
    would hold more than `limit` entries. The more `uses` of `factor` are expected, the harder
    the search for a good order.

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
    entries: Entries
    core: Indices  # the unknown at each place of the factor
    leaves: Indices
    every_panel: Indices
    work: Vector
    scratch: Vector
    is_large: bool
    is_halved: bool
    # Called by address, lest they be compiled again inside each caller.
    eliminate: Callable[[int, int], None]
    run_tasks: Callable[[], None]
    forward: Callable[[Indices, Vector, Vector], None]
    backward: Callable[[Indices, Vector, Vector], None]
    run_halves: Callable[[], None]

    def __init__(
        self,
        matrix: SparseMatrix,
        signs: Vector,
        leaves: Flags | None = None,
        limit: float = np.inf,
        uses: int = 1,
    ) -> None:
        is_leaf = np.zeros(len(signs), bool) if leaves is None else leaves
        starts, indices, _ = pattern = mirrored(matrix)
        shape = analyse(starts, indices, is_leaf, limit, uses)
        core, short = (~is_leaf).nonzero()[0][shape.order], is_leaf.nonzero()[0]
        lengths = (starts[1:] - starts[:-1])[short]
        self._pairs = float(lengths @ lengths.astype(float))
        # Leaves of one length go together, so that the ends of their loops can be predicted.
        short = short[np.minimum(lengths, _LONG).astype(np.uint8).argsort(kind="stable")]
        self.core, self.leaves = core.astype(np.uint32), short.astype(np.uint32)
        self.panels = panels = Panels(shape)
        self.entries = entries = Entries(pattern, self.core, self.leaves, panels)
        self.every_panel, self._parts = (
            np.arange(len(entries.work), dtype=np.uint32),
            parts_of(panels),
        )
        self.forward, self.backward = panels.forward, panels.backward
        self._make_room()
        first = Elimination(panels, entries, signs[core], np.empty(len(entries.work), np.int64))
        self.eliminate = first.eliminate
        if entries.work.sum() > 2 * WORK_OF_A_THREAD:
            self.is_large, self.run_tasks = True, PythonCall(Tasks(first).run).run
        self.set_values(matrix.values)

    def _make_room(self) -> None:
        self.work, self.scratch = np.empty(len(self.core)), np.empty(len(self.core))
        if self._parts is not None:
            halves = Halves(self.panels, self._parts, self.work)
            self.is_halved, self.run_halves = True, PythonCall(halves.substitute).run

    def costs(self) -> tuple[float, float]:
        """Operations in `factor` and in `solve`. Those in BLAS count a tenth, for their speed."""
        panels = self.panels
        sparse = len(self.entries.leaf_places) + len(panels.rows) + 3 * len(self.leaves)
        return (
            self._pairs + 0.1 * panels.flops + 30.0 * len(panels.values),
            4.0 * (sparse + 10 * len(self.core)) + 1.5 * len(panels.values),
        )

    def twin(self) -> Self:
        """The same factor with scratch space of its own, for solving on another thread."""
        twin = copy.copy(self)
        twin._make_room()
        return twin

    @kernel
    def set_values(self, values: Vector) -> None:
        """Take the `values` of a matrix of the same pattern."""
        entries = self.entries
        for entry in range(len(entries.leaf_values)):
            entries.leaf_values[entry] = values[entries.leaf_origins[entry]]
        for entry in range(len(entries.lower_values)):
            entries.lower_values[entry] = values[entries.lower_origins[entry]]

    @kernel
    def factor(self, diagonal: Vector) -> bool:
        """Factor with this diagonal. False if a pivot was dropped."""
        pivots, dropped = self.panels.pivots, 0
        for leaf in range(len(self.leaves)):
            self.entries.reciprocals[leaf] = 1 / diagonal[self.leaves[leaf]]
        for j in range(len(pivots)):
            pivots[j] = diagonal[self.core[j]]
        if self.is_large:
            self.run_tasks()
        else:
            self.eliminate(0, len(self.entries.work))
        for j in range(len(pivots)):
            dropped += abs(pivots[j]) == DROPPED
        return dropped == 0

    @kernel
    def solve(self, rhs: Vector) -> None:
        """Overwrite the right side with the solution."""
        work, core, leaves, entries = self.work, self.core, self.leaves, self.entries
        starts, places = tail(entries.leaf_starts, 0), tail(entries.leaf_places, 0)
        values, reciprocals = tail(entries.leaf_values, 0), entries.reciprocals
        for j in range(len(core)):
            work[j] = rhs[core[j]]
        for leaf in range(len(leaves)):
            known = rhs[leaves[leaf]] * reciprocals[leaf]
            for entry in range(starts[leaf], starts[leaf + 1]):
                work[places[entry]] -= known * values[entry]
        if self.is_halved:
            self.run_halves()
        else:
            self.forward(self.every_panel, work, self.scratch)
            for j in range(len(work)):
                work[j] /= self.panels.pivots[j]
            self.backward(self.every_panel, work, self.scratch)
        for j in range(len(core)):
            rhs[core[j]] = work[j]
        for leaf in range(len(leaves)):
            total = rhs[leaves[leaf]]
            for entry in range(starts[leaf], starts[leaf + 1]):
                total -= values[entry] * work[places[entry]]
            rhs[leaves[leaf]] = total * reciprocals[leaf]
