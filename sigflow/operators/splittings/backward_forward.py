"""Backward-forward splitting: x = prox_g(z), then z ← x − γ ∇f(x)."""

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.parts.composite import CompositeSplitting
from sigflow.operators.splittings.parts.steps import gradient_steps
from sigflow.problems.composite import Composite


class BackwardForward(CompositeSplitting):
    """The prox comes first, so blocks may cut across a penalty that couples its entries."""

    x: Vector  # prox_g(z), kept in step if g is separable

    def __init__(self, problem: Composite) -> None:
        super().__init__(problem)
        self.x = np.zeros(len(self.state))

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        x = self.backward(start, stop, change, worker)
        for i in range(start, stop):
            change[i - start] = x[i] - self.steps[i] * change[i - start] - self.state[i]

    @kernel
    def backward(self, start: int, stop: int, gradient: Vector, worker: int) -> Vector:
        """Return x = prox_g(z), and write the block's part of ∇f(x)."""
        if self.penalty.separable:
            self.gradient.fill(start, stop, self.x, gradient, worker)
            return self.x
        x: Vector = self.images[worker]
        self.penalty.fill(0, len(x), self.state, self.steps, x)
        self.gradient.fill_afresh(start, stop, x, gradient, worker)
        return x

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        for i in range(start, stop):
            self.state[i] += change[i - start]
        if self.penalty.separable:
            image, move = self.images[worker], self.points[worker]
            self.penalty.fill(start, stop, self.state, self.steps, image)
            for i in range(start, stop):
                move[i - start], self.x[i] = image[i] - self.x[i], image[i]
            self.gradient.note(start, stop, move, worker)

    def choose_steps(self, plan: Plan) -> None:
        separable = self.penalty.separable
        self.steps = gradient_steps(
            self.problem.smooth, plan if separable else None, diagonal=separable
        )

    def refresh(self) -> None:
        self.x[:] = self.penalty.whole(self.state, self.steps)
        self.gradient.refresh(self.x)

    def solution(self) -> tuple[Vector, Vector]:
        return self.penalty.whole(self.state, self.steps), np.zeros(0)

    def start_from(self, x: Vector, y: Vector) -> None:
        multipliers = y[: len(x)] if self.problem.A.shape[0] else 0.0
        super().start_from(x + self.steps * (multipliers - self.problem.smooth.gradient(x)), y)

    def preferred_block_size(self, workers: int) -> int:
        return self.light_share() if self.penalty.separable else self.equal_share(workers)
