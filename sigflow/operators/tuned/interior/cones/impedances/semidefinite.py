"""The impedance of semidefinite cones, which is a congruence."""

import math

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow.linalg.symmetric import cholesky, eigenvalues, order_of, pack, product, unpacked


class SemidefiniteImpedance(Record):
    """W⁻ᵀ takes V to R V Rᵀ, and W⁻¹ takes Λ to RᵀΛ R = U, for each cone. Λ is diagonal.

    R is built as in Todd, Toh and Tütüncü, "On the Nesterov-Todd direction in semidefinite
    programming". It needs no inverse.
    """

    starts: Integers
    factor_starts: Integers
    factors: Vector
    point: Vector

    def __init__(self, sizes: Integers) -> None:
        self.orders = np.sqrt(2 * sizes).astype(np.int64)
        self.starts = np.concatenate([[0], np.cumsum(sizes)])
        self.factor_starts = np.concatenate([[0], np.cumsum(self.orders**2)])
        self.factors = np.zeros(self.factor_starts[-1])
        self.centre = np.zeros(self.starts[-1])
        self.centre[np.cumsum(ramps(self.orders) + 1) - 1] = 1.0
        self.point = self.centre.copy()

    @kernel
    def factor(self, cone: int) -> Matrix:
        """R."""
        order = order_of(self.starts[cone + 1] - self.starts[cone])
        entries = self.factors[self.factor_starts[cone] : self.factor_starts[cone + 1]]
        return entries.reshape((order, order))

    @kernel
    def match(self, u: Vector, v: Vector) -> bool:
        for k in range(len(self.starts) - 1):
            start, stop = self.starts[k], self.starts[k + 1]
            root = unpacked(u[start:stop])
            if not cholesky(root):
                return False
            vectors = _congruent(root, False, v[start:stop])
            squares = eigenvalues(vectors, True)
            if not squares[0] > 0:
                return False
            R, turned = self.factor(k), product(vectors, False, root, False)
            for i in range(len(R)):
                value = self.point[start + _diagonal(i)] = math.sqrt(squares[i])
                shrink = 1 / math.sqrt(value)
                for j in range(len(R)):
                    R[i, j] = shrink * turned[i, j]
        return True

    @kernel
    def invert(self, x: Vector, transposed: bool) -> Vector:
        """W⁻¹x, or W⁻ᵀx."""
        out = np.empty(len(x))
        for k in range(len(self.starts) - 1):
            start, stop = self.starts[k], self.starts[k + 1]
            pack(_congruent(self.factor(k), not transposed, x[start:stop]), out[start:stop])
        return out

    @kernel
    def centring(self, target: float, du: Vector, dv: Vector, out: Vector) -> None:
        for k in range(len(self.starts) - 1):
            start, stop = self.starts[k], self.starts[k + 1]
            matrix = product(unpacked(du[start:stop]), False, unpacked(dv[start:stop]), False)
            values = self._spectrum(k)
            for i in range(len(values)):
                matrix[i, i] += values[i] ** 2 - target
                for j in range(len(values)):
                    matrix[i, j] *= -2 / (values[i] + values[j])
            pack(matrix, out[start:stop])

    @kernel
    def extremes(self, change: Vector) -> tuple[float, float]:
        least, greatest = np.inf, -np.inf
        for k in range(len(self.starts) - 1):
            matrix = unpacked(change[self.starts[k] : self.starts[k + 1]])
            shrink = self._spectrum(k)
            for i in range(len(shrink)):
                shrink[i] = 1 / math.sqrt(shrink[i])
            for i in range(len(shrink)):
                for j in range(len(shrink)):
                    matrix[i, j] *= shrink[i] * shrink[j]
            values = eigenvalues(matrix, False)
            least, greatest = min(least, values[0]), max(greatest, values[-1])
        return least, greatest

    @kernel
    def _spectrum(self, cone: int) -> Vector:
        start = self.starts[cone]
        values = np.empty(order_of(self.starts[cone + 1] - start))
        for i in range(len(values)):
            values[i] = self.point[start + _diagonal(i)]
        return values


def ramps(lengths: Integers) -> Integers:
    """0, 1, …, length − 1 for each length in turn."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


@kernel
def _diagonal(i: int) -> int:
    return i * (i + 3) // 2


@kernel
def _congruent(R: Matrix, transposed: bool, entries: Vector) -> Matrix:
    """R X Rᵀ, or RᵀX R."""
    return product(product(R, transposed, unpacked(entries), False), False, R, not transposed)
