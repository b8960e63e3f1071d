"""The optimality check for f(x) + g(x) + h(A x).

The dual residual is one proximal-gradient step, in units that rescaling a column or the objective
does not change. Each check estimates the gap cheaply, by charging an inadmissible slope at the size
of x. Once all three residuals look small enough, `confirm` puts a true bound in its place.
"""

from functools import cached_property

import numpy as np

from sigflow._jit import Vector
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.composite.certificates import RayJudge, SeparationJudge
from sigflow.checks.composite.duality import DualityGap
from sigflow.checks.composite.objective import Objective, Point
from sigflow.checks.composite.terms import EPSILON, Miss, Term
from sigflow.linalg.maps import DenseMatrix, LinearMap, SparseMatrix, StoredMatrix
from sigflow.linalg.norms import largest, root_mean_square
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.conjugates import Conjugate, ratio
from sigflow.nonlinearities.losses import Loss
from sigflow.nonlinearities.smooth import Smooth
from sigflow.problems.base import Assessment, Residuals

_CANCELLATION = 1e-3  # the share of a row's terms, by size, that counts towards its scale
_ROUNDING = 1e-11  # a tiny weight or a far bound magnifies a miss this small into a false gap


class CompositeCheck(OptimalityCheck):
    """Judges answers to: minimise f(x) + g(x) + h(A x).

    Only the entries of y for A's rows are read. Those for the samples follow from x. Only a
    stored A can give a certificate.
    """

    def __init__(self, f: Smooth, g: Nonlinearity, A: LinearMap, h: Nonlinearity) -> None:
        self._objective, self._A = Objective(f, g, A, h), A
        functions = [g, h, f.function] if isinstance(f, Loss) else [g, h]
        self.is_convex = all(each.is_convex for each in functions)
        self._gap = DualityGap(self._objective)
        self._stiffness = self._objective.g.levelled(self._objective.curvatures)
        self._latest: Point | None = None

    def assess(self, x: Vector, y: Vector) -> Assessment:
        g, h = self._objective.g, self._objective.h
        self._latest = point = self._objective.at(x, y)
        # Slopes are known less finely than the objective: their rounding is not squared.
        size = point.size + _CANCELLATION**2 * point.extent or 1.0
        of_g = g.miss(point.x, point.slope, self._stiffness, size, point.priced_terms)
        of_h = h.miss(point.nearest, -point.y, np.zeros(h.size), size, np.abs(point.y))
        dual = of_g.residual if h.conjugate is not None else max(of_g.residual, of_h.residual)
        rounding = point.rounding + 16 * EPSILON * point.extent
        gap = max(self._estimated_gap(point, of_g, of_h) - rounding, 0.0)
        residuals = Residuals(self._violation(point), dual, gap / size)
        if not np.isfinite(point.size + point.slope.sum() + point.z_terms.sum()):
            residuals = Residuals(np.inf, np.inf, np.inf)
        y = np.concatenate([point.y, -point.sample_slopes])
        return Assessment(point.x, y, point.objective, -point.slope, residuals)

    def confirm(self, assessment: Assessment, tol: float) -> Assessment:
        if not self.is_convex:
            return assessment
        point = self._latest
        if point is None or point.x is not assessment.x:
            point = self._objective.at(assessment.x, assessment.y)
        gap = self._gap.relative(point, tol)
        return assessment._replace(residuals=assessment.residuals._replace(gap=gap))

    def _estimated_gap(self, point: Point, of_g: Miss, of_h: Miss) -> float:
        f, g, h = self._objective.f, self._objective.g, self._objective.h
        shrinkage, gap = 1.0, 0.0
        if h.conjugate and isinstance(f, Loss) and isinstance(f.function, Conjugate):
            shrinkage = g.shrinkage(point.slope)
            if shrinkage < 1:
                shrunk, product = shrinkage * point.sample_slopes, point.product
                young = f.function._value(product) + f.function._conjugate(shrunk)
                gap = abs(young - float(shrunk @ product))
        gap += _fenchel_gap(g, point.x, shrinkage * point.slope) if g.conjugate else of_g.gap
        gap += _fenchel_gap(h, point.nearest, -shrinkage * point.y) if h.conjugate else of_h.gap
        if max(of_g.residual, of_h.residual) <= _ROUNDING:
            gap = min(gap, of_g.gap + of_h.gap)
        return gap + abs(float(point.y @ (point.z - point.nearest)))

    def _violation(self, point: Point) -> float:
        """How far A x is from the domain of h, with each row on its own scale."""
        if not self._A.rows:
            return 0.0
        entries, curved, flat = self._row_sizes
        # A curved variable's scale is what would cost its share of the objective.
        reach = max(largest(point.x), largest(ratio(point.nearest, entries)))
        reach = 1.0 if self._objective.is_origin_feasible else reach
        floor = np.maximum(curved * np.sqrt(point.size / max(len(point.x), 1)), flat * reach)
        scales = np.minimum(floor, np.minimum(entries, 1.0)) + np.abs(point.nearest)
        return largest(ratio(point.z - point.nearest, scales + _CANCELLATION * point.z_terms))

    @cached_property
    def _row_sizes(self) -> list[Vector]:
        """Each row's largest entry; that over √curvature; and its largest with no curvature."""
        A, curvatures = self._A, self._objective.curvatures
        if not isinstance(A, StoredMatrix):
            trial = np.random.default_rng(0).standard_normal(A.columns)
            typical = np.full(A.rows, root_mean_square(A.times(trial)) / np.sqrt(A.columns or 1))
            return [typical, np.zeros(A.rows), typical]
        scalings = np.ones(A.columns), ratio(1.0, np.sqrt(curvatures)), curvatures == 0
        return [
            A.scaled_norms(np.append(each, np.ones(A.rows)), squares=False)[A.columns :]
            for each in scalings
        ]

    @cached_property
    def _separation(self) -> SeparationJudge | None:
        A, g, h = self._A, self._objective.g.function, self._objective.h.function
        return SeparationJudge(g, A, h) if isinstance(A, StoredMatrix) and A.rows else None

    @cached_property
    def _rays(self) -> RayJudge | None:
        A, g, h = self._A, self._objective.g.function, self._objective.h.function
        if isinstance(A, DenseMatrix | SparseMatrix):
            return RayJudge(self._objective.f, g, A, h)
        return None

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        proof = self._separation.proof(y[: self._A.rows]) if self._separation else None
        samples = self._objective.f.columns.columns
        return None if proof is None else np.append(proof, np.zeros(samples))

    def improving_ray(self, direction: Vector) -> Vector | None:
        return self._rays.proof(direction) if self._rays else None


def _fenchel_gap(term: Term, z: Vector, slope: Vector) -> float:
    """f(z) + f*(slope) − slopeᵀz, which is zero just when the slope is one of f at z."""
    assert term.conjugate is not None
    admissible = term.conjugate._admissible(slope)
    young = term.function._value(z) + term.conjugate._conjugate(admissible) - float(admissible @ z)
    return abs(young) + float(np.abs(slope - admissible) @ np.abs(z))
