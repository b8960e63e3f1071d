"""The core's factor L D Lᵀ, in dense column-major panels, and the solve with it."""

from typing import Any

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow._jit.pointers import tail
from sigflow.linalg.ldl.supernodes import Supernodes


class Panels(Record):
    """Laid out as `Supernodes` says."""

    first: Integers
    row_starts: Integers
    offsets: Integers
    rows: Indices
    owner: Integers
    values: Vector
    pivots: Vector
    work: Vector

    forward = backward = None  # the pickle of a Solver from 0.1.0 asks for these

    def __init__(self, shape: Supernodes) -> None:
        _, self.first, self.row_starts, self.offsets, self.rows, self.owner, self.flops = shape
        self.values = np.empty(shape.offsets[-1])
        self.pivots, self.work = np.empty((2, len(shape.order)))

    @kernel
    def substitute(self, x: Vector) -> None:
        """x ← (L D Lᵀ)⁻¹ x. Wide panels work on a copy of their rows, which vectorises."""
        first, starts = tail(self.first, 0), tail(self.row_starts, 0)
        offsets = tail(self.offsets, 0)
        work, panels = tail(self.work, 0), len(self.first) - 1
        for panel in range(panels):
            rows, height = tail(self.rows, starts[panel]), starts[panel + 1] - starts[panel]
            block, width = tail(self.values, offsets[panel]), first[panel + 1] - first[panel]
            if width == 1:
                known = x[rows[0]]
                for i in range(1, height):
                    x[rows[i]] -= known * block[i]
            elif width < 4:
                for j in range(width):
                    entries, known = tail(block, j * height), x[rows[j]]
                    for i in range(j + 1, height):
                        x[rows[i]] -= known * entries[i]
            else:
                for i in range(height):
                    work[i] = x[rows[i]]
                _forward(block, height, width, work)
                for i in range(height):
                    x[rows[i]] = work[i]
        for j in range(len(x)):
            x[j] /= self.pivots[j]
        for panel in range(panels - 1, -1, -1):
            rows, height = tail(self.rows, starts[panel]), starts[panel + 1] - starts[panel]
            block, width = tail(self.values, offsets[panel]), first[panel + 1] - first[panel]
            if width == 1:
                total = x[rows[0]]
                for i in range(1, height):
                    total -= block[i] * x[rows[i]]
                x[rows[0]] = total
            elif width < 4:
                for j in range(width - 1, -1, -1):
                    entries, total = tail(block, j * height), x[rows[j]]
                    for i in range(j + 1, height):
                        total -= entries[i] * x[rows[i]]
                    x[rows[j]] = total
            else:
                for i in range(height):
                    work[i] = x[rows[i]]
                _backward(block, height, width, work)
                for j in range(width):
                    x[rows[j]] = work[j]


# Four columns at a time: the vector is then read once for four, and memory serves four streams.


@kernel
def _forward(block: Any, height: int, width: int, x: Any) -> None:
    for j in range(0, width - 3, 4):
        a, c = tail(block, j * height), tail(block, (j + 2) * height)
        b, d, p = tail(a, height), tail(c, height), x[j]
        q = x[j + 1] = x[j + 1] - p * a[j + 1]
        r = x[j + 2] = x[j + 2] - p * a[j + 2] - q * b[j + 2]
        s = x[j + 3] = x[j + 3] - p * a[j + 3] - q * b[j + 3] - r * c[j + 3]
        for i in range(j + 4, height):
            x[i] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]
    for j in range(width & -4, width):
        a, p = tail(block, j * height), x[j]
        for i in range(j + 1, height):
            x[i] -= p * a[i]


@kernel
def _backward(block: Any, height: int, width: int, x: Any) -> None:
    for j in range(width - 1, (width & -4) - 1, -1):
        a, p = tail(block, j * height), x[j]
        for i in range(j + 1, height):
            p -= a[i] * x[i]
        x[j] = p
    for j in range((width & -4) - 4, -1, -4):
        a, c = tail(block, j * height), tail(block, (j + 2) * height)
        b, d = tail(a, height), tail(c, height)
        p, q, r, s = x[j], x[j + 1], x[j + 2], x[j + 3]
        for i in range(j + 4, height):
            p, q, r, s = p - a[i] * x[i], q - b[i] * x[i], r - c[i] * x[i], s - d[i] * x[i]
        r -= c[j + 3] * s
        q -= b[j + 2] * r + b[j + 3] * s
        x[j] = p - a[j + 1] * q - a[j + 2] * r - a[j + 3] * s
        x[j + 1], x[j + 2], x[j + 3] = q, r, s
