"""Three ways to look up a few entries of d = G c while other workers change c."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import blas

from sigflow._jit import Matrix, Record, Vector, kernel
from sigflow.linalg.projectors import FACTOR_LIMIT, projector
from sigflow.linalg.projectors.dense import DenseProjector
from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import CachedProduct
from sigflow.problems.async_form import AsyncForm

_SMALL_BASIS = 250_000  # entries; below this a basis is worth having whatever the data's size


class Coupling(Record):
    """The linear block of a loop, and the product with c that it keeps in step.

    `entries` counts the multiply-adds of one epoch.
    """

    product: CachedProduct
    entries: int
    _offset: Any = 0.0

    @abstractmethod
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        """Kernel: out[: stop − start] = d[start:stop]."""

    def prepare(self, plan: Plan) -> None:
        self.product.prepare(plan)

    def refresh(self, c: Vector) -> None:
        self.product.refresh(c, self._offset)


class ExplicitCoupling(Coupling):
    """d = G′c + e is stored, and a change of cₖ adds a multiple of column k to it."""

    def __init__(self, matrix: Any, offset: Vector) -> None:
        self.product, self._offset, self.entries = CachedProduct(matrix), offset, matrix.size

    @kernel
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        for k in range(start, stop):
            out[k - start] = self.product.entry(k)


class BasisCoupling(Coupling):
    """G = sign (2 U Uᵀ − I), where U spans the subspace or its complement, whichever is smaller.

    Uᵀc is cached, so a port costs one row of U, and G itself is never formed.
    """

    sign: float

    def __init__(self, B: Matrix, P: Matrix | None, weights: Vector) -> None:
        self._B, self._dense = B, DenseProjector(B, P, np.zeros(B.shape[1]))
        self.projector, self.sign = self._dense, -1.0 if self._dense.wide else 1.0
        self.projector.factor_cost *= 2  # forming U costs about as much again
        self.product = CachedProduct(np.empty((len(self._dense.cholesky), len(weights)), order="F"))
        # The identity's rows of U are triangular.
        first, rank = B.shape[1] if self._dense.wide else 0, self.product.total.size
        self.product.leading[first : first + rank] = np.arange(rank)
        self.entries = 2 * self.product.columns.size
        self.set_weights(weights)

    def set_weights(self, weights: Vector) -> None:
        """U = W^(−½) [Bᵀ; −I] L⁻ᵀ, or W^½ [I; B] L⁻ᵀ, for the projector's Cholesky factor L."""
        self._dense.set_weights(weights)
        U, roots = self.product.columns, np.sqrt(weights)[:, np.newaxis]
        of_x, of_z = np.split(U, [self._B.shape[1]])
        if self._dense.wide:
            of_x[...], of_z[...] = self._B.T, -np.eye(len(of_z))
            U /= roots
        else:
            of_x[...], of_z[...] = np.eye(len(of_x)), self._B
            U *= roots
        if U.size:
            blas.dtrsm(1.0, self._dense.cholesky.T, U.T, lower=1, overwrite_b=1)

    @kernel
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        self.product.dots(start, stop, out, worker)
        for k in range(start, stop):
            out[k - start] = self.sign * (2 * out[k - start] - c[k])


class FactoredCoupling(Coupling):
    """Each look-up is one solve with a shared sparse factor, so blocks should be few and large."""

    projections: Sequence[Callable[[Vector, Vector], None]]
    roots: Vector
    sent: Matrix  # a row for each worker
    projected: Matrix

    def __init__(self, form: AsyncForm, weights: Vector) -> None:
        self.projector = projector(form.B, form.quadratic, weights)
        self.roots, self.entries = np.sqrt(weights), int(self.projector.solve_cost)
        self.product = CachedProduct(scipy.sparse.csc_array((0, len(weights))))  # nothing
        self.prepare(Plan(np.array([0, len(weights)])))

    def set_weights(self, weights: Vector) -> None:
        self.projector.set_weights(weights)
        self.roots = np.sqrt(weights)
        self._share_factor()

    @kernel
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        r, u, roots = self.sent[worker], self.projected[worker], self.roots
        for k in range(len(r)):
            r[k] = c[k] / roots[k]
        self.projections[worker](r, u)
        for k in range(start, stop):
            out[k - start] = roots[k] * (2 * u[k] - r[k])

    def prepare(self, plan: Plan) -> None:
        super().prepare(plan)
        self.sent, self.projected = np.zeros((2, plan.workers, len(self.roots)))
        self._share_factor()

    def _share_factor(self) -> None:
        twins = (self.projector.twin() for _ in range(1, len(self.sent)))
        self.projections = [each.project for each in (self.projector, *twins)]


def suits_a_basis(form: AsyncForm) -> bool:
    """Whether the data is dense, and its basis would be of about the same size."""
    B, P = form.B, form.quadratic
    if not isinstance(B, np.ndarray):
        return False
    entries = sum(B.shape) * (min(B.shape) if P is None else B.shape[1])
    given = B.size + (0 if P is None else P.size)
    return bool(entries <= min(max(4 * given, _SMALL_BASIS), FACTOR_LIMIT))


def weighted_coupling(form: AsyncForm, weights: Vector) -> BasisCoupling | FactoredCoupling:
    """The reflection in z = B x, of signals that are scaled by the roots of the ports' weights."""
    if not suits_a_basis(form):
        return FactoredCoupling(form, weights)
    P = form.quadratic
    dense = P.toarray() if isinstance(P, scipy.sparse.csr_array) else P
    return BasisCoupling(np.asarray(form.B), dense, weights)
