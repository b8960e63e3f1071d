"""The scattering loop itself: nonlinearity, G block, anchor and delay, in one compiled kernel.

    v = prox(d),   u = project(2 v − d),   d ← α (d + 2 (u − v)) + (1 − α) d₀

Without the anchor α is ½ and d₀ is d. The signals are unscaled: impedances enter as the steps of
the prox and the weights of the projection.
"""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.projectors import Projector
from sigflow.problems.async_form import AsyncForm


class AnchoredLoop(Record):
    prox: Callable[[Vector, Vector, Vector], None]
    project: Callable[[Vector, Vector], None]
    steps: Vector
    anchored: bool
    age: int  # iterations since the last restart
    anchor: Vector
    d: Vector
    v: Vector
    r: Vector
    u: Vector

    def __init__(self, block: Projector, size: int, *, anchored: bool) -> None:
        self.project, self.anchored, self.steps = block.project, anchored, np.ones(size)
        self.anchor, self.d, self.v, self.r, self.u = np.zeros((5, size))

    def connect(self, form: AsyncForm) -> None:
        self.prox = form.ports().prox

    def restart(self, primal: Vector, dual: Vector, impedances: Vector) -> None:
        """Put the signal and the anchor where the ports have these values and slopes."""
        self.steps = 1 / impedances
        self.anchor[:] = self.d[:] = primal + self.steps * dual
        self.age = 0

    def port_side(self) -> tuple[Vector, Vector]:
        """The last iteration's values and slopes that suit the nonlinearities exactly."""
        return self.v.copy(), (self.v - self.r) / self.steps

    def block_side(self) -> tuple[Vector, Vector]:
        """The last iteration's values and slopes that suit the linear block exactly."""
        return self.u.copy(), (self.u - self.r) / self.steps

    def residual(self) -> float:
        """How far the two sides are apart, in the norm of the impedances."""
        return float(np.sqrt(((self.u - self.v) ** 2 / self.steps).sum()))

    @kernel
    def run(self, count: int) -> None:
        d, v, r, u = self.d, self.v, self.r, self.u
        anchor = self.anchor if self.anchored else d
        for _ in range(count):
            self.prox(d, self.steps, v)
            for i in range(len(d)):
                r[i] = 2 * v[i] - d[i]
            self.project(r, u)
            pull = 1 / (self.age + 2) if self.anchored else 0.5
            for i in range(len(d)):
                d[i] = (1 - pull) * (2 * u[i] - r[i]) + pull * anchor[i]
            self.age += 1
