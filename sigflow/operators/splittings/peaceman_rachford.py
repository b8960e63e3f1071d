"""Peaceman–Rachford splitting of g + h: z ← (2 prox_h − I)(2 prox_g − I) z."""

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.operators.coordinates import CoordinateOperator
from sigflow.operators.splittings.douglas_rachford.step import DouglasRachford
from sigflow.operators.splittings.parts.composite import is_constant, is_identity
from sigflow.operators.splittings.three_operator import ThreeOperator
from sigflow.problems.composite import Composite

_DAMPING = 0.9  # two reflections can circle for ever; at one half this is Douglas–Rachford


class PeacemanRachford(ThreeOperator):
    """For two nonlinearities of x. Each block costs a whole prox of a part that couples."""

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        z, x = self.state, self.images[worker]
        reflected, image = self.points[worker], self.outer_images[worker]
        first, last = (start, stop) if self.outer.separable else (0, len(z))
        self.penalty.fill(first, last, z, self.steps, x)
        for i in range(first, last):
            reflected[i] = 2 * x[i] - z[i]
        self.outer.fill(start, stop, reflected, self.steps, image)
        for i in range(start, stop):
            change[i - start] = 2 * (image[i] - x[i])

    def boundaries(self) -> Integers:
        return np.arange(len(self.state) + 1)

    def preferred_relaxation(self) -> float:
        return _DAMPING


class PeacemanRachfordOnPorts(DouglasRachford):
    """g is the function of an asynchronous form's ports, and h its linear block: d ← G m(d)."""

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.look_up(start, stop, self.c, change, worker)
        for k in range(start, stop):
            change[k - start] -= self.state[k]

    def preferred_relaxation(self) -> float:
        return _DAMPING


def peaceman_rachford(problem: Composite) -> CoordinateOperator:
    if is_constant(problem.smooth) and (not problem.A.shape[0] or is_identity(problem.A)):
        return PeacemanRachford(problem)
    return PeacemanRachfordOnPorts(problem.async_form())
