"""The optimality check that linear, quadratic and cone programs share.

It is compiled, and works in arrays that it keeps. One check is a pass over P and two over A.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.scales import ROUNDING, Scales
from sigflow.checks.units import Units
from sigflow.linalg.maps import DenseMatrix, SparseMatrix, StoredMatrix, as_stored
from sigflow.problems.base import Assessment, Residuals

_SENSITIVITY = 10.0  # the objective may owe this many tolerances to violated constraints


class ProgramCheck(Record, OptimalityCheck):
    """Judges answers to: minimise ½ xᵀP x + cᵀx + offset, with x and A x in convex sets.

    A subclass knows the sets. `measure` leaves what it finds in `x`, `y`, `reduced_costs`,
    `objective`, `primal`, `dual` and `gap`, until the next call.

    Attributes:
        lower, upper: The bounds of the ports, which are the variables and then the rows.
        values, slopes: For the ports, (x, A x) and (reduced costs, y).
        terms: For the ports, Σ |aᵢⱼ yᵢ| and Σ |aᵢⱼ xⱼ|.
        bend, bend_terms: P x and |P| |x|.
        is_compiled: Whether `measure` works. For a matrix on other machines only `assess` does.
    """

    c: Vector
    offset: float
    lower: Vector
    upper: Vector
    scales: Scales
    is_curved: bool
    times_A: Callable[[Vector, Vector, Vector], None]
    times_A_transposed: Callable[[Vector, Vector, Vector], None]
    times_P: Callable[[Vector, Vector, Vector], None]

    values: Vector
    slopes: Vector
    terms: Vector
    bend: Vector
    bend_terms: Vector

    x: Vector
    y: Vector
    reduced_costs: Vector
    objective: float
    primal: float
    dual: float
    gap: float

    def __init__(self, A: StoredMatrix, P: Any, units: Units) -> None:
        columns = A.columns
        self.A, self.P = A, None if P is None else as_stored(P)
        ports = np.zeros((5, len(units.sizes)))
        self.lower, self.upper, self.values, self.slopes, self.terms = ports
        self.c, self.bend, self.bend_terms, diagonal = np.zeros((4, columns))
        self.x = self.values[:columns]
        self.reduced_costs, self.y = self.slopes[:columns], self.slopes[columns:]
        self.is_compiled = isinstance(A, DenseMatrix | SparseMatrix)
        if self.is_compiled:
            self.times_A, self.times_A_transposed = A.sum_terms, A.sum_terms_transposed
        if self.P is not None:
            self.is_curved, self.times_P = True, self.P.sum_terms
            np.maximum(self.P.diagonal(), 0.0, out=diagonal)
        self.scales = Scales(units, diagonal)

    @kernel
    def measure(self, x: Vector, y: Vector) -> float:
        """The worst residual of a primal and dual point. NaN counts as infinite."""
        columns = len(x)
        self._admit(x, y)
        self.times_A(self.x, self.values[columns:], self.terms[columns:])
        self.times_A_transposed(self.y, self.reduced_costs, self.terms[:columns])
        return self._judge()

    def assess(self, x: Vector, y: Vector) -> Assessment:
        columns = len(self.c)
        x, y = np.ascontiguousarray(x, float), np.ascontiguousarray(y, float)
        if x.shape != self.x.shape or y.shape != self.y.shape:
            raise ValueError(f"a point of sizes {x.shape} and {y.shape} does not fit the problem")
        if self.is_compiled:
            self.measure(x, y)
        else:
            self._admit(x, y)
            self.A.sum_terms(self.x, self.values[columns:], self.terms[columns:])
            self.A.sum_terms_transposed(self.y, self.reduced_costs, self.terms[:columns])
            self._judge()
        return self.assessment()

    @kernel
    def summarize(self, out: Vector) -> None:
        """Write the objective and the residuals that the last `measure` found."""
        out[0], out[1], out[2], out[3] = self.objective, self.primal, self.dual, self.gap

    def assessment(self) -> Assessment:
        """A copy of what the last `measure` found."""
        residuals = Residuals(self.primal, self.dual, self.gap)
        return Assessment(
            self.x.copy(), self.y.copy(), self.objective, self.reduced_costs.copy(), residuals
        )

    @abstractmethod
    def _admit(self, x: Vector, y: Vector) -> None:
        """Kernel: keep the nearest x within its own set, and the nearest y of the right signs."""

    @abstractmethod
    def _find_violations(self) -> tuple[float, float, float]:
        """Kernel: set `primal` and `dual`, and return three amounts of the objective.

        They are the sum over the ports of slope × distance from the bound that bears it; xᵀr for
        the reduced costs r that no bound bears; and what all the violations may be worth.
        """

    @kernel
    def _judge(self) -> float:
        """Go on from A x, and from Aᵀy, which stands in the place of the reduced costs."""
        x, scales = self.x, self.scales
        if self.is_curved:
            self.times_P(x, self.bend, self.bend_terms)
        objective = terms = 0.0
        for j in range(len(x)):
            self.reduced_costs[j] = self.c[j] + self.bend[j] - self.reduced_costs[j]
            objective += (self.c[j] + self.bend[j] / 2) * x[j]
            terms += (abs(self.c[j]) + abs(self.bend[j])) * abs(x[j])
        self.objective = objective + self.offset
        scales.observe(self.values, self.y, self.bend, terms)
        slackness, unborne, doubt = self._find_violations()

        # A constant in the objective must not make the test easier, and nor must a far origin.
        size = scales.objective + min(abs(objective), abs(self.objective))
        gap = max(abs(slackness + unborne), doubt / _SENSITIVITY)
        gap = max(gap - _SENSITIVITY * ROUNDING * min(abs(self.offset), abs(objective)), 0.0) / size
        variation, rounding = self._variation()
        self.gap = max(gap, (abs(slackness) - rounding) / (scales.objective + variation))
        for k in range(len(self.terms)):
            terms += self.terms[k]
        if not terms + self.primal + self.dual + abs(slackness) < np.inf:
            self.primal = self.dual = self.gap = np.inf
        return max(self.primal, self.dual, self.gap)

    @kernel
    def _variation(self) -> tuple[float, float]:
        """How much the objective changes over the reach of x, and over its rounding."""
        variation = terms = 0.0
        for j in range(len(self.x)):
            reach, slope = self.scales.reach(j), abs(self.c[j] + self.bend[j])
            variation += (slope + self.scales.diagonal[j] * reach) * reach
            terms += slope * abs(self.x[j])
        return variation, _SENSITIVITY * ROUNDING * terms

    @kernel
    def _row_miss(self, port: int, violation: float, bound: float, allowance: float) -> float:
        """A violation, relative to its row's scale plus `allowance` times the row's terms."""
        scale, rounding = self.scales.of_row(port, abs(bound), self.terms[port])
        return float(max(abs(violation) - rounding, 0.0) / (scale + allowance * self.terms[port]))

    @kernel
    def _column_miss(self, j: int, violation: float, allowance: float) -> float:
        gradient, terms, bend_terms = self.c[j] + self.bend[j], self.terms[j], self.bend_terms[j]
        scale, rounding = self.scales.of_column(j, gradient, terms, bend_terms)
        return float(max(abs(violation) - rounding, 0.0) / (scale + allowance * terms))
