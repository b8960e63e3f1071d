"""The default solver, run in variables that suit it where the user's would cost it its digits.

Scaling cannot mend two things. One is a far origin, which the data gives away. The other is a cone
whose entries end up far apart. That shows only once the solver has run, so it then starts again
with the `Stretching` that evens them out.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sigflow._jit import Vector
from sigflow.operators.base import Estimate, Operator, Proposer
from sigflow.operators.tuned.schedule import COUNTS, ScatteringLoop
from sigflow.operators.tuned.stretching import Stretching, can_stretch
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.base import Assessment, Problem
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import PolyhedralProgram
from sigflow.problems.origin import far_origin, moved

_RESTARTS = 6


def default_solver(problem: Problem, tuning: Tuning) -> Operator:
    """The list of stages, inside a `Reframed` if the problem may need one."""
    if isinstance(problem, (PolyhedralProgram, ConeProgram)):
        origin = far_origin(problem)
        if origin is not None or (isinstance(problem, ConeProgram) and can_stretch(problem)):
            return Reframed(problem, tuning, origin)
    return ScatteringLoop(problem, tuning)


class Reframed(Operator):
    """Solves for x − origin, which is stretched if need be, as are the rows."""

    _stretching: Stretching | None = None
    _best: Assessment | None = None  # since the last start

    def __init__(
        self, problem: PolyhedralProgram | ConeProgram, tuning: Tuning, origin: Vector | None
    ) -> None:
        self._problem, self._tuning, self._is_plain = problem, tuning, origin is None
        self._origin = np.zeros(problem.shape[1]) if origin is None else origin
        self._counts = dict.fromkeys(COUNTS, 0)
        self._restarts = _RESTARTS if isinstance(problem, ConeProgram) else 0
        self._inner = ScatteringLoop(self._moved(), tuning)

    def _moved(self) -> Any:
        return moved(self._problem, self._origin) if self._origin.any() else self._problem

    def _stretch(self, stretching: Stretching) -> ConeProgram:
        problem, columns = self._moved(), len(self._origin)
        self._stretching, outwards, inwards = stretching, stretching.outwards, stretching.inwards
        self._x_out, self._x_in = outwards[:columns, :columns], inwards[:columns, :columns]
        self._y_out, self._y_in = inwards[columns:, columns:].T, outwards[columns:, columns:].T
        left, right = self._y_out.T, self._x_out
        P = None if problem.P is None else right.T @ problem.P @ right
        stretched: ConeProgram = problem.replace(
            c=right.T @ problem.c, b=left @ problem.b, A=left @ problem.A @ right, P=P
        )
        return stretched

    def _outer(self, estimate: Estimate) -> Estimate:
        if self._stretching is not None:
            estimate = Estimate(
                self._x_out @ estimate.x,
                self._y_out @ estimate.y,
                [self._x_out @ each for each in estimate.x_directions],
                [self._y_out @ each for each in estimate.y_directions],
            )
        return estimate._replace(x=self._origin + estimate.x)

    def _inner_point(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        x = x - self._origin
        return (x, y) if self._stretching is None else (self._x_in @ x, self._y_in @ y)

    def _within(self, point: Assessment) -> Assessment:
        (x, y), slopes = self._inner_point(point.x, point.y), point.reduced_costs
        slopes = slopes if self._stretching is None else self._x_out.T @ slopes
        return point._replace(x=x, y=y, reduced_costs=slopes)

    def adapt(self, assessment: Assessment) -> None:
        self._inner.adapt(self._within(assessment))
        best = self._keep_best(assessment)
        if self._restarts and self._inner.is_at_last_resort():
            is_restarted = self._evened_out(best) or self._evened_out(assessment)
            self._restarts = self._restarts - 1 if is_restarted else 0

    def _keep_best(self, point: Assessment) -> Assessment:
        if self._best is None or point.residuals.worst < self._best.residuals.worst:
            self._best = point
        return self._best

    def _evened_out(self, point: Assessment) -> bool:
        """Start again with other stretches, unless no cone is lopsided at this point."""
        stretching = self._stretching or Stretching(self._moved())
        if not stretching.even_out(point.x - self._origin, np.append(point.reduced_costs, point.y)):
            return False
        details = self.details()
        self._counts = {name: details[name] for name in COUNTS}
        self._inner = ScatteringLoop(self._stretch(stretching), self._tuning)
        self._is_plain, self._best = False, None
        return True

    def update(self, problem: Problem) -> bool:
        if not (self._is_plain and isinstance(problem, ConeProgram)):
            return False
        self._problem, self._restarts, self._best = problem, _RESTARTS, None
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
        self._inner.start_from(*self._inner_point(x, y))

    def proposer(self) -> Proposer | None:
        return self._inner.proposer() if self._is_plain else None

    def defers_check(self, tol: float) -> bool:
        return self._inner.defers_check(tol)

    def patience(self) -> float:
        return self._inner.patience()

    def note_best(self, assessment: Assessment) -> None:
        self._keep_best(assessment)
        self._inner.note_best(self._within(assessment))

    def polish(self, assessment: Assessment) -> Iterable[Estimate]:
        return map(self._outer, self._inner.polish(self._within(assessment)))

    def note_answer(self, assessment: Assessment) -> None:
        self._inner.note_answer(self._within(assessment))
