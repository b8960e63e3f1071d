"""The matrix's entries, and the updates that each panel takes, in the order of the factor."""

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow._jit.pointers import tail
from sigflow.linalg.ldl.panels import Panels
from sigflow.linalg.maps import SparseMatrix

BLAS_GAIN = 10  # how many of BLAS's products take the time of one that is scattered
_OVERHEAD = 20  # of an update, in scattered products


class Entries(Record):
    """A source is a leaf, or a panel numbered after the leaves. It updates the panels of its rows.

    Attributes:
        work: For each panel, about how many scattered products would take the same time.
    """

    leaf_starts: Integers  # each leaf's neighbours, as ascending places
    leaf_places: Indices
    leaf_values: Vector
    reciprocals: Vector  # of the leaves' pivots
    lower_starts: Integers  # each place's later neighbours in the core
    lower_places: Indices
    lower_values: Vector
    leaf_origins: Indices  # where each value stands among the matrix's
    lower_origins: Indices
    update_starts: Integers  # each panel's updates
    updates: Indices  # in threes: a source, its first row in the panel, and how many are there
    work: Vector

    def __init__(
        self, pattern: tuple[Indices, ...], core: Indices, leaves: Indices, panels: Panels
    ) -> None:
        starts, indices, origins = pattern
        self.leaf_starts = leaf_starts = np.zeros(len(leaves) + 1, np.int64)
        (starts[1:] - starts[:-1])[leaves].cumsum(out=leaf_starts[1:])
        links, count = int(leaf_starts[-1]), len(panels.first) - 1
        lowers = len(indices) // 2 - links
        self.leaf_places, self.leaf_origins = np.empty((2, links), np.uint32)
        self.lower_places, self.lower_origins = np.empty((2, lowers), np.uint32)
        self.leaf_values, self.lower_values = np.empty(links), np.empty(lowers)
        self.lower_starts = np.zeros(len(core) + 1, np.int64)
        self.reciprocals, self.work = np.empty(len(leaves)), np.zeros(count)
        slot = np.empty(len(starts), np.int64)
        self._deal(starts, indices, origins, core, leaves, slot, leaf_starts.copy())

        # A counting sort. Each count is kept two places on, and ends as the next panel's start.
        self.update_starts = ends = np.zeros(count + 2, np.int64)
        self.updates = self.leaf_places[:0]
        self._list_updates(panels, True)
        self.updates = np.empty(ends.cumsum(out=ends)[-1], np.uint32)
        self._list_updates(panels, False)

    @kernel
    def _deal(
        self,
        starts: Indices,
        indices: Indices,
        origins: Indices,
        core: Indices,
        leaves: Indices,
        slot: Integers,
        ends: Integers,
    ) -> None:
        """Sort the entries into the leaves' lists and the core's lower triangle."""
        for place in range(len(core)):
            slot[core[place]] = place
        for leaf in range(len(leaves)):
            slot[leaves[leaf]] = ~leaf
        lowers = 0
        for place in range(len(core)):
            for entry in range(starts[core[place]], starts[core[place] + 1]):
                other = slot[indices[entry]]
                if other < 0:
                    end = ends[~other]
                    ends[~other] += 1
                    self.leaf_places[end], self.leaf_origins[end] = place, origins[entry]
                elif other > place:
                    self.lower_places[lowers], self.lower_origins[lowers] = other, origins[entry]
                    lowers += 1
            self.lower_starts[place + 1] = lowers

    @kernel
    def _list_updates(self, panels: Panels, only_counts: bool) -> None:
        leaves, ends = len(self.reciprocals), tail(self.update_starts, 1)
        for source in range(leaves + len(self.work)):
            if source < leaves:
                span, top, depth = tail(self.leaf_starts, source), 0, 1
                rows = tail(self.leaf_places, span[0])
            else:
                span, own = tail(panels.row_starts, source - leaves), source - leaves
                rows = tail(panels.rows, span[0])
                top = depth = panels.first[own + 1] - panels.first[own]
                if only_counts:
                    self.work[own] += (span[1] - span[0]) * depth * (1 + depth / BLAS_GAIN)
            height = span[1] - span[0]
            while top < height:
                target, shared = panels.owner[rows[top]], 1
                while top + shared < height and panels.owner[rows[top + shared]] == target:
                    shared += 1
                if only_counts:
                    ends[target + 1] += 3
                    products = shared * (height - top) * (1 + depth / BLAS_GAIN)
                    tail(self.work, target)[0] += _OVERHEAD + products
                else:
                    update = tail(self.updates, ends[target])
                    update[0], update[1], update[2] = source, top, shared
                    ends[target] += 3
                top += shared


def mirrored(matrix: SparseMatrix) -> tuple[Indices, Indices, Indices]:
    """The rows of the whole pattern, with no diagonal, and each entry's place in the matrix."""
    starts = np.zeros(matrix.rows + 2, np.uint32)
    indices, origins = np.empty((2, 2 * matrix.size), np.uint32)
    _mirror(matrix, starts, indices, origins)
    return starts[:-1], indices[: starts[-1]], origins


@kernel
def _mirror(matrix: SparseMatrix, starts: Indices, indices: Indices, origins: Indices) -> None:
    counts, ends = tail(starts, 2), tail(starts, 1)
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
                indices[ends[i]], origins[ends[i]] = j, entry
                indices[ends[j]], origins[ends[j]] = i, entry
                ends[i] += 1
                ends[j] += 1
