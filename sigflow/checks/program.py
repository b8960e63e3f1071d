"""The optimality check that linear, quadratic and cone programs share.

It is compiled, and works in arrays that it keeps. One check is a pass over P and two over A.
"""

import operator
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sigflow._jit import Matrix, Record, Vector, kernel
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.far_origin import SecondLook
from sigflow.checks.scales import ROUNDING, Scales
from sigflow.checks.units import Units
from sigflow.linalg.crew import ENTRIES_OF_A_THREAD, share_out
from sigflow.linalg.maps import DenseMatrix, SparseMatrix, StoredMatrix, compacted
from sigflow.problems.base import Assessment, Problem, Residuals

_SENSITIVITY = 10.0  # the objective may owe this many tolerances to violated constraints
_SHARED = 4 * ENTRIES_OF_A_THREAD  # entries, from which the two passes run side by side
_HOPELESS = 1e-3  # a leak, in balanced units, that no tidying of a proof will stop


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
    scratch: Matrix

    x: Vector
    y: Vector
    reduced_costs: Vector
    objective: float
    primal: float
    dual: float
    gap: float

    _problem: Problem
    second_look: SecondLook | None = None

    def __init__(self, A: StoredMatrix, P: Any, units: Units) -> None:
        columns = A.columns
        self.A, self.P = A, None if P is None else compacted(P)
        ports = np.zeros((8, len(units.sizes)))
        self.lower, self.upper, self.values, self.slopes, self.terms = ports[:5]
        self.scratch = ports[5:]
        self.c, self.bend, self.bend_terms, diagonal = np.zeros((4, columns))
        self.x = self.values[:columns]
        self.reduced_costs, self.y = self.slopes[:columns], self.slopes[columns:]
        self.is_compiled = isinstance(A, DenseMatrix | SparseMatrix)
        if self.is_compiled:
            self.times_A, self.times_A_transposed = A.sum_terms, A.sum_terms_transposed
        if self.P is not None:
            self.is_curved, self.times_P = True, self.P.sum_terms
            diagonal = abs(self.P.diagonal())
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
        x, y = _as_point(x, self.x), _as_point(y, self.y)
        if self.is_compiled and self.A.size < _SHARED:
            self.measure(x, y)
            return self.assessment()
        self._admit(x, y)
        passes = (
            lambda: self.A.sum_terms(self.x, self.values[columns:], self.terms[columns:]),
            lambda: self.A.sum_terms_transposed(self.y, self.reduced_costs, self.terms[:columns]),
        )
        share_out(operator.call, passes, self.A.size if self.is_compiled else 0)
        self._judge()
        return self.assessment()

    @kernel
    def summarize(self, out: Vector) -> None:
        """Write the objective and the residuals that the last `measure` found."""
        out[0], out[1], out[2], out[3] = self.objective, self.primal, self.dual, self.gap

    def confirm(self, assessment: Assessment, tol: float) -> Assessment:
        look = self.second_look
        return assessment if look is None else look.at(self._problem, assessment, tol)

    def assessment(self) -> Assessment:
        """A copy of what the last `measure` found."""
        residuals = Residuals(self.primal, self.dual, self.gap)
        return Assessment(
            self.x.copy(), self.y.copy(), self.objective, self.reduced_costs.copy(), residuals
        )

    @kernel
    def may_prove_infeasibility(self, y: Vector) -> bool:
        """A cheap screen: if False, `infeasibility_certificate` would give None."""
        columns, slopes, leaks = len(self.x), self.scratch[0], self.scratch[1]
        for i in range(len(y)):
            leaks[columns + i] = -y[i]
        self._recede(leaks[columns:], columns)
        for i in range(len(y)):
            slopes[columns + i] = y[i] + leaks[columns + i]
        self.times_A_transposed(slopes[columns:], leaks[:columns], self.scratch[2, :columns])
        for j in range(columns):
            slopes[j] = -leaks[j]
        margin = 0.0
        for k in range(len(slopes)):
            bound = self.lower[k] if slopes[k] > 0 else self.upper[k]
            margin += slopes[k] * bound if abs(bound) < np.inf else 0.0
        if not margin > 0:
            return False
        self._recede(leaks[:columns], 0)
        return self._leaks_little(slopes[columns:], columns, leaks[:columns], 0)

    @kernel
    def may_be_a_ray(self, direction: Vector) -> bool:
        """A cheap screen: if False, `improving_ray` would give None."""
        columns, moves, leaks = len(self.x), self.scratch[0], self.scratch[1]
        for j in range(columns):
            moves[j] = direction[j]
        self._recede(moves[:columns], 0)
        cost = 0.0
        for j in range(columns):
            cost += self.c[j] * moves[j]
        if not cost < 0:
            return False
        self.times_A(moves[:columns], moves[columns:], self.scratch[2, columns:])
        for k in range(columns, len(moves)):
            leaks[k] = moves[k]
        self._recede(leaks[columns:], columns)
        for k in range(columns, len(moves)):
            leaks[k] -= moves[k]
        return self._leaks_little(moves[:columns], 0, leaks[columns:], columns)

    @kernel
    def _leaks_little(self, proof: Vector, first: int, leaks: Vector, first_leak: int) -> bool:
        units, terms, size = self.scales.units, self.scratch[2], 0.0
        for k in range(len(proof)):
            size = max(size, abs(proof[k]) * units[first + k])
        for k in range(first_leak, first_leak + len(leaks)):
            if abs(leaks[k - first_leak]) > _HOPELESS * (size * units[k] + terms[k]):
                return False
        return True

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        y = _as_point(y, self.y)
        is_hopeless = self.is_compiled and not self.may_prove_infeasibility(y)
        return None if is_hopeless else self._proof_from(y)

    def improving_ray(self, direction: Vector) -> Vector | None:
        direction = _as_point(direction, self.x)
        is_hopeless = self.is_compiled and not self.may_be_a_ray(direction)
        return None if is_hopeless else self._ray_from(direction)

    @abstractmethod
    def _proof_from(self, y: Vector) -> Vector | None: ...

    @abstractmethod
    def _ray_from(self, direction: Vector) -> Vector | None: ...

    @abstractmethod
    def _recede(self, moves: Vector, first: int) -> None:
        """Kernel: project the moves of all the variables, or of all the rows, whose first port is
        given, on the directions that their sets never stop."""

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
        scales.observe(self.values, self.lower, self.upper, self.y, self.bend, terms)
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


def _as_point(given: Vector, like: Vector) -> Vector:
    """Kernels test no index, so the size must be right."""
    point = np.ascontiguousarray(given, float)
    if point.shape != like.shape:
        raise ValueError(f"a vector of shape {point.shape} was given for {len(like)} entries")
    return point
