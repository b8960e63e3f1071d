"""Vectors that many workers add to at once, with no lock and no increment lost."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Indices, Integers, Matrix, Record, Vector, kernel
from sigflow._jit.atomics import atomic_add
from sigflow.linalg.maps import as_indices
from sigflow.operators.coordinates import Plan

LINE = 16  # numbers this far apart never share a cache line
_MOST_SPARSE_LANES = 4  # beyond this, summing the lanes costs more than an atomic add


class SharedVector(Record):
    """Each worker adds into a lane of its own, and a look-up sums the lanes.

    Many workers that each touch a few `scattered` entries share one lane, by atomic adds.

    >>> total = SharedVector(2)
    >>> total.prepare(Plan(np.arange(3), workers=2))
    >>> total.add(0, 1.5, 0), total.add(0, 2.0, 1), total.entry(0)
    (None, None, 3.5)
    """

    size: int
    atomic: bool
    lanes: Matrix
    sums: Matrix

    def __init__(self, size: int, scattered: bool = False) -> None:
        self.size, self._scattered = size, scattered
        self.lanes, self.sums = np.zeros((2, 1, size + LINE))

    def prepare(self, plan: Plan) -> None:
        """Make room for the plan's workers. The value stays."""
        value = self.value()
        # Atomic adds come in any order, so they would cost a synchronous run its exact bits.
        self.atomic = self._scattered and plan.workers > _MOST_SPARSE_LANES and not plan.synchronous
        self.lanes = np.zeros((1 if self.atomic else plan.workers, self.size + LINE))
        self.sums = np.zeros((plan.workers, self.size + LINE))
        self.assign(value)

    def value(self) -> Vector:
        """A copy of the vector."""
        total: Vector = self.lanes[:, : self.size].sum(axis=0)
        return total

    def assign(self, value: Any) -> None:
        self.lanes[1:] = 0.0
        self.lanes[0, : self.size] = value

    @kernel
    def admit(self, worker: int) -> None:
        if worker >= len(self.sums):
            raise RuntimeError("a CachedProduct must be a field of its operator from the start")

    @kernel
    def entry(self, index: int) -> float:
        total = self.lanes[0, index]
        for lane in range(1, len(self.lanes)):
            total += self.lanes[lane, index]
        return float(total)

    @kernel
    def read(self, worker: int) -> Vector:
        """The whole vector, not to be changed, and good until this worker's next `read`."""
        self.admit(worker)
        total: Vector = self.lanes[0][: self.size]
        for lane in range(1, len(self.lanes)):
            out, part = self.sums[worker][: self.size], self.lanes[lane]
            if lane == 1:
                for i in range(len(out)):
                    out[i] = total[i] + part[i]
            else:
                for i in range(len(out)):
                    out[i] += part[i]
            total = out
        return total

    @kernel
    def add(self, index: int, amount: float, worker: int) -> None:
        if self.atomic:
            atomic_add(self.lanes[0], index, amount)
        else:
            self.lanes[worker, index] += amount


