"""Semidefinite cones, whose scaling is a congruence."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sigflow._jit import Integers, Matrix, Vector, kernel
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.symmetric import cholesky, eigenvalues, gram, order_of, pack, product, unpacked
from sigflow.linalg.vectors import ramps
from sigflow.operators.tuned.interior.cones.base import Terms
from sigflow.operators.tuned.interior.cones.schur import SchurComplement
from sigflow.operators.tuned.interior.cones.self_dual import SelfDualCones
from sigflow.operators.tuned.interior.point import Move, Point


class SemidefiniteCones(SelfDualCones):
    """W⁻ᵀ takes V to R V Rᵀ, and W⁻¹ takes Λ to RᵀΛ R = U, for each cone. Λ is diagonal.

    R is built as in Todd, Toh and Tütüncü, "On the Nesterov-Todd direction in semidefinite
    programming". It needs no inverse. The ports are eliminated from the factor, and their part
    of Newton's equations is seen through W, where it stays well scaled to the end.
    """

    is_eliminated = True

    starts: Integers
    factor_starts: Integers
    factors: Vector
    coupling: SparseMatrix  # the ports' lines of B
    opposite: int  # the first port of the other side
    add_complement: Callable[[int, Matrix, float, Vector, SparseMatrix], None]
    residual: Vector
    known: Vector
    spread: Vector

    def __init__(self, point: Point, terms: Terms, pairs: slice, starts: Integers, B: Any) -> None:
        super().__init__(point, terms, pairs)
        coupling = B.T.tocsr()[self.ports] if self.is_input else B[self.ports - point.columns]
        self.starts, orders = starts, np.sqrt(2 * np.diff(starts)).astype(np.int64)
        self.factor_starts = np.append(0, np.cumsum(orders**2))
        self.factors = np.zeros(self.factor_starts[-1])
        self.centre[np.cumsum(ramps(orders) + 1) - 1] = 1.0
        self.coupling, self.opposite = SparseMatrix(coupling), point.columns if self.is_input else 0
        self._schur = SchurComplement(coupling, starts, self.opposite)
        self.add_complement = self._schur.add
        self.residual, self.known = np.zeros((2, len(self.ports)))
        self.spread = np.zeros(coupling.shape[1])
        self.cost += float((18.0 * orders**3 + 1800.0 * orders**2).sum()) + self._schur.cost

    @kernel
    def factor(self, cone: int) -> Matrix:
        """R."""
        order = order_of(self.starts[cone + 1] - self.starts[cone])
        entries = self.factors[self.factor_starts[cone] : self.factor_starts[cone + 1]]
        return entries.reshape((order, order))

    @kernel
    def match(self, u: Vector, w: Vector) -> bool:
        for k in range(len(self.starts) - 1):
            start, stop = self.starts[k], self.starts[k + 1]
            root = unpacked(u[start:stop])
            if not cholesky(root):
                return False
            vectors = _congruent(root, False, w[start:stop])
            squares = eigenvalues(vectors, True)
            if not squares[0] > 0:
                return False
            R, turned = self.factor(k), product(vectors, False, root, False)
            for i in range(len(R)):
                value = self.scaled[start + _diagonal(i)] = math.sqrt(squares[i])
                shrink = 1 / math.sqrt(value)
                for j in range(len(R)):
                    R[i, j] = shrink * turned[i, j]
        return True

    @kernel
    def _invert(self, x: Vector, transposed: bool, out: Vector) -> None:
        """out = W⁻¹x, or W⁻ᵀx."""
        for k in range(len(self.starts) - 1):
            start, stop = self.starts[k], self.starts[k + 1]
            pack(_congruent(self.factor(k), not transposed, x[start:stop]), out[start:stop])

    @kernel
    def unscale(self, x: Vector, out: Vector) -> None:
        for k in range(len(x)):
            out[k] = x[k]

    @kernel
    def take_residual(self) -> None:
        entries = self.terms.imbalance if self.is_input else self.point.miss
        first = 0 if self.is_input else self.point.columns
        for k in range(len(self.ports)):
            self.residual[k] = -self.sign * entries[self.ports[k] - first]
        self._invert(self.residual, True, self.work)
        for k in range(len(self.ports)):
            entries[self.ports[k] - first] = -self.sign * self.work[k]

    @kernel
    def complete(self, cut: float, move: Move, du: Vector, dw: Vector) -> None:
        """Δw follows from its linear equation, which then holds to rounding."""
        dtau, columns = move.dtau, self.point.columns
        self._invert(self.work, False, du)
        self.coupling.multiply(move.dy if self.is_input else move.dv, dw)
        own, first = (move.dv, 0) if self.is_input else (move.dy, columns)
        for k in range(len(du)):
            own[self.ports[k] - first] = du[k]
            du[k] += dtau * self.u[k]
            dw[k] = dtau * self.w[k] + (dtau + cut) * self.residual[k] - self.sign * dw[k]
            self.du[k] = self.work[k] + dtau * self.scaled[k]

    def pattern(self, size: int, limit: float) -> tuple[Integers, Integers, Vector]:
        return *self._schur.pattern(limit), np.zeros(0)

    @kernel
    def assemble(self, diagonal: Vector, lower: SparseMatrix) -> None:
        for k in range(len(self.starts) - 1):
            self.add_complement(k, gram(self.factor(k)), -self.sign, diagonal, lower)

    @kernel
    def multiply(self, vector: Vector, plain: Vector, out: Vector) -> None:
        for k in range(len(self.ports)):
            self.work[k] = vector[self.ports[k]]
        self._invert(self.work, False, self.work)
        for k in range(len(self.ports)):
            plain[self.ports[k]] = self.work[k]

    @kernel
    def reduce(self, rhs: Vector) -> None:
        """Move the ports' right side over to the other side of B."""
        is_loaded = False
        for k in range(len(self.ports)):
            self.known[k] = rhs[self.ports[k]]
            is_loaded |= self.known[k] != 0
        if is_loaded:
            self._invert(self.known, False, self.work)
            self.coupling.multiply_transposed(self.work, self.spread)
            for j in range(len(self.spread)):
                rhs[self.opposite + j] -= self.sign * self.spread[j]

    @kernel
    def recover(self, answer: Vector) -> None:
        self.coupling.multiply(answer[self.opposite :], self.work)
        self._invert(self.work, True, self.work)
        for k in range(len(self.ports)):
            answer[self.ports[k]] = self.sign * (self.known[k] - self.work[k])

    @kernel
    def centring(self, goal: float, du: Vector, dw: Vector, out: Vector) -> None:
        for k in range(len(self.starts) - 1):
            start, stop = self.starts[k], self.starts[k + 1]
            matrix = product(unpacked(du[start:stop]), False, unpacked(dw[start:stop]), False)
            values = self._spectrum(k)
            for i in range(len(values)):
                matrix[i, i] += values[i] ** 2 - goal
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
            values[i] = self.scaled[start + _diagonal(i)]
        return values


@kernel
def _diagonal(i: int) -> int:
    return i * (i + 3) // 2


@kernel
def _congruent(R: Matrix, transposed: bool, entries: Vector) -> Matrix:
    """R X Rᵀ, or RᵀX R."""
    return product(product(R, transposed, unpacked(entries), False), False, R, not transposed)
