"""The numeric factorisation: left-looking and supernodal, with fixed pivots of known signs."""

from typing import Any

import numba
import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow._jit.atomics import atomic_load, atomic_store
from sigflow._jit.foreign import fortran
from sigflow._jit.pointers import tail
from sigflow._jit.system import give_way
from sigflow.linalg.ldl.entries import BLAS_GAIN, Entries
from sigflow.linalg.ldl.panels import Panels

_dgemm = fortran("blas", "dgemm")
_PLAIN, _TRANSPOSED = ord("N"), ord("T")
_signed: Any = np.int64  # Numba's `int` would leave an unsigned number unsigned
_SWELLING = 1e-15  # of the size of a pivot's terms, which keeps nearly all pivots clear of rounding
_NOISE = 2e-16  # a pivot this far below its terms is only rounding
_STRIP = 24  # columns factored by plain loops between calls of BLAS
_FEW = 1000  # products, for which a call of BLAS does not pay
_BUNDLE = 64  # columns that are gathered for one product
DROPPED = 1e100  # in place of a pivot lost to rounding, so that its unknown comes out as zero


class Elimination(Record):
    """One thread's part in a factorisation. Only `finished` is written by the others too.

    A panel takes its updates in a fixed order, so threads change no bit of the result.
    """

    panels: Panels
    entries: Entries
    signs: Vector
    finished: Integers  # whether each panel is

    position: Indices  # of each row within the current panel
    places: Indices  # the positions of one source's rows
    sizes: Vector  # of the terms that each pivot sums, which measures its rounding
    scaled: Vector
    product: Vector
    bundle: Vector  # thin sources that fill much of the panel, padded to its height
    bundle_pivots: Vector

    def __init__(self, panels: Panels, entries: Entries, signs: Vector, finished: Integers) -> None:
        self.panels, self.entries, self.signs, self.finished = panels, entries, signs, finished
        width = int((panels.first[1:] - panels.first[:-1]).max(initial=0))
        height = int((panels.row_starts[1:] - panels.row_starts[:-1]).max(initial=0))
        self.position, self.places = np.empty((2, len(signs)), np.uint32)
        self.sizes, self.scaled = np.empty(len(signs)), np.empty(width * (max(width, _BUNDLE) + 1))
        self.product, self.bundle = np.empty(height * width), np.empty(height * _BUNDLE)
        self.bundle_pivots = np.empty(_BUNDLE)

    @kernel
    def eliminate(self, start: int, stop: int) -> None:
        """Find these panels of the factor. The matrix's diagonal must be in `panels.pivots`."""
        panels, entries, position = self.panels, self.entries, self.position
        leaves, sizes = len(entries.reciprocals), self.sizes
        for panel in range(start, stop):
            span, first = tail(panels.row_starts, panel), tail(panels.first, panel)[0]
            own, height = tail(panels.rows, span[0]), span[1] - span[0]
            width, bundled = tail(panels.first, panel)[1] - first, 0
            out = tail(panels.values, tail(panels.offsets, panel)[0])
            self._load(out, own, height, first, width)
            updates = tail(entries.update_starts, panel)
            for k in range(updates[0], updates[1], 3):
                update = tail(entries.updates, k)
                source, top, shared = _signed(update[0]), _signed(update[1]), _signed(update[2])
                if source < leaves:
                    span, depth = tail(entries.leaf_starts, source), 1
                    rows = tail(entries.leaf_places, span[0] + top)
                    pivots = tail(entries.reciprocals, source)
                    block = tail(entries.leaf_values, span[0] + top)
                else:
                    source -= leaves
                    while source < start and not atomic_load(self.finished, source):
                        give_way()
                    span, columns = tail(panels.row_starts, source), tail(panels.first, source)
                    rows, pivots = tail(panels.rows, span[0] + top), tail(panels.pivots, columns[0])
                    block = tail(panels.values, tail(panels.offsets, source)[0] + top)
                    depth = columns[1] - columns[0]
                stride = span[1] - span[0]
                count = stride - top
                scattered = shared * (count - shared // 2) * (depth + BLAS_GAIN)
                padded = depth * height * (width + 2 * BLAS_GAIN)
                if padded < scattered and depth <= _BUNDLE // 2:
                    if bundled + depth > _BUNDLE:
                        self._subtract_bundle(out, own, height, width, bundled)
                        bundled = 0
                    self._gather(block, stride, pivots, rows, count, depth, height, bundled)
                    bundled += depth
                elif depth == 1:
                    for j in range(shared):
                        target, factor = tail(out, (rows[j] - first) * height), block[j] * pivots[0]
                        sizes[rows[j]] += abs(factor * block[j])
                        for i in range(j, count):
                            target[position[rows[i]]] -= factor * block[i]
                else:
                    self._subtract(out, height, block, stride, pivots, rows, count, shared, depth)
            if bundled:
                self._subtract_bundle(out, own, height, width, bundled)
            self._divide(out, own, height, first, width)
            atomic_store(self.finished, panel, 1)

    @kernel
    def _load(self, out: Any, rows: Any, height: int, first: int, width: int) -> None:
        """Fill a panel with the matrix's entries below the diagonal."""
        entries, position = self.entries, self.position
        for i in range(height):
            position[rows[i]] = i
        for k in range(height * width):
            out[k] = 0.0
        starts, places = tail(entries.lower_starts, first), tail(entries.lower_places, 0)
        for j in range(width):
            self.sizes[rows[j]] = abs(self.panels.pivots[rows[j]])
            for k in range(starts[j], starts[j + 1]):
                out[j * height + position[places[k]]] += tail(entries.lower_values, 0)[k]

    @kernel
    def _subtract(
        self,
        out: Any,
        height: int,
        block: Any,
        stride: int,
        pivots: Any,
        rows: Any,
        count: int,
        shared: int,
        depth: int,
    ) -> None:
        """Subtract a source's L D Lᵀ, in the `shared` columns that it has in this panel."""
        places, product = tail(self.places, 0), tail(self.product, 0)
        for i in range(count):
            places[i] = self.position[rows[i]]
        if depth <= 4 or depth * shared * count <= _FEW:
            for j in range(shared):
                target = tail(out, places[j] * height)
                for k in range(0, depth, 4):
                    a, b, c, d, p, q, r, s, size = _four(block, stride, pivots, j, k, depth)
                    self.sizes[rows[j]] += size
                    for i in range(j, count):
                        target[places[i]] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]
        elif places[0] + count == places[count - 1] + 1:
            corner = tail(out, places[0] * (height + 1))
            self._multiply(corner, height, 1.0, block, stride, pivots, rows, count, shared, depth)
        else:
            self._multiply(product, count, 0.0, block, stride, pivots, rows, count, shared, depth)
            for j in range(shared):
                target, terms = tail(out, places[j] * height), tail(product, j * count)
                for i in range(j, count):
                    target[places[i]] += terms[i]

    @kernel
    def _gather(
        self,
        block: Any,
        stride: int,
        pivots: Any,
        rows: Any,
        count: int,
        depth: int,
        height: int,
        bundled: int,
    ) -> None:
        """Put a source's columns after the first `bundled` of the bundle."""
        for k in range(depth):
            target, entries = tail(self.bundle, (bundled + k) * height), tail(block, k * stride)
            self.bundle_pivots[bundled + k] = pivots[k]
            for i in range(height):
                target[i] = 0.0
            for i in range(count):
                target[self.position[rows[i]]] = entries[i]

    @kernel
    def _subtract_bundle(self, out: Any, rows: Any, height: int, width: int, depth: int) -> None:
        block, pivots = tail(self.bundle, 0), tail(self.bundle_pivots, 0)
        self._multiply(out, height, 1.0, block, height, pivots, rows, height, width, depth)

    @kernel
    def _multiply(
        self,
        out: Any,
        height: int,
        keep: float,
        block: Any,
        stride: int,
        pivots: Any,
        rows: Any,
        count: int,
        shared: int,
        depth: int,
    ) -> None:
        """out = keep · out − L D L[:shared]ᵀ, where L is `count` rows of `depth` columns."""
        sizes = tail(self.scaled, depth * shared)
        for j in range(shared):
            sizes[j] = 0.0
        for k in range(depth):
            pivot, entries, into = pivots[k], tail(block, k * stride), tail(self.scaled, k * shared)
            for j in range(shared):
                into[j] = term = pivot * entries[j]
                sizes[j] += abs(term * entries[j])
        for j in range(shared):
            self.sizes[rows[j]] += sizes[j]
        L, scaled, into = numba.carray(block, 1), self.scaled, numba.carray(out, 1)
        _dgemm(
            _PLAIN,
            _TRANSPOSED,
            count,
            shared,
            depth,
            -1.0,
            L,
            stride,
            scaled,
            shared,
            keep,
            into,
            height,
        )

    @kernel
    def _divide(self, out: Any, rows: Any, height: int, first: int, width: int) -> None:
        """Factor a panel that has had all its updates, in strips of a few columns."""
        pivots, signs, strip = tail(self.panels.pivots, first), tail(self.signs, first), 0
        for j in range(width):
            entries = tail(out, j * height)
            if j == strip + _STRIP:
                strip, shared = j, _STRIP if j + _STRIP < width else width - j
                corner, block, below = tail(entries, j), tail(out, j), tail(rows, j)
                self._multiply(
                    corner, height, 1.0, block, height, pivots, below, height - j, shared, j
                )
            terms = self.sizes[rows[j]]
            for k in range(strip, j, 4):
                a, b, c, d, p, q, r, s, size = _four(out, height, pivots, j, k, j)
                terms += size
                for i in range(j, height):
                    entries[i] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]
            pivot = entries[j] + pivots[j] + signs[j] * _SWELLING * terms
            if not signs[j] * pivot > _NOISE * terms:
                pivot = signs[j] * DROPPED
            pivots[j], reciprocal = pivot, 1 / pivot
            for i in range(j + 1, height):
                entries[i] *= reciprocal


@kernel
def _four(block: Any, stride: int, pivots: Any, row: int, k: int, stop: int) -> tuple[Any, ...]:
    """Four columns of L from the k-th, their entries of L D in a row, and those terms' size.

    The entries are zero from column `stop` on.
    """
    a = b = c = d = tail(block, k * stride)
    p, q, r, s = a[row] * pivots[k], 0.0, 0.0, 0.0
    if k + 1 < stop:
        b = tail(a, stride)
        q = b[row] * pivots[k + 1]
    if k + 2 < stop:
        c = tail(b, stride)
        r = c[row] * pivots[k + 2]
    if k + 3 < stop:
        d = tail(c, stride)
        s = d[row] * pivots[k + 3]
    size = abs(p * a[row]) + abs(q * b[row]) + abs(r * c[row]) + abs(s * d[row])
    return a, b, c, d, p, q, r, s, size
