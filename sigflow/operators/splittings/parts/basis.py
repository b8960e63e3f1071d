"""The reflection in a subspace, by a dense orthonormal basis U of it or of its complement."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sigflow._jit import Matrix, Vector, kernel
from sigflow._jit.foreign import fortran
from sigflow.linalg.crew import share_out
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.projectors import FACTOR_LIMIT
from sigflow.linalg.projectors.dense import DenseProjector
from sigflow.operators.shared import CachedProduct, add_rows, dot_rows
from sigflow.operators.splittings.parts.coupling import Coupling
from sigflow.problems.async_form import AsyncForm

_dtrsm = fortran("blas", "dtrsm")
_LEFT = _LOWER = ord("L")
_PLAIN = ord("N")
_SMALL = 250_000  # entries; below this a basis is worth having whatever the data's size
_CACHED = 2_000_000  # entries; a larger basis is read from main memory, which then sets the pace
_BLOCK = 400  # rows of U that are formed together

SingleMatrix: TypeAlias = Annotated[NDArray[np.float32], 2]


class BasisCoupling(Coupling):
    """G = sign (2 U Uᵀ − I), where U spans the subspace or its complement, whichever is smaller.

    Uᵀc is cached, so a port costs one row of U, and G itself is never formed.
    """

    sign: float

    def __init__(self, B: Matrix, P: Matrix | None, weights: Vector) -> None:
        self.projector = dense = DenseProjector(B, P, np.zeros(B.shape[1]))
        self.sign, rank = -1.0 if dense.wide else 1.0, len(dense.cholesky)
        dense.factor_cost *= 2  # forming U costs about as much again
        self.product = CachedProduct(np.empty((rank, len(weights)), order="F"))
        # The identity's rows of U are triangular.
        self._identity = B.shape[1] if dense.wide else 0
        self.product.leading[self._identity : self._identity + rank] = np.arange(rank)
        self.entries = 2 * self.product.columns.size
        self.set_weights(weights)

    def set_weights(self, weights: Vector) -> None:
        self.projector.set_weights(weights)
        self._form(self.product.columns)

    def _form(self, U: Any) -> None:
        """U = W^(−½) [Bᵀ; −I] L⁻ᵀ, or W^½ [I; B] L⁻ᵀ, for the projector's Cholesky factor L."""
        dense, rank = self.projector, U.shape[1]
        lines, first = (dense.entries.T, 0) if dense.wide else (dense.entries, rank)
        gains = dense.weights[:, np.newaxis] ** (self.sign / 2)

        def form(piece: tuple[int, bool]) -> None:
            checkpoint()
            start, is_identity = piece
            if is_identity:
                port, zeros = self._identity + start, start
                block = self.sign * np.eye(min(_BLOCK, rank - start), rank - start)
            else:
                port, zeros, block = first + start, 0, lines[start : start + _BLOCK].copy()
            _divide_rows(block, dense.cholesky, zeros)
            own = slice(port, port + len(block))
            U[own, :zeros] = 0.0
            np.multiply(block, gains[own], out=U[own, zeros:])

        pieces = [(start, False) for start in range(0, len(lines) if rank else 0, _BLOCK)]
        share_out(form, pieces + [(start, True) for start in range(0, rank, _BLOCK)], U.size)

    @kernel
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        self.product.dots(start, stop, out, worker)
        for k in range(start, stop):
            out[k - start] = self.sign * (2 * out[k - start] - c[k])


class RoundedBasisCoupling(BasisCoupling):
    """Holds U in single precision, which halves the bytes that an epoch moves.

    Each `refresh` finds G c in double precision, and U carries only the change since. The error
    is then 1e-7 of that change, and vanishes as the iteration settles.
    """

    is_rounded: bool
    rounded: SingleMatrix
    offset: Vector  # sign · 2 U Uᵀc, as of the last `refresh`

    def __init__(self, B: Matrix, P: Matrix | None, weights: Vector) -> None:
        rank = min(B.shape) if P is None else B.shape[1]
        self.is_rounded, self.rounded = True, np.empty((len(weights), rank), np.float32)
        self.offset = np.zeros(len(weights))
        super().__init__(B, P, weights)  # its U takes no memory until it is written

    def keep_every_digit(self) -> None:
        """Go over to double precision. `refresh` must follow."""
        self.is_rounded, self.rounded, self.offset[:] = False, np.empty((0, 0), np.float32), 0.0
        self._form(self.product.columns)

    def _form(self, U: Any) -> None:
        super()._form(self.rounded if self.is_rounded else U)

    def refresh(self, c: Vector) -> None:
        if not self.is_rounded:
            super().refresh(c)
            return
        roots = np.sqrt(self.projector.weights)
        self.projector.project(c / roots, self.offset)
        self.offset[:] = 2 * roots * self.offset + (self.sign - 1) * c
        self.product.total.assign(0.0)

    @kernel
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        product = self.product
        if self.is_rounded:
            total = product.total.read(worker)
            dot_rows(self.rounded[start:stop], total, out, product._leading_zeros(start, stop))
        else:
            product.dots(start, stop, out, worker)
        for k in range(start, stop):
            out[k - start] = self.sign * (2 * out[k - start] - c[k]) + self.offset[k]

    @kernel
    def follow(self, start: int, stop: int, change: Vector, worker: int) -> None:
        product = self.product
        if self.is_rounded:
            lane = product.total.lanes[worker][: product.total.size]
            add_rows(self.rounded[start:stop], change, lane, product._leading_zeros(start, stop))
        else:
            product.add(start, stop, change, worker)


def suits_a_basis(form: AsyncForm) -> bool:
    """Whether the data is dense, and its basis would be of about the same size."""
    B, P = form.B, form.quadratic
    if not isinstance(B, np.ndarray):
        return False
    given = B.size + (0 if P is None else P.size)
    return _entries(form) <= min(max(4 * given, _SMALL), FACTOR_LIMIT)


def basis_coupling(form: AsyncForm, weights: Vector, *, may_round: bool) -> BasisCoupling:
    P: Any = form.quadratic
    kind = RoundedBasisCoupling if may_round and _entries(form) > _CACHED else BasisCoupling
    return kind(np.asarray(form.B), P.toarray() if hasattr(P, "toarray") else P, weights)


def _entries(form: AsyncForm) -> int:
    return sum(form.shape) * (min(form.shape) if form.quadratic is None else form.shape[1])


@kernel
def _divide_rows(block: Matrix, factor: Matrix, skip: int) -> None:
    """block ← block L⁻ᵀ, where Lᵀ is `factor` without its first `skip` rows and columns."""
    (count, size), corner = block.shape, factor[skip, skip:]
    _dtrsm(_LEFT, _LOWER, _PLAIN, _PLAIN, size, count, 1.0, corner, len(factor), block, size)
