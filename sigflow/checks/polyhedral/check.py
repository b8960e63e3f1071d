"""The optimality check for linear and quadratic programs.

Each row and column is judged on its own scale, and never more loosely than on the whole
problem's, so a huge bound or cost in one place excuses nothing in another.
"""

import numpy as np

from sigflow._inputs import AnyMatrix
from sigflow._jit import Vector, kernel
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.polyhedral import certificates
from sigflow.checks.polyhedral.region import Polyhedron
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.linear import clip
from sigflow.problems.base import Assessment, Residuals

_CANCELLATION = 1e-3  # the share of a sum's terms, by size, that counts towards its scale
_FAR = 1e4  # a bound this many times larger than the value says nothing about the gap
_SENSITIVITY = 10.0  # the objective may owe this many tolerances to violated constraints


class PolyhedralCheck(OptimalityCheck):
    """Judges answers to: minimise ½ xᵀP x + cᵀx + offset over a polyhedron."""

    def __init__(self, region: Polyhedron, c: Vector, P: "AnyMatrix | None", offset: float) -> None:
        self._region, self._c, self._offset = region, c, offset
        self._P = None if P is None else as_stored(P)
        self._largest_cost = largest(c)
        self._has_objective = self._largest_cost > 0 or P is not None
        self._cost_unit = min(1.0, self._largest_cost) if P is None and self._has_objective else 1.0
        self._row_floor = np.minimum(region.row_units, 1.0)
        self._column_floor = np.minimum(region.column_units, self._cost_unit)

    def assess(self, x: Vector, y: Vector) -> Assessment:
        region = self._region
        x = np.clip(x, region.lower, region.upper)
        y = certificates.usable_multipliers(y, region.row_lower, region.row_upper)
        if not self._has_objective:
            y[:] = 0.0
        activity, activity_sizes = np.empty((2, len(y)))
        region.A.sum_terms(x, activity, activity_sizes)
        priced, priced_sizes = np.empty((2, len(x)))
        region.A.sum_terms_transposed(y, priced, priced_sizes)
        gradient, objective, cost_cap = self._c, float(self._c @ x), 1 + self._largest_cost
        if self._P is not None:
            slope, slope_sizes = np.empty((2, len(x)))
            self._P.sum_terms(x, slope, slope_sizes)
            gradient, objective = gradient + slope, objective + float(slope @ x) / 2
            priced_sizes += slope_sizes
            cost_cap += largest(slope)
        reduced_costs = gradient - priced

        row_scales = self._row_floor + _CANCELLATION * activity_sizes
        primal, row_gap, row_doubt = _judge_rows(
            activity, y, region.row_lower, region.row_upper, row_scales, 1 + region.largest_bound
        )
        column_scales = self._column_floor + np.abs(gradient) + _CANCELLATION * priced_sizes
        dual, column_gap, column_doubt = _judge_columns(
            x, reduced_costs, region.lower, region.upper, np.minimum(column_scales, cost_cap)
        )
        # A constant in the objective must not make the test easier.
        size = self._cost_unit + min(abs(objective), abs(objective + self._offset))
        gap = max(abs(row_gap + column_gap), (row_doubt + column_doubt) / _SENSITIVITY) / size
        if not np.isfinite(objective + activity_sizes.sum() + priced_sizes.sum()):
            primal = dual = gap = np.inf
        return Assessment(
            x, y, objective + self._offset, reduced_costs, Residuals(primal, dual, gap)
        )

    def contradiction(self) -> Vector | None:
        return certificates.contradiction(self._region)

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        return certificates.infeasibility_certificate(self._region, y)

    def improving_ray(self, direction: Vector) -> Vector | None:
        return certificates.improving_ray(self._region, self._c, self._P, direction)


@kernel
def _judge_rows(
    activity: Vector, y: Vector, lower: Vector, upper: Vector, scales: Vector, cap: float
) -> tuple[float, float, float]:
    """The worst relative violation, the rows' share of the gap, and Σ |y| |violation|."""
    worst = gap = doubt = 0.0
    for i in range(len(y)):
        nearest = clip(activity[i], lower[i], upper[i])
        violation = abs(activity[i] - nearest)
        worst = max(worst, violation / min(scales[i] + abs(nearest), cap))
        doubt += abs(y[i]) * violation
        if y[i] != 0:
            gap += y[i] * (activity[i] - (lower[i] if y[i] > 0 else upper[i]))
    return worst, gap, doubt


@kernel
def _judge_columns(
    x: Vector, reduced_costs: Vector, lower: Vector, upper: Vector, scales: Vector
) -> tuple[float, float, float]:
    """The worst reduced cost that no bound bears, the gap's share, and Σ |x| |such costs|."""
    worst = gap = doubt = 0.0
    for j in range(len(x)):
        cost = reduced_costs[j]
        bound = lower[j] if cost > 0 else upper[j]
        is_rounding = abs(bound) > _FAR * (1 + abs(x[j])) and abs(cost) < 1e-9 * scales[j]
        if abs(bound) == np.inf or is_rounding:
            worst = max(worst, abs(cost) / scales[j])
            gap += cost * x[j]
            doubt += abs(cost * x[j])
        else:
            gap += cost * (x[j] - bound)
    return worst, gap, doubt
