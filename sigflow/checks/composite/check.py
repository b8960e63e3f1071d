"""The optimality check for f(x) + g(x) + h(A x).

The gap is the objective less that of a dual point: the multipliers and the samples' slopes, shrunk
until the conjugate of g is finite. Where no shrinking would do, as for an unpenalised variable,
the miss is charged at the size of x. The dual residual is one proximal-gradient step, in units
that rescaling a column or the objective does not change.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.composite.certificates import RayJudge, SeparationJudge
from sigflow.linalg.maps import StoredMatrix
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.conjugates import Conjugate, ratio
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.piecewise import conjugate_of, piecewise
from sigflow.nonlinearities.smooth import Smooth
from sigflow.problems.base import Assessment, Residuals

_PROJECTION_STEP = 1e-100  # so short a prox only moves a point into the domain
_CANCELLATION = 1e-3  # the share of a row's terms, by size, that counts towards its scale
_RESOLUTION = 1e-8  # an objective below this share of its first value is as good as zero
_ROUNDING = 1e-11  # a tiny weight or a far bound magnifies a miss this small into a false gap


class _Miss(NamedTuple):
    """How far a slope is from being one of a function's slopes at a point."""

    residual: float
    gap: float


class _Term:
    """A nonlinearity, with its conjugate if that is known."""

    def __init__(self, function: Nonlinearity, size: int) -> None:
        self.function, self.conjugate = function, conjugate_of(function)
        self._simple = piecewise(function, size)
        self._lengths = None if function.separable else function.groups(size)

    def prox(self, point: Vector, steps: Vector) -> Vector:
        out = np.empty_like(point)
        self.function.prox(point, steps, out)
        return out

    def nearest(self, point: Vector) -> Vector:
        if self._simple is not None:
            return np.minimum(np.maximum(point, self._simple.lower), self._simple.upper)
        return self.prox(point, np.full(len(point), _PROJECTION_STEP))

    def stiffness(self, curvatures: Vector) -> Vector:
        """The curvatures, raised to the largest of each group."""
        if self._lengths is None or not len(curvatures):
            return curvatures
        starts = np.cumsum(self._lengths) - self._lengths
        return np.repeat(np.maximum.reduceat(curvatures, starts), self._lengths)

    def miss(
        self, z: Vector, slope: Vector, stiffness: Vector, size: float, terms: Vector
    ) -> _Miss:
        """Judge a slope by one prox. `terms` is the size of what was summed to make the slope."""
        stiffness = np.where(stiffness > 0, stiffness, size / (1 + largest(z)) ** 2)
        moved = self.prox(z + slope / stiffness, 1 / stiffness)
        error = stiffness * (z - moved)
        young = (
            self.function._value(z) - self.function._value(moved) - (slope + error) @ (z - moved)
        )
        residual = largest(error / (np.sqrt(stiffness * size) + terms))
        return _Miss(residual, abs(float(young)) + float(np.abs(error) @ np.abs(z)))


