"""The numeric factor: left-looking supernodal LDLᵀ with fixed pivots of known signs."""

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow._jit.foreign import fortran
from sigflow.linalg.ldl.supernodes import MAX_WIDTH, Supernodes

_dgemm = fortran("blas", "dgemm")
_PLAIN, _TRANSPOSED = ord("N"), ord("T")
_NONE = -1
_STRIP = 12  # columns factored by plain loops between calls of BLAS
_SWELLING = 1e-15  # of the size of a pivot's terms, which keeps nearly all pivots clear of rounding
_NOISE = 2e-16  # a pivot this far below its terms is only rounding
_DROPPED = 1e100


class Panels(Record):
    """Holds a matrix's lower triangle in column-major panels, and overwrites it with L."""

    first: Integers
    row_starts: Integers
    rows: Indices
    owner: Integers
    offsets: Integers
    values: Vector
    signs: Vector
    pivots: Vector
    sizes: Vector  # of the terms that each pivot sums, which measures its rounding
    dropped: int  # pivots lost to rounding, whose unknowns come out as zero

    position: Indices  # of each row within the current panel
    waiting: Integers  # the first finished panel that has yet to update this one
    next_waiting: Integers
    progress: Integers  # a finished panel's first row that it has yet to use
    scaled: Vector
    product: Vector

    def __init__(self, shape: Supernodes, signs: Vector) -> None:
        _, self.first, self.row_starts, self.rows, self.owner = shape
        widths, heights = np.diff(self.first), np.diff(self.row_starts)
        self.offsets = np.append(0, np.cumsum(widths * heights))
        self.values = np.empty(self.offsets[-1])
        self.signs, (self.pivots, self.sizes) = signs, np.empty((2, len(signs)))
        self.position = np.empty(len(signs), np.uint32)
        self.waiting, self.next_waiting, self.progress = np.empty((3, len(widths)), np.int64)
        self.scaled = np.empty(MAX_WIDTH * widths.max(initial=0))
        self.product = np.empty(heights.max(initial=0) * widths.max(initial=0))
        self.flops = float(widths @ (heights - widths / 2) ** 2)

    @kernel
    def locate(self, panel: int) -> None:
        """Point `position` at this panel's rows."""
        rows, position = (
            self.rows[self.row_starts[panel] : self.row_starts[panel + 1]],
            self.position,
        )
        for i in range(len(rows)):
            position[rows[i]] = i

    @kernel
    def column(self, j: int | np.int64) -> Vector:
        """All the entries of column j of its panel."""
        panel = self.owner[j]
        height = self.row_starts[panel + 1] - self.row_starts[panel]
        start = self.offsets[panel] + (j - self.first[panel]) * height
        return self.values[start : start + height]

    @kernel
    def factor(self) -> None:
        """Needs `sizes` to hold those of the terms in the diagonal."""
        self.dropped = 0
        for panel in range(len(self.waiting)):
            self.waiting[panel] = _NONE
        for panel in range(len(self.waiting)):
            self.locate(panel)
            source = self.waiting[panel]
            while source != _NONE:
                following = self.next_waiting[source]
                self._update(panel, source)
                self._enqueue(source)
                source = following
            self._factor_panel(panel)
            self.progress[panel] = self.first[panel + 1] - self.first[panel]
            self._enqueue(panel)

    @kernel
    def _enqueue(self, source: int) -> None:
        entry = self.row_starts[source] + self.progress[source]
        if entry < self.row_starts[source + 1]:
            target = self.owner[self.rows[entry]]
            self.next_waiting[source], self.waiting[target] = self.waiting[target], source

    @kernel
    def _update(self, panel: int, source: int) -> None:
        """Subtract L D Lᵀ of a finished panel, in the columns that it shares with this one."""
        top, position = self.progress[source], self.position
        rows = self.rows[self.row_starts[source] + top : self.row_starts[source + 1]]
        shared, depth = 1, self.first[source + 1] - self.first[source]
        while shared < len(rows) and rows[shared] < self.first[panel + 1]:
            shared += 1
        self.progress[source] = top + shared
        if depth == 1:
            entries, pivot = self.column(self.first[source])[top:], self.pivots[self.first[source]]
            for j in range(shared):
                target, factor = self.column(np.int64(rows[j])), entries[j] * pivot
                for i in range(np.uint64(j), np.uint64(len(rows))):
                    target[position[rows[i]]] -= factor * entries[i]
            return
        height = self.row_starts[panel + 1] - self.row_starts[panel]
        if len(rows) == height:
            self._multiply(
                source, depth, top, shared, 1.0, self.values[self.offsets[panel] :], height
            )
            return
        self._multiply(source, depth, top, shared, 0.0, self.product, len(rows))
        for j in range(shared):
            target, entries = self.column(np.int64(rows[j])), self.product[j * len(rows) :]
            for i in range(np.uint64(j), np.uint64(len(rows))):
                target[position[rows[i]]] += entries[i]

    @kernel
    def _multiply(
        self, panel: int, depth: int, top: int, count: int, keep: float, out: Vector, stride: int
    ) -> None:
        """out = keep · out − L D L[:count]ᵀ, for the first `depth` columns from row `top` down."""
        height = self.row_starts[panel + 1] - self.row_starts[panel]
        block, scaled = self.values[self.offsets[panel] + top :], self.scaled
        for k in range(depth):
            pivot, entries, into = (
                self.pivots[self.first[panel] + k],
                block[k * height :],
                scaled[k * count :],
            )
            for j in range(count):
                into[j] = pivot * entries[j]
        below = height - top
        _dgemm(
            _PLAIN,
            _TRANSPOSED,
            below,
            count,
            depth,
            -1.0,
            block,
            height,
            scaled,
            count,
            keep,
            out,
            stride,
        )

    @kernel
    def _factor_panel(self, panel: int) -> None:
        first, width = self.first[panel], self.first[panel + 1] - self.first[panel]
        height = self.row_starts[panel + 1] - self.row_starts[panel]
        block, pivots = self.values[self.offsets[panel] :], self.pivots[first:]
        rows = self.rows[self.row_starts[panel] :]
        for j in range(width):
            entries, strip = block[j * height + j : (j + 1) * height], j - j % _STRIP
            if j == strip and j:
                count = _STRIP if j + _STRIP < width else width - j
                self._multiply(panel, j, j, count, 1.0, entries, height)
            for k in range(strip, j):
                earlier = block[k * height + j :]
                factor = earlier[0] * pivots[k]
                for i in range(len(entries)):
                    entries[i] -= factor * earlier[i]
            size, sign = self.sizes[first + j], self.signs[first + j]
            pivot = entries[0] + sign * _SWELLING * size
            if not sign * pivot > _NOISE * size:
                pivot = sign * _DROPPED
                self.dropped += 1
            pivots[j], reciprocal, below = pivot, 1 / pivot, rows[j:]
            for i in range(len(entries)):
                self.sizes[below[i]] += abs(entries[i] * entries[i] * reciprocal)
                entries[i] *= reciprocal

    @kernel
    def forward(self, x: Vector) -> None:
        """x ← L⁻¹ x."""
        work = self.product
        for panel in range(len(self.waiting)):
            rows = self.rows[self.row_starts[panel] : self.row_starts[panel + 1]]
            block, height = self.values[self.offsets[panel] :], len(rows)
            width = self.first[panel + 1] - self.first[panel]
            if width < 4:
                for j in range(width):
                    entries, known = block[j * height :], x[rows[j]]
                    for i in range(np.uint64(j + 1), np.uint64(height)):
                        x[rows[i]] -= known * entries[i]
                continue
            for i in range(height):
                work[i] = x[rows[i]]
            for j in range(width):
                entries, below, known = block[j * height + j + 1 :], work[j + 1 : height], work[j]
                for i in range(len(below)):
                    below[i] -= known * entries[i]
            for i in range(height):
                x[rows[i]] = work[i]

    @kernel
    def backward(self, x: Vector) -> None:
        """x ← (D Lᵀ)⁻¹ x."""
        work = self.product
        for panel in range(len(self.waiting) - 1, -1, -1):
            rows = self.rows[self.row_starts[panel] : self.row_starts[panel + 1]]
            block, height = self.values[self.offsets[panel] :], len(rows)
            width = self.first[panel + 1] - self.first[panel]
            if width < 4:
                for j in range(width - 1, -1, -1):
                    entries, total = block[j * height :], x[rows[j]] / self.pivots[rows[j]]
                    for i in range(np.uint64(j + 1), np.uint64(height)):
                        total -= entries[i] * x[rows[i]]
                    x[rows[j]] = total
                continue
            for i in range(height):
                work[i] = x[rows[i]]
            for j in range(width - 1, -1, -1):
                entries, below = block[j * height + j + 1 :], work[j + 1 : height]
                total = work[j] / self.pivots[rows[j]]
                for i in range(len(below)):
                    total -= entries[i] * below[i]
                work[j] = x[rows[j]] = total
