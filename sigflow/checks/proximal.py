"""The optimality check for an asynchronous form, from its nonlinearities' proxes alone.

With z = B x, a point is optimal when Bᵀy − P x is a slope of f at x, and −y one of g at z. A
slope s of f at x is exactly a fixed point x = prox(x + s), and the residuals measure the miss.
"""

import numpy as np

from sigflow._jit import Vector
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.polyhedral import certificates
from sigflow.checks.polyhedral.check import PolyhedralCheck
from sigflow.checks.polyhedral.region import Polyhedron
from sigflow.linalg.maps import LinearMap, StoredMatrix
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.problems.base import Assessment, Residuals

_PROJECTION_STEP = 1e-100  # so short a prox only moves a point into the domain


class PricedRows(OptimalityCheck):
    """A linear or quadratic program whose rows had costs, which `check` has on its columns."""

    def __init__(self, check: PolyhedralCheck, row_costs: Vector) -> None:
        self._check, self._row_costs = check, row_costs

    def assess(self, x: Vector, y: Vector) -> Assessment:
        assessment = self._check.assess(x, y + self._row_costs)
        return assessment._replace(y=assessment.y - self._row_costs)

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        return self._check.infeasibility_certificate(y)

    def improving_ray(self, direction: Vector) -> Vector | None:
        return self._check.improving_ray(direction)


class ProximalCheck(OptimalityCheck):
    """Judges answers to: minimise f(x) + ½ xᵀP x + g(B x)."""

    def __init__(self, B: LinearMap, f: Nonlinearity, g: Nonlinearity, P: LinearMap | None) -> None:
        self._B, self._f, self._g, self._P = B, f, g, P
        self._enclosure: Polyhedron | None = None

    def assess(self, x: Vector, y: Vector) -> Assessment:
        x = _prox(self._f, x, _PROJECTION_STEP)
        z = self._B.times(x)
        nearest = _prox(self._g, z, _PROJECTION_STEP)
        curvature = np.zeros(len(x)) if self._P is None else self._P.times(x)
        slope = self._B.transposed_times(y) - curvature
        objective = self._f._value(x) + self._g._value(nearest) + float(curvature @ x) / 2

        x_miss, x_gap = _stationarity(self._f, x, slope)
        z_miss, z_gap = _stationarity(self._g, nearest, -y)
        primal = largest((z - nearest) / (1 + np.abs(nearest)))
        gap = (x_gap + z_gap + abs(float(y @ (z - nearest)))) / (1 + abs(objective))
        residuals = Residuals(primal, max(x_miss, z_miss), gap)
        return Assessment(x, y.copy(), objective, -slope, residuals)

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        """A proof for boxes around the two domains, which holds for the domains too."""
        B = self._B
        if not isinstance(B, StoredMatrix):
            return None
        if self._enclosure is None:
            bounds = *self._f.enclosure(B.columns), *self._g.enclosure(B.rows)
            self._enclosure = Polyhedron(B.array, *bounds)
        return certificates.infeasibility_certificate(self._enclosure, y)


def _prox(function: Nonlinearity, point: Vector, step: float) -> Vector:
    out = np.empty_like(point)
    function.prox(point, np.full(len(point), step), out)
    return out


def _stationarity(function: Nonlinearity, z: Vector, slope: Vector) -> tuple[float, float]:
    """How far (z, slope) is from the function's graph, and what that may cost the objective."""
    z_scale, slope_scale = 1 + largest(z), 1 + largest(slope)
    step = z_scale / slope_scale
    moved = _prox(function, z + step * slope, step)
    miss = z - moved
    exact_slope = slope + miss / step
    young = function._value(z) - function._value(moved) - float(exact_slope @ miss)
    gap = abs(young) + abs(float(miss @ z)) / step
    return largest(miss) / z_scale, gap
