"""Semidefinite cones, with the direction of Helmberg, Kojima and Monteiro.

Of a pair of matrices, U is the one that Newton's equations solve for: the slack on an input, and
the force on an output. The other, W, is a sum of the problem's own matrices and as sparse as they
are. A step has ΔU + E(ΔW) = aim, where E(X) is the symmetric part of W⁻¹X U. So all that it takes
is products with sparse matrices and solves with W's factor, and no eigenvector.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sigflow._jit import Flags, Integers, Matrix, Vector, kernel
from sigflow.linalg.block_cholesky import BlockCholesky
from sigflow.linalg.lanczos import least_eigenvalue
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.symmetric import cholesky, eigenvalues, pack, product, unpack, unpacked
from sigflow.linalg.vectors import add_multiple, dot
from sigflow.operators.tuned.interior.cones.base import CurvedCones, Terms, short_of_the_boundary
from sigflow.operators.tuned.interior.cones.schur import SchurComplement
from sigflow.operators.tuned.interior.point import Move, Point

_ROOT_HALF = math.sqrt(0.5)
_BLAS_GAIN = 6  # a matrix that is fuller than one part in so many is multiplied as a dense one
_ROUNDING = 4e-15
_SMALL = 500  # entries, up to which a trial factor costs less than an eigenvalue
_FULL_STEP = 1.1  # no step is longer than 1, even after the driver has shortened it


class SemidefiniteCones(CurvedCones):
    """The ports are eliminated from the factor, which leaves a `SchurComplement`.

    Their unknown is ΔU itself, so refinement makes the other side's equations hold to rounding.
    """

    is_eliminated = True

    starts: Integers
    of_u: BlockCholesky
    of_w: BlockCholesky
    dense_u: Vector
    coupling: SparseMatrix  # the ports' lines of B
    opposite: int  # the first port of the other side
    add_complement: Callable[[int, Matrix, Matrix, float, Vector, SparseMatrix], None]
    add_product: Callable[[int, Vector, Matrix, Matrix], None]
    is_low_rank: Flags
    aim: Vector
    residual: Vector  # of W's linear equation
    answered: Vector  # E(residual)
    known: Vector
    work: Vector
    spread: Vector
    is_predicting: bool

    def __init__(
        self, point: Point, terms: Terms, pairs: slice, starts: Integers, B: Any, constant: Vector
    ) -> None:
        """`constant` is W's constant term on every port, of which only the pattern is used."""
        super().__init__(point, terms, pairs)
        coupling = B.T.tocsr()[self.ports] if self.is_input else B[self.ports - point.columns]
        pattern = (coupling.indptr[1:] > coupling.indptr[:-1]) | (constant[self.ports] != 0)
        self.starts = starts
        self.of_u, self.of_w = BlockCholesky(starts), BlockCholesky(starts, pattern)
        self.dense_u = np.empty_like(self.of_u.squares)
        self.centre[np.cumsum(self.of_u.rows + 1) - 1] = 1.0
        self.coupling, self.opposite = SparseMatrix(coupling), point.columns if self.is_input else 0
        self._schur = SchurComplement(coupling, starts, self.opposite)
        self.add_complement, self.add_product = self._schur.add, self._schur.add_product
        self.is_low_rank = self._schur.are_low_rank(starts)
        self.aim, self.residual, self.answered, self.known, self.work = np.empty((5, starts[-1]))
        self.spread = np.empty(coupling.shape[1])
        orders = self.of_u.cores
        self.largest_order = int(orders.max())
        self.cost = float((orders**3 + 200.0 * orders**2 + 2e4).sum()) + self._schur.cost

    @kernel
    def linearize(self) -> float:
        terms, residual, answered = self.terms, self.residual, self.answered
        for cone in range(len(self.starts) - 1):
            if not (self.of_u.factor(cone, self.u) and self.of_w.factor(cone, self.w)):
                return np.nan
            unpack(self.u[self.starts[cone] :], self.of_u.square(cone, self.dense_u))
        entries = terms.imbalance if self.is_input else self.point.miss
        first, sign = 0 if self.is_input else self.point.columns, self.sign
        for k in range(len(residual)):
            entry = self.ports[k] - first
            residual[k] = -entries[entry] - self.w[k] if sign > 0 else entries[entry]
            entries[entry] = 0.0
            if abs(residual[k]) < _ROUNDING * abs(self.w[k]):  # or it would be as dense as W
                residual[k] = 0.0
        # The residual enters as a tilt. On an output, Newton's equations then price it in τ's
        # equation as they would an interval's, and that is made up for here and in `load`.
        for cone in range(len(self.starts) - 1):
            self._answer(cone, residual, answered)
        priced = 0.0
        for k in range(len(residual)):
            port, push = self.ports[k], 2 * self.u[k] + answered[k]
            terms.tilt[port], terms.push[port], self.aim[k] = -sign * residual[k], push, -self.u[k]
            priced += residual[k] * push
        self.is_predicting = True
        return dot(self.u, self.w) + (0.0 if self.is_input else priced)

    @kernel
    def load(self, cut: float) -> float:
        loads, total, priced = self.terms.load, 0.0, 0.0
        for k in range(len(self.ports)):
            load = loads[self.ports[k]] = self.aim[k] - cut * self.answered[k]
            total += self.w[k] * (self.aim[k] + cut * self.u[k])
            priced += self.residual[k] * load
        return total + (0.0 if self.is_input else priced)

    @kernel
    def follow(self, cut: float, move: Move) -> None:
        """ΔW follows from its linear equation, which then holds to rounding."""
        (du, dw), dtau, sign = self._changes(move), move.dtau, self.sign
        self.coupling.multiply(move.dy if self.is_input else move.dv, dw)
        own, first = (move.dv, 0) if self.is_input else (move.dy, self.point.columns)
        for k in range(len(du)):
            du[k] = own[self.ports[k] - first] + dtau * self.u[k]
            dw[k] = dtau * self.w[k] + (dtau + cut) * self.residual[k] - sign * dw[k]
        of_u, of_w = (move.primal, move.dual) if self.is_input else (move.dual, move.primal)
        of_u, of_w = (
            self._reach(self.of_u, self.u, du, of_u),
            self._reach(self.of_w, self.w, dw, of_w),
        )
        move.primal, move.dual = (of_u, of_w) if self.is_input else (of_w, of_u)

    @kernel
    def correct(self, move: Move, goal: float, trust: float) -> None:
        du, dw = self._changes(move)
        for cone in range(len(self.starts) - 1):
            start, stop = self.starts[cone], self.starts[cone + 1]
            wanted = _times(dw[start:stop], unpacked(du[start:stop]))
            for i in range(len(wanted)):
                wanted[i, i] -= goal / trust
            self._finish(cone, wanted, self.aim)
        for k in range(len(du)):
            self.aim[k] = -trust * self.aim[k] - self.u[k]
        self.is_predicting = False

    @kernel
    def recenter(self, move: Move, primal: float, dual: float, goal: float) -> None:
        """Mehrotra's corrector once more, with the second-order term of the corrected move."""
        self.correct(move, goal, 1.0)

    def pattern(self, size: int, limit: float) -> tuple[Integers, Integers, Vector]:
        return *self._schur.pattern(limit), np.zeros(0)

    @kernel
    def assemble(self, diagonal: Vector, lower: SparseMatrix) -> None:
        for cone in range(len(self.starts) - 1):
            U = self.of_u.square(cone, self.dense_u)
            inverse = _zeros(len(U))
            for i in range(len(U)):
                inverse[i, i] = 1.0
            self._over_w(cone, inverse)
            self.add_complement(cone, U, inverse, -self.sign, diagonal, lower)

    @kernel
    def multiply(self, vector: Vector, plain: Vector, out: Vector) -> None:
        """The ports are in their own coordinates already, and their equations are not refined."""

    @kernel
    def reduce(self, rhs: Vector) -> None:
        """Move the ports' right side over to the other side of B."""
        for k in range(len(self.ports)):
            self.known[k] = rhs[self.ports[k]]
        self.coupling.multiply_transposed(self.known, self.spread)
        add_multiple(-self.sign, self.spread, rhs[self.opposite :])

    @kernel
    def recover(self, answer: Vector) -> None:
        self.coupling.multiply(answer[self.opposite :], self.work)
        for cone in range(len(self.starts) - 1):
            if self.is_low_rank[cone]:
                U = self.of_u.square(cone, self.dense_u)
                matrix = _zeros(len(U))
                self.add_product(cone, answer, U, matrix)
                self._finish(cone, matrix, self.work)
            else:
                self._answer(cone, self.work, self.work)
        for k in range(len(self.ports)):
            answer[self.ports[k]] = self.sign * (self.known[k] - self.work[k])

    def depth(self, x: Vector) -> float:
        parts = np.split(x, self.starts[1:-1])
        return min(float(eigenvalues(unpacked(part), False)[0]) for part in parts)

    @kernel
    def _changes(self, move: Move) -> tuple[Vector, Vector]:
        """ΔU and ΔW."""
        first, stop = self.first, self.first + len(self.ports)
        slacks, forces = move.slacks[first:stop], move.forces[first:stop]
        return (slacks, forces) if self.is_input else (forces, slacks)

    @kernel
    def _answer(self, cone: int, x: Vector, out: Vector) -> None:
        """One cone's part of out = E(x)."""
        entries = x[self.starts[cone] : self.starts[cone + 1]]
        self._finish(cone, _times(entries, self.of_u.square(cone, self.dense_u)), out)

    @kernel
    def _finish(self, cone: int, matrix: Matrix, out: Vector) -> None:
        """Put the symmetric part of W⁻¹ `matrix` in one cone's part of `out`."""
        self._over_w(cone, matrix)
        pack(matrix, out[self.starts[cone] :])

    @kernel
    def _over_w(self, cone: int, matrix: Matrix) -> None:
        """Multiply by W⁻¹. Unlike the inverse, solves leave U's least eigenvalues their digits."""
        for half in range(2):
            self.of_w.divide(cone, matrix, half == 1)

    @kernel
    def _reach(self, factors: BlockCholesky, x: Vector, change: Vector, longest: float) -> float:
        """How far x may go along `change`, up to `longest`."""
        least, tol = -1 / min(longest / 0.9, _FULL_STEP), 0.02 if self.is_predicting else 0.002
        for cone in range(len(self.starts) - 1):
            start, stop = self.starts[cone], self.starts[cone + 1]
            if stop - start <= _SMALL:
                for k in range(start, stop):
                    self.work[k] = change[k] - least * x[k]
                if cholesky(unpacked(self.work[start:stop])):
                    continue
            least = min(least, least_eigenvalue(factors, cone, change, least, tol))
        return short_of_the_boundary(longest, -1 / least)


@kernel
def _times(entries: Vector, M: Matrix) -> Matrix:
    """X M, for a packed X that may be sparse."""
    count = 0
    for k in range(len(entries)):
        count += entries[k] != 0
    if count * _BLAS_GAIN > len(entries):
        return product(unpacked(entries), False, M, False)
    out = np.empty(M.shape)
    for i in range(len(M)):
        row, own, given = entries[i * (i + 1) // 2 :], out[i], M[i]
        diagonal = row[i]
        for c in range(len(own)):
            own[c] = diagonal * given[c]
        for j in range(i):
            if row[j] != 0:
                add_multiple(_ROOT_HALF * row[j], M[j], own)
                add_multiple(_ROOT_HALF * row[j], given, out[j])
    return out


@kernel
def _zeros(order: int) -> Matrix:
    out = np.empty((order, order))
    for i in range(order):
        for j in range(order):
            out[i, j] = 0.0
    return out
