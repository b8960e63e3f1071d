"""The method of multipliers, which lets working sets take least squares subject to A x = b."""

from typing import Any

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow.linalg.maps import as_stored, stack_rows
from sigflow.nonlinearities.conjugates import ratio
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.losses import Loss
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.working_set.newton import WorkingSetNewton
from sigflow.problems.base import Assessment
from sigflow.problems.composite import Composite

_FIRST_STIFFNESS = 0.1  # the equations' share of the curvature, beside the samples'
_MOST_STIFFNESS = 1e6
_ENOUGH = 0.25  # an update should leave no more than this share of the violation


class Multipliers(Operator):
    """Each equation becomes one more sample, ½ ρ (aᵀx − b − y/ρ)², and then y ← y − ρ (aᵀx − b)."""

    def __init__(self, problem: Composite, seed: int) -> None:
        smooth, A = problem.smooth, problem.A
        if problem.b is None:
            raise InputError(
                f"working-set cannot take outer ({problem.outer.label}); use pds or graph"
            )
        if not (isinstance(smooth, Loss) and isinstance(smooth.function, SumSquares)):
            raise InputError(
                f"working-set takes A x = b only with a square loss, and smooth is {smooth.label}; "
                "use pds, bcu or graph"
            )
        self._squares, self._b = smooth.function, problem.b
        self._columns = as_stored(stack_rows(smooth.columns.array.T, A).T)
        curvatures = smooth.coordinate_lipschitz()
        squares: Any = A * A
        # At this ρ, a row adds as much curvature to its variables as they have, on the whole.
        units = ratio((squares != 0) @ np.ones(len(curvatures)), squares @ ratio(1.0, curvatures))
        self._units = np.where(units > 0, units, 1.0) / len(units)
        self._stiffness, self._violation, self._is_behind = _FIRST_STIFFNESS, np.inf, False
        self._y, self._before = np.zeros((2, len(units)))
        self._inner = WorkingSetNewton(self._augmented(), problem.penalty, seed)

    def _augmented(self) -> Loss:
        rho, squares = self._stiffness * self._units, self._squares
        weights, centers = (
            np.append(squares.weight, rho),
            np.append(squares.center, self._b + self._y / rho),
        )
        return Loss.trusting(self._columns, SumSquares(weights, centers))

    def sweep(self, count: int) -> None:
        for _ in range(count):
            self._inner.sweep(1)
            self._before = self._y
            miss = self._inner.product[-len(self._b) :] - self._b
            self._y = self._y - self._stiffness * self._units * miss
            violation = float(np.sqrt(self._units @ miss**2))
            if self._inner.is_settled and self._is_behind and violation > _ENOUGH * self._violation:
                self._stiffness = min(4 * self._stiffness, _MOST_STIFFNESS)
            self._violation = violation
            self._inner.take(self._augmented())

    @property
    def work(self) -> float:
        return self._inner.work

    def adapt(self, assessment: Assessment) -> None:
        self._is_behind = assessment.residuals.primal > 10 * assessment.residuals.dual

    def estimate(self) -> Estimate:
        return self._inner.estimate()._replace(y=self._y, y_directions=[self._y - self._before])

    def start_from(self, x: Vector, y: Vector) -> None:
        self._y = self._before = y[: len(self._b)].copy()
        self._inner.take(self._augmented())
        self._inner.start_from(x, y)

    def iterations_to_check(self) -> int:
        return 1

    def details(self) -> dict[str, Any]:
        return self._inner.details()
