"""The optimality check for cone programs.

A violation is the vector from the nearest point of the cone. Each of its entries is divided by
that row's own scale, and the worst cone's length counts, so a huge entry of b excuses no other.
"""

import numpy as np

from sigflow._inputs import AnyMatrix
from sigflow._jit import Vector
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.conic import certificates
from sigflow.checks.conic.region import ConicRegion
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.problems.base import Assessment, Residuals

_CANCELLATION = 1e-3  # the share of a sum's terms, by size, that counts towards its scale
_ROW_ROUNDING, _COLUMN_ROUNDING = 1e-9, 1e-5  # the share that counts even beyond the data's size
_SENSITIVITY = 10.0  # the objective may owe this many tolerances to violated constraints


class ConicCheck(OptimalityCheck):
    """Judges answers to: minimise ½ xᵀP x + cᵀx + offset over a conic region."""

    def __init__(
        self, region: ConicRegion, c: Vector, P: "AnyMatrix | None", offset: float
    ) -> None:
        self._region, self._c, self._offset = region, c, offset
        self._P = None if P is None else as_stored(P)
        self._cost_unit = min(1.0, largest(c)) if P is None and c.any() else 1.0
        self._row_floor = np.minimum(region.row_units, 1.0) + np.abs(region.b)
        self._column_floor = np.minimum(region.column_units, self._cost_unit)

    def assess(self, x: Vector, y: Vector) -> Assessment:
        region = self._region
        x, y = region.cones.nearest(x), region.row_cones.nearest_dual(y)
        activity, activity_sizes = np.empty((2, len(y)))
        region.A.sum_terms(x, activity, activity_sizes)
        priced, priced_sizes = np.empty((2, len(x)))
        region.A.sum_terms_transposed(y, priced, priced_sizes)
        gradient = self._c
        if self._P is not None:
            slope, slope_sizes = np.empty((2, len(x)))
            self._P.sum_terms(x, slope, slope_sizes)
            gradient = gradient + slope
            priced_sizes += slope_sizes
        objective = float((self._c + gradient) @ x) / 2
        slack, reduced_costs = activity - region.b, gradient - priced

        primal, row_doubt = _judge(
            region.row_cones,
            slack - region.row_cones.nearest(slack),
            _scales(self._row_floor, activity_sizes, 1 + largest(region.b), _ROW_ROUNDING),
            y,
        )
        cost_cap = 1 + max(largest(self._c), largest(gradient - self._c))
        dual, column_doubt = _judge(
            region.cones,
            region.cones.nearest(-reduced_costs),
            _scales(self._column_floor + abs(gradient), priced_sizes, cost_cap, _COLUMN_ROUNDING),
            x,
        )
        # A constant in the objective must not make the test easier.
        size = self._cost_unit + min(abs(objective), abs(objective + self._offset))
        difference = abs(float(y @ slack + x @ reduced_costs))
        gap = max(difference, (row_doubt + column_doubt) / _SENSITIVITY) / size
        if not np.isfinite(objective + activity_sizes.sum() + priced_sizes.sum()):
            primal = dual = gap = np.inf
        residuals = Residuals(primal, dual, gap)
        return Assessment(x, y, objective + self._offset, reduced_costs, residuals)

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        return certificates.infeasibility_certificate(self._region, y)

    def improving_ray(self, direction: Vector) -> Vector | None:
        return certificates.improving_ray(self._region, self._c, self._P, direction)


def _scales(floors: Vector, terms: Vector, cap: float, rounding: float) -> Vector:
    """Each sum's own scale, held to the whole problem's as far as its rounding allows."""
    return np.minimum(floors + _CANCELLATION * terms, cap + rounding * terms)


def _judge(
    cones: ConeProduct, violation: Vector, scales: Vector, prices: Vector
) -> tuple[float, float]:
    """The worst cone's relative violation, and what the violations may be worth."""
    worst = np.sqrt(largest(cones.sums((violation / scales) ** 2)))
    return float(worst), float(np.abs(cones.sums(prices * violation)).sum())
