"""Forward-backward splitting: x ← prox_g(x − γ ∇f(x))."""

from sigflow._jit import Integers, Vector, kernel
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.parts.composite import Splitting
from sigflow.operators.splittings.parts.steps import gradient_steps


class ForwardBackward(Splitting):
    """With blocks of one entry, this is proximal coordinate descent."""

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        x, point, image = self.state, self.points[worker], self.images[worker]
        self.gradient.fill(start, stop, x, change, worker)
        for i in range(start, stop):
            point[i] = x[i] - self.steps[i] * change[i - start]
        self.penalty.fill(start, stop, point, self.steps, image)
        for i in range(start, stop):
            change[i - start] = image[i] - x[i]

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        for i in range(start, stop):
            if change[i - start] != 0:  # a write would take the cache line from other workers
                self.state[i] += change[i - start]
        self.gradient.note(start, stop, change, worker)

    def choose_steps(self, plan: Plan) -> None:
        self.steps = gradient_steps(self.problem.smooth, plan, diagonal=self.penalty.separable)

    def boundaries(self) -> Integers:
        return self.penalty.boundaries(len(self.state))

    def preferred_block_size(self, workers: int) -> int:
        return self.light_share() if self.penalty.separable else self.equal_share(8 * workers)
