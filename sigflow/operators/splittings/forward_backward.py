"""Forward-backward splitting: x ← prox_g(x − γ ∇f(x))."""

from sigflow._jit import Integers, Vector, kernel
from sigflow.operators.splittings.parts.composite import CompositeSplitting


class ForwardBackward(CompositeSplitting):
    """With blocks of one entry, this is proximal coordinate descent."""

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.gradient.fill(start, stop, self.state, change, worker)
        self.descend(start, stop, change, worker)

    @kernel
    def descend(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """Turn a slope into prox_g(x − γ slope) − x."""
        x, point, image = self.state, self.points[worker], self.images[worker]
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

    def boundaries(self) -> Integers:
        return self.penalty.boundaries()

    def preferred_block_size(self, workers: int) -> int:
        return self.light_share() if self.penalty.separable else self.equal_share(8 * workers)