class CompositeCheck(OptimalityCheck):
    """Judges answers to: minimise f(x) + g(x) + h(A x).

    Only the entries of y for A's rows are read. Those for the samples follow from x.
    """

    def __init__(self, f: Smooth, g: Nonlinearity, A: StoredMatrix, h: Nonlinearity) -> None:
        self._f, self._A = f, A
        self._g, self._h = _Term(g, A.columns), _Term(h, A.rows)
        self._stiffness = self._g.stiffness(f.coordinate_lipschitz())
        self._offset = f.offset if isinstance(f, Quadratic) else 0.0
        self._unit = self._objective_unit()
        self._row_floor = np.ones(A.rows)
        if A.rows:
            entries = A.scaled_norms(np.ones(A.columns + A.rows), squares=False)[A.columns :]
            np.minimum(entries, 1.0, out=self._row_floor, where=entries > 0)

    def _objective_unit(self) -> float:
        """What counts as an objective of ordinary size: 1, unless the data is tiny or huge."""
        f, start = self._f, self._g.nearest(np.zeros(self._f.size))
        reference = abs(f._value(start, f.product(start)) - self._offset)
        reference += abs(self._g.function._value(start))
        if isinstance(f, Quadratic):
            curvatures = f.coordinate_lipschitz()
            reference += largest(ratio(f.c**2, curvatures)) or largest(curvatures)
            return min(1.0, reference or 1.0)
        return max(min(1.0, reference), _RESOLUTION * reference) if 0 < reference < np.inf else 1.0

    def assess(self, x: Vector, y: Vector) -> Assessment:
        f, g, h, A = self._f, self._g, self._h, self._A
        x, y = g.nearest(x), y[: A.rows]
        y = y.copy() if h.conjugate is None else -h.conjugate._admissible(-y)
        product = f.product(x)
        sample_slopes, gradient = self._slopes(x, product)
        z, z_terms, priced, priced_terms = *np.zeros((2, A.rows)), *np.zeros((2, A.columns))
        if A.rows:
            A.sum_terms(x, z, z_terms)
            A.sum_terms_transposed(y, priced, priced_terms)
        nearest, slope = h.nearest(z), priced - gradient
        loss = f._value(x, product)
        objective = loss + g.function._value(x) + h.function._value(nearest)
        # A constant in the objective must not make the test easier.
        size = self._unit + min(abs(objective), abs(objective - self._offset))

        of_g = g.miss(x, slope, self._stiffness, size, priced_terms)
        of_h = h.miss(nearest, -y, np.zeros(A.rows), size, np.abs(y))
        dual = of_g.residual if h.conjugate is not None else max(of_g.residual, of_h.residual)
        shrinkage, gap = 1.0, 0.0
        if (
            g.conjugate
            and h.conjugate
            and isinstance(f, Loss)
            and isinstance(f.function, Conjugate)
        ):
            shrinkage = g.conjugate._shrinkage(slope)
            if shrinkage < 1:
                shrunk = shrinkage * sample_slopes
                gap = abs(loss + f.function._conjugate(shrunk) - float(shrunk @ product))
        gap += _fenchel_gap(g, x, shrinkage * slope) if g.conjugate else of_g.gap
        gap += _fenchel_gap(h, nearest, -shrinkage * y) if h.conjugate else of_h.gap
        if max(of_g.residual, of_h.residual) <= _ROUNDING:
            gap = min(gap, of_g.gap + of_h.gap)
        gap += abs(float(y @ (z - nearest)))

        scales = self._row_floor + np.abs(nearest) + _CANCELLATION * z_terms
        residuals = Residuals(largest((z - nearest) / scales), dual, gap / size)
        if not np.isfinite(objective + slope.sum() + z_terms.sum()):
            residuals = Residuals(np.inf, np.inf, np.inf)
        return Assessment(x, np.concatenate([y, -sample_slopes]), objective, -slope, residuals)

    def _slopes(self, x: Vector, product: Vector) -> tuple[Vector, Vector]:
        """The slope of each sample's loss, and the gradient."""
        f = self._f
        if isinstance(f, Loss):
            slopes = f.function._slopes(product)
            return slopes, f.columns.times(slopes)
        gradient = np.empty(len(x))
        f.fill_gradient(x, product, gradient)
        return np.zeros(len(product)), gradient

    @cached_property
    def _separation(self) -> SeparationJudge:
        return SeparationJudge(self._g.function, self._A, self._h.function)

    @cached_property
    def _rays(self) -> RayJudge:
        return RayJudge(self._f, self._g.function, self._A, self._h.function)

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        proof = self._separation.proof(y[: self._A.rows]) if self._A.rows else None
        return None if proof is None else np.append(proof, np.zeros(self._f.columns.columns))

    def improving_ray(self, direction: Vector) -> Vector | None:
        return self._rays.proof(direction)


def _fenchel_gap(term: _Term, z: Vector, slope: Vector) -> float:
    """f(z) + f*(slope) − slopeᵀz, which is zero just when the slope is one of f at z."""
    assert term.conjugate is not None
    admissible = term.conjugate._admissible(slope)
    young = term.function._value(z) + term.conjugate._conjugate(admissible) - float(admissible @ z)
    return abs(young) + float(np.abs(slope - admissible) @ np.abs(z))