class CachedProduct(Record):
    """Keeps A x + offset in step with x, at the cost of one column for each changed coordinate.

    A is dense or sparse. It is held by columns, so a matrix in Fortran or CSC order is shared
    and any other is copied. Keep it in a field of the operator, where the runtime finds and
    prepares it. Call `refresh` from the operator's `refresh`, `add` from its `increment`, and
    `entry` or `dots` from its `compute`.

    >>> product = CachedProduct(np.array([[1.0, 2.0], [0.0, 1.0]]))
    >>> product.refresh(np.array([1.0, 0.0]), offset=-1.0)
    >>> product.add(1, 2, np.array([3.0]), 0)
    >>> product.value()
    array([6., 2.])
    """

    total: SharedVector
    dense: bool
    columns: Matrix  # a row for each column of a dense A
    leading: Integers  # how many zeros each of those is known to begin with
    starts: Indices  # with the next two, a sparse A in CSC form
    indices: Indices
    values: Vector

    def __init__(self, A: Any) -> None:
        self.dense = not scipy.sparse.issparse(A)
        self.total = SharedVector(A.shape[0], scattered=not self.dense)
        self.leading = np.zeros(A.shape[1] if self.dense else 0, np.int64)
        self.columns = np.ascontiguousarray(A.T if self.dense else np.zeros((0, 0)), np.float64)
        if self.dense:
            self.starts = self.indices = np.zeros(0, np.uint32)
            self.values = np.zeros(0)
        else:
            A = A.tocsc()
            self.starts, self.indices = as_indices(A.indptr), as_indices(A.indices)
            self.values = np.ascontiguousarray(A.data, np.float64)

    def prepare(self, plan: Plan) -> None:
        self.total.prepare(plan)

    def refresh(self, x: Vector, offset: Any = 0.0) -> None:
        """Compute A x + offset afresh, which clears the drift of rounding."""
        self.total.assign(offset)
        self.add(0, len(x), x, 0)

    def value(self) -> Vector:
        """A copy of A x + offset."""
        return self.total.value()

    @kernel
    def entry(self, row: int) -> float:
        """(A x + offset)[row]."""
        return self.total.entry(row)

    @kernel
    def add(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """Account for x[start:stop] += change."""
        self.total.admit(worker)
        if self.dense:
            lane = self.total.lanes[worker][: self.total.size]
            add_rows(self.columns[start:stop], change, lane, self._leading_zeros(start, stop))
            return
        atomic = self.total.atomic
        lane = self.total.lanes[0 if atomic else worker]
        for j in range(start, stop):
            factor = change[j - start]
            if factor == 0.0:
                continue
            for entry in range(self.starts[j], self.starts[j + 1]):
                if atomic:
                    atomic_add(lane, self.indices[entry], factor * self.values[entry])
                else:
                    lane[self.indices[entry]] += factor * self.values[entry]

    @kernel
    def dots(self, start: int, stop: int, out: Vector, worker: int) -> None:
        """out[: stop − start] = (Aᵀ(A x + offset))[start:stop]."""
        whole = self.dense or self.starts[stop] - self.starts[start] > self.total.size
        if whole or len(self.total.lanes) == 1:
            self.dots_with(start, stop, self.total.read(worker), out)
            return
        for j in range(start, stop):
            total = 0.0
            for entry in range(self.starts[j], self.starts[j + 1]):
                total += self.values[entry] * self.total.entry(self.indices[entry])
            out[j - start] = total

    @kernel
    def dots_with(self, start: int, stop: int, vector: Vector, out: Vector) -> None:
        """out[: stop − start] = (Aᵀ vector)[start:stop]."""
        if self.dense:
            dot_rows(self.columns[start:stop], vector, out, self._leading_zeros(start, stop))
            return
        for j in range(start, stop):
            total = 0.0
            for entry in range(self.starts[j], self.starts[j + 1]):
                total += self.values[entry] * vector[self.indices[entry]]
            out[j - start] = total

    @kernel
    def _leading_zeros(self, start: int, stop: int) -> int:
        """How many zeros these columns of a dense A all begin with."""
        zeros = self.total.size
        for j in range(start, stop):
            zeros = min(zeros, self.leading[j])
        return zeros


# Four rows at a time: the vector is then read once for four, and memory serves four streams.


@kernel
def dot_rows(rows: Any, vector: Vector, out: Vector, skip: int) -> None:
    """out = rows @ vector, but for the first `skip` entries of each row."""
    fours, vector = len(rows) - len(rows) % 4, vector[skip:]
    for k in range(0, fours, 4):
        a, b, c, d = rows[k][skip:], rows[k + 1][skip:], rows[k + 2][skip:], rows[k + 3][skip:]
        with_a = with_b = with_c = with_d = 0.0
        for i in range(len(a)):
            with_a += a[i] * vector[i]
            with_b += b[i] * vector[i]
            with_c += c[i] * vector[i]
            with_d += d[i] * vector[i]
        out[k], out[k + 1], out[k + 2], out[k + 3] = with_a, with_b, with_c, with_d
    for k in range(fours, len(rows)):
        a, with_a = rows[k][skip:], 0.0
        for i in range(len(a)):
            with_a += a[i] * vector[i]
        out[k] = with_a


@kernel
def add_rows(rows: Any, factors: Vector, out: Vector, skip: int) -> None:
    """out += factors @ rows, but for the first `skip` entries."""
    fours, out = len(rows) - len(rows) % 4, out[skip:]
    for k in range(0, fours, 4):
        a, b, c, d = rows[k][skip:], rows[k + 1][skip:], rows[k + 2][skip:], rows[k + 3][skip:]
        p, q, r, s = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        if p != 0.0 or q != 0.0 or r != 0.0 or s != 0.0:
            for i in range(len(out)):
                out[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]
    for k in range(fours, len(rows)):
        a, p = rows[k][skip:], factors[k]
        if p != 0.0:
            for i in range(len(out)):
                out[i] += p * a[i]
