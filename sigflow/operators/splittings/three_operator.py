"""Three-operator splitting (Davis and Yin, 2017) of f + g + h.

x = prox_g(z), then z ← z + prox_h(2 x − z − γ ∇f(x)) − x.
"""

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Integers, Matrix, Vector, kernel
from sigflow.nonlinearities.linear import Free
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.backward_forward import BackwardForward
from sigflow.operators.splittings.parts.composite import is_identity
from sigflow.operators.splittings.parts.oracles import BlockProx
from sigflow.operators.splittings.parts.steps import gradient_steps
from sigflow.problems.composite import Composite


class ThreeOperator(BackwardForward):
    """A block holds whole groups of h, whose prox needs the gradient on all that it couples."""

    outer: BlockProx
    outer_images: Matrix

    def __init__(self, problem: Composite) -> None:
        super().__init__(problem)
        rows, size = problem.A.shape
        if rows and not is_identity(problem.A):
            raise InputError(
                f"three-operator needs a prox of x itself, and outer ({problem.outer.label}) is a "
                "function of A x; use pds or graph"
            )
        self.outer = BlockProx(problem.outer if rows else Free().sized(size), size)
        self.outer_images = np.zeros((1, size))

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        point, image = self.points[worker], self.outer_images[worker]
        x = self.backward(start, stop, change, worker)
        for i in range(start, stop):
            point[i] = 2 * x[i] - self.state[i] - self.steps[i] * change[i - start]
        self.outer.fill(start, stop, point, self.steps, image)
        for i in range(start, stop):
            change[i - start] = image[i] - x[i]

    def prepare(self, plan: Plan) -> None:
        self.outer_images = np.zeros((plan.workers, len(self.state)))
        super().prepare(plan)

    def choose_steps(self, plan: Plan) -> None:
        separable = self.penalty.separable and self.outer.separable
        self.steps = gradient_steps(self.problem.smooth, None, diagonal=separable)

    def solution(self) -> tuple[Vector, Vector]:
        x, gradient = self.penalty.whole(self.state, self.steps), np.empty(len(self.state))
        self.gradient.fill_afresh(0, len(x), x, gradient, 0)
        point = 2 * x - self.state - self.steps * gradient
        y = (self.outer.whole(point, self.steps) - point) / self.steps
        return x, y[: self.problem.A.shape[0]]

    def boundaries(self) -> Integers:
        return self.outer.boundaries()

    def preferred_block_size(self, workers: int) -> int:
        if self.outer.separable:
            return super().preferred_block_size(workers)
        return self.equal_share(workers)
