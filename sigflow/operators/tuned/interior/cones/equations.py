"""The linear block with matrix impedances: solves with M + H.

Semidefinite unknowns are eliminated, and their part of every vector here is seen through their W,
where it stays well scaled to the end. The other unknowns are *kept*, in their own coordinates.
"""

import numpy as np
import scipy.sparse

from sigflow._jit import Matrix, Vector
from sigflow.linalg.maps import SparseMatrix
from sigflow.operators.tuned.interior.cones.complementarity import Complementarity
from sigflow.operators.tuned.interior.cones.impedances import (
    Impedance,
    OrthantImpedance,
    SecondOrderImpedance,
    SemidefiniteImpedance,
)
from sigflow.operators.tuned.interior.cones.kept_matrix import KeptMatrix
from sigflow.operators.tuned.interior.cones.pivoted import PivotedFactor, is_affordable
from sigflow.operators.tuned.interior.cones.schur import SchurComplement

_CONE_SHARE = 1e-4  # of the shift, for unknowns that have an impedance as well
_ROUNDING = 1e-14  # the share of itself that a diagonal entry gains, to outweigh its rounding


class MatchedBlock:
    """M + H, factored. Raises `TooMuchFill` if the factor would have more than `limit` entries.

    Attributes:
        kept: How many unknowns are kept.
        coupling: The entries of M in eliminated rows and kept columns.
        point: λ, which is zero for the free unknowns.
    """

    def __init__(self, system: Complementarity, limit: float) -> None:
        self._free, self._nonnegative, self._second_order, eliminated = system.parts
        self.kept = kept = eliminated.start
        self._orthant = OrthantImpedance(self._nonnegative.stop - self._nonnegative.start)
        self._spiked = SecondOrderImpedance(system.second_order_sizes)
        self._congruent = SemidefiniteImpedance(system.semidefinite_sizes)
        impedances: list[Impedance] = [self._orthant, self._spiked, self._congruent]
        self._cones = [
            (impedance, part)
            for impedance, part in zip(impedances, system.parts[1:], strict=True)
            if part.stop > part.start
        ]
        self._is_input, self.point = system.signs[:kept] > 0, np.zeros(eliminated.stop)
        own, coupling = system.M[:kept, :kept], system.M[kept:, :kept]
        self._own, self.coupling = SparseMatrix(own), SparseMatrix(coupling)
        self._schur = SchurComplement(coupling, self._congruent)
        self._matrix = KeptMatrix(system, own, self._schur.pattern(limit), limit)
        self._pivoted: PivotedFactor | None = None
        self.can_pivot = is_affordable(len(self._matrix.diagonal), kept, coupling.shape[0], limit)

    def centre(self) -> Vector:
        centre = np.zeros(len(self.point))
        for impedance, part in self._cones:
            centre[part] = impedance.centre
        return centre

    def match(self, u: Vector, v: Vector) -> bool:
        """Match every impedance to the point. False if that has left a cone."""
        for impedance, part in self._cones:
            if not impedance.match(u[part], v[part]):
                return False
            self.point[part] = impedance.point
        return True

    def factor(self, shift: float, balance: float, pivoted: bool) -> None:
        """Factor with the diagonal shifted, by times `balance` for inputs and over it elsewhere."""
        shifts = np.where(self._is_input, shift * balance, shift / balance)
        shifts[self._free.stop :] *= _CONE_SHARE
        matrix, self._pivoted = self._matrix, None
        matrix.clear(shifts)
        if self.kept < len(self.point) and not pivoted:
            self._schur.add_to(matrix.diagonal, matrix.starts, matrix.columns, matrix.lower)
        matrix.diagonal[: self.kept] *= 1 + _ROUNDING
        matrix.diagonal[self._nonnegative] += self._orthant.diagonal
        if self._spiked.eta.size:
            self._spiked.spikes(matrix.diagonal[self._second_order], matrix.spikes)
        if pivoted:
            self._pivoted = PivotedFactor(matrix.dense(), self._seen_coupling())
        else:
            matrix.factor()

    def _seen_coupling(self) -> Matrix:
        columns = scipy.sparse.csr_array(self.coupling.array.T).toarray()
        for column in columns:
            if column.any():
                column[:] = self._congruent.invert(column, True)
        return columns.T

    def solve(self, rhs: Vector) -> Vector:
        """(M + H)⁻¹ rhs, but for the shift and for rounding."""
        kept, invert = self.kept, self._congruent.invert
        if self._pivoted is not None:
            return self._pivoted.solve(rhs)
        if kept == len(rhs):
            return self._matrix.solve(rhs)
        known = rhs[:kept]
        if rhs[kept:].any():
            known = known + self.coupling.transposed_times(invert(rhs[kept:], False))
        answer = self._matrix.solve(known)
        return np.concatenate([answer, rhs[kept:] - invert(self.coupling.times(answer), True)])

    def kept_rows(self, u: Vector) -> Vector:
        """The kept rows of (M + H) u, for u in its own coordinates throughout."""
        kept = self.kept
        rows = self._own.times(u[:kept]) - self.coupling.transposed_times(u[kept:])
        return rows + self.scaled(self.scaled(u[:kept]))

    def scaled(self, x: Vector) -> Vector:
        """W x on the kept cones, zero on the free unknowns, and any eliminated part as it is."""
        out = np.empty_like(x)
        out[self._free], out[self.kept :] = 0.0, x[self.kept :]
        self._orthant.scale(x[self._nonnegative], out[self._nonnegative])
        if self._spiked.eta.size:
            self._spiked.scale(x[self._second_order], out[self._second_order])
        return out

    def inverted(self, x: Vector, transposed: bool) -> Vector:
        """W⁻¹x or W⁻ᵀx on the eliminated part, and the kept part as it is."""
        kept = self.kept
        if kept == len(x):
            return x
        return np.concatenate([x[:kept], self._congruent.invert(x[kept:], transposed)])

    def centring(self, target: float, du: Vector, dv: Vector) -> Vector:
        """The aim for which λ ∘ (λ + aim) = target e − du ∘ dv."""
        aim = np.zeros(len(du))
        for impedance, part in self._cones:
            impedance.centring(target, du[part], dv[part], aim[part])
        return aim

    def extremes(self, change: Vector, other: float) -> tuple[float, float]:
        """The least and the greatest of a change's eigenvalues relative to λ, and one more rate."""
        found = [impedance.extremes(change[part]) for impedance, part in self._cones]
        rates = np.append(found, other)
        return float(rates.min()), float(rates.max())
