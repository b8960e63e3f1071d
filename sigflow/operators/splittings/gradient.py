"""The gradient method: x ← x − γ (∇f(x) + ∇g(x))."""

from collections.abc import Callable

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.differentiable import Differentiable, SumSquares
from sigflow.nonlinearities.piecewise import piecewise
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.forward_backward import ForwardBackward
from sigflow.problems.composite import Composite


class Gradient(ForwardBackward):
    """Forward steps on both parts, so the penalty must have a gradient too."""

    cost: Vector
    penalty_slope: Callable[[int, float], float]

    def __init__(self, problem: Composite) -> None:
        super().__init__(problem)
        penalty, size = problem.penalty, len(self.state)
        self.cost = np.zeros(size)
        if not isinstance(penalty, Differentiable):
            simple = piecewise(penalty, size)
            if simple is None or not simple.is_quadratic:
                raise InputError(
                    f"gradient needs every part's gradient, and penalty ({penalty.label}) has "
                    "only a prox; use forward-backward"
                )
            penalty, self.cost = SumSquares(simple.l2).sized(size), np.array(simple.cost)
        self.penalty_slope, self._curvatures = penalty.slope_at, penalty.curvature_bound()

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.gradient.fill(start, stop, self.state, change, worker)
        for i in range(start, stop):
            slope = change[i - start] + self.penalty_slope(i, self.state[i]) + self.cost[i]
            change[i - start] = -self.steps[i] * slope

    def choose_steps(self, plan: Plan) -> None:
        super().choose_steps(plan)
        self.steps = 1 / (1 / self.steps + self._curvatures)
