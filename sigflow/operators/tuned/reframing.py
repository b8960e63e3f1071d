"""The default solver, run in variables that suit it where the user's would cost it its digits.

Scaling cannot mend two things. One is a far origin, which the data gives away. The other is a
rotated cone 2 z₀ z₁ ≥ ‖w‖² whose z₀ and z₁ end up far apart, as the square of a large number does.
That shows only once the solver has run. The cone is the same for z₀ / λ and λ z₁, so the solver
starts again with the λ that evens them out.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Integers, Vector
from sigflow.nonlinearities.cones import RotatedCone
from sigflow.operators.base import Estimate, Operator, Proposer
from sigflow.operators.tuned.presolve.origin import far_origin
from sigflow.operators.tuned.schedule import COUNTS, ScatteringLoop
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.base import Assessment, Problem
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import PolyhedralProgram

_LOPSIDED, _MOST_STRETCH = 30.0, 2.0**20
_RESTARTS = 6


def default_solver(problem: Problem, tuning: Tuning) -> Operator:
    """The list of stages, inside a `Reframed` if the problem may need one."""
    if isinstance(problem, (PolyhedralProgram, ConeProgram)):
        origin = far_origin(problem)
        if origin is not None or (isinstance(problem, ConeProgram) and len(_heads(problem))):
            return Reframed(problem, tuning, origin)
    return ScatteringLoop(problem, tuning)


class Reframed(Operator):
    """Solves for (x − origin) / stretch, with each row of A divided by its stretch too."""

    def __init__(
        self, problem: PolyhedralProgram | ConeProgram, tuning: Tuning, origin: Vector | None
    ) -> None:
        rows, columns = problem.shape
        self._problem, self._tuning, self._is_plain = problem, tuning, origin is None
        self._origin = np.zeros(columns) if origin is None else origin
        self._stretch = np.ones(columns + rows)
        self._of_x, self._of_rows = self._stretch[:columns], self._stretch[columns:]
        self._counts = dict.fromkeys(COUNTS, 0)
        self._restarts = _RESTARTS if isinstance(problem, ConeProgram) else 0
        self._inner = ScatteringLoop(self._moved(), tuning)

    def _moved(self) -> Any:
        problem, origin = self._problem, self._origin
        if not origin.any():
            return problem
        P, moves = getattr(problem, "P", None), problem.A @ origin
        c = problem.c if P is None else problem.c + P @ origin
        if isinstance(problem, ConeProgram):
            return problem.replace(c=c, b=problem.b - moves)
        bounds = {"lower": problem.lower - origin, "upper": problem.upper - origin}
        bounds |= {"row_lower": problem.row_lower - moves, "row_upper": problem.row_upper - moves}
        return problem.replace(c=c, **bounds)

    def _stretched(self) -> ConeProgram:
        problem = self._moved()
        left, right = map(scipy.sparse.diags_array, (1 / self._of_rows, self._of_x))
        P = None if problem.P is None else right @ problem.P @ right
        stretched: ConeProgram = problem.replace(
            c=self._of_x * problem.c, b=problem.b / self._of_rows, A=left @ problem.A @ right, P=P
        )
        return stretched

    def _outer(self, estimate: Estimate) -> Estimate:
        return Estimate(
            self._origin + self._of_x * estimate.x,
            estimate.y / self._of_rows,
            [self._of_x * each for each in estimate.x_directions],
            [each / self._of_rows for each in estimate.y_directions],
        )

    def _within(self, point: Assessment) -> Assessment:
        x, y = (point.x - self._origin) / self._of_x, point.y * self._of_rows
        return point._replace(x=x, y=y, reduced_costs=point.reduced_costs * self._of_x)

    def adapt(self, assessment: Assessment) -> None:
        self._inner.adapt(self._within(assessment))
        if self._restarts and self._inner.is_at_last_resort():
            self._restarts = self._restarts - 1 if self._evened_out(assessment) else 0

    def _evened_out(self, point: Assessment) -> bool:
        """Start again with other stretches, unless no rotated cone is lopsided at this point."""
        problem: Any = self._problem
        values = abs(np.append(point.x, problem.A @ point.x - problem.b)) / self._stretch
        slopes = abs(np.append(point.reduced_costs, point.y)) * self._stretch
        pairs = _heads(problem) + np.array([[0], [1]])
        # Where z₀ is the larger, the second multiplier is. Both have a say, as either may be zero.
        shares = sum(
            each / (each.sum(axis=0) + 1e-300) for each in (values[pairs], slopes[pairs[::-1]])
        )
        factors = np.sqrt(np.divide(*(shares + np.full((2, 1), _MOST_STRETCH**-2))))
        is_lopsided = np.maximum(factors, 1 / factors) > _LOPSIDED
        if not is_lopsided.any():
            return False
        factors = np.where(is_lopsided, 2 ** np.round(np.log2(factors)), 1.0)
        self._stretch[pairs] *= [factors, 1 / factors]
        details = self.details()
        self._counts = {name: details[name] for name in COUNTS}
        self._inner, self._is_plain = ScatteringLoop(self._stretched(), self._tuning), False
        return True

    def update(self, problem: Problem) -> bool:
        if not (self._is_plain and isinstance(problem, ConeProgram)):
            return False
        self._problem, self._restarts = problem, _RESTARTS
        return self._inner.update(problem)

    def details(self) -> dict[str, Any]:
        details = self._inner.details()
        return details | {name: details.get(name, 0) + self._counts[name] for name in COUNTS}

    def sweep(self, count: int) -> None:
        self._inner.sweep(count)

    def iterations_to_check(self) -> int:
        return self._inner.iterations_to_check()

    def estimate(self) -> Estimate:
        return self._outer(self._inner.estimate())

    def start_from(self, x: Vector, y: Vector) -> None:
        self._inner.start_from((x - self._origin) / self._of_x, y * self._of_rows)

    def proposer(self) -> Proposer | None:
        return self._inner.proposer() if self._is_plain else None

    def defers_check(self, tol: float) -> bool:
        return self._inner.defers_check(tol)

    def patience(self) -> float:
        return self._inner.patience()

    def note_best(self, assessment: Assessment) -> None:
        self._inner.note_best(self._within(assessment))

    def polish(self, assessment: Assessment) -> Iterable[Estimate]:
        return map(self._outer, self._inner.polish(self._within(assessment)))

    def note_answer(self, assessment: Assessment) -> None:
        self._inner.note_answer(self._within(assessment))


def _heads(problem: ConeProgram) -> Integers:
    """Where each rotated cone starts, among the variables and then the rows."""
    inputs, outputs = problem._sides()
    heads = [side.starts[:-1][side.are(RotatedCone)] for side in (inputs, outputs)]
    return np.append(heads[0], inputs.size + heads[1])
