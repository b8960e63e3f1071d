"""The core's factor L D Lᵀ, in dense column-major panels, and the solve with it."""

from typing import Any

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow._jit.pointers import tail
from sigflow.linalg.ldl.supernodes import Supernodes


class Panels(Record):
    """Laid out as `Supernodes` says. A wide panel solves on a copy of its rows, to vectorise."""

    first: Integers
    row_starts: Integers
    offsets: Integers
    rows: Indices
    owner: Integers
    values: Vector
    pivots: Vector

    def __init__(self, shape: Supernodes) -> None:
        _, self.first, self.row_starts, self.offsets, self.rows, self.owner, self.flops = shape
        self.values, self.pivots = np.empty(shape.offsets[-1]), np.empty(len(shape.order))

    @kernel
    def forward(self, panels: Indices, x: Vector, scratch: Vector) -> None:
        """These panels' part in x ← L⁻¹ x."""
        first, starts = tail(self.first, 0), tail(self.row_starts, 0)
        offsets, work = tail(self.offsets, 0), tail(scratch, 0)
        for k in range(len(panels)):
            panel = np.int64(panels[k])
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

    @kernel
    def backward(self, panels: Indices, x: Vector, scratch: Vector) -> None:
        """These panels' part in x ← L⁻ᵀ x."""
        first, starts = tail(self.first, 0), tail(self.row_starts, 0)
        offsets, work = tail(self.offsets, 0), tail(scratch, 0)
        for k in range(len(panels) - 1, -1, -1):
            panel = np.int64(tail(panels, 0)[k])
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
