"""The proximal point algorithm: x ← prox(x), with one prox for the whole objective."""

from collections.abc import Callable

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Integers, Vector, kernel
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.piecewise import Piecewise, piecewise
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.forward_backward import ForwardBackward
from sigflow.operators.splittings.parts.composite import CompositeSplitting
from sigflow.problems.composite import Composite

_STEP = 1e6  # the step, in units of 1/L: a solve costs the same however long it is


class QuadraticProximalPoint(CompositeSplitting):
    """For least squares or a quadratic, whose prox is a linear solve. It is one block."""

    ports: Vector
    projected: Vector
    cost: Vector
    weights: Vector
    project: Callable[[Vector, Vector], None]

    def __init__(self, problem: Composite, penalty: Piecewise) -> None:
        from sigflow.linalg.projectors import projector

        super().__init__(problem)
        smooth, form = problem.smooth, problem.async_form()
        curvatures = smooth.coordinate_lipschitz() + penalty.l2
        self.steps = _STEP / np.where(curvatures > 0, curvatures, 1.0)
        self.weights, self.ports = 1 / self.steps + penalty.l2, np.zeros(len(self.state))
        self.cost = penalty.cost + (smooth.c if isinstance(smooth, Quadratic) else 0.0)
        if isinstance(smooth, Loss) and isinstance(squares := smooth.function, SumSquares):
            least = 1e-14 * (squares.weight.max(initial=0.0) or 1.0)  # a port needs some weight
            self.weights = np.append(self.weights, np.maximum(squares.weight, least))
            self.ports = np.append(self.ports, squares.center)
        self.projected = np.zeros(len(self.ports))
        self.project = projector(form.B, form.quadratic, self.weights).project

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        x = self.state
        for i in range(len(x)):
            self.ports[i] = (x[i] / self.steps[i] - self.cost[i]) / self.weights[i]
        self.project(self.ports, self.projected)
        for i in range(start, stop):
            change[i - start] = self.projected[i] - x[i]

    def choose_steps(self, plan: Plan) -> None:
        """They are part of the factorisation."""

    def boundaries(self) -> Integers:
        return np.array([0, len(self.state)])

    def iterations_to_check(self) -> int:
        return 2


def proximal_point(problem: Composite) -> CompositeSplitting:
    smooth, penalty = problem.smooth, problem.penalty
    is_quadratic = isinstance(smooth, Quadratic)
    if is_quadratic and not smooth.coordinate_lipschitz().any():
        return ForwardBackward(problem)  # a forward step on a linear cost is part of the prox
    if not is_quadratic and not isinstance(getattr(smooth, "function", None), SumSquares):
        raise InputError(
            f"proximal-point needs a prox of the whole objective, and smooth ({smooth.label}) has "
            "only a gradient; use forward-backward"
        )
    simple = piecewise(penalty, smooth.size)
    if simple is None or not simple.is_quadratic:
        raise InputError(
            f"proximal-point needs a prox of the whole objective, and there is none of smooth "
            f"({smooth.label}) plus penalty ({penalty.label}); use forward-backward"
        )
    return QuadraticProximalPoint(problem, simple)
