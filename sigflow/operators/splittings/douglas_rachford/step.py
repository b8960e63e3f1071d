"""Douglas–Rachford splitting under ARock (Hu, "Async-LP", equation 3.1 and Algorithm 2).

    v = prox_f(d),     u = project(2 v − d),     d ← d + η (u − v)

f is the function of the ports, and the projection is on z = B x.
"""

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.operators.splittings.parts.ports import TunedPorts
from sigflow.problems.async_form import AsyncForm


class DouglasRachford(TunedPorts):
    """The state is d. Its reflection c = 2 v − d is kept beside it, and u − v = (G c − d)/2."""

    c: Vector

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        super().__init__(form, reach=2.0, plain=plain)
        self.c = np.zeros(len(self.state))
        self._restart(*np.zeros((2, len(self.state))))

    @kernel
    def scatter(self, start: int, stop: int, out: Vector, worker: int) -> None:
        """out = (G c)[start:stop]."""
        self.look_up(start, stop, self.c, out, worker)

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.scatter(start, stop, change, worker)
        for k in range(start, stop):
            change[k - start] = (change[k - start] - self.state[k]) / 2
        self.pull(start, stop, change)

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.move(start, stop, change)
        self.reflect(start, stop, change, worker)

    @kernel
    def reflect(self, start: int, stop: int, scratch: Vector, worker: int) -> None:
        """Bring c, and what the coupling caches of it, up to date with d."""
        for k in range(start, stop):
            scratch[k - start] = self.state[k]
        self.m.respond(start, stop, scratch)
        for k in range(start, stop):
            self.c[k], scratch[k - start] = scratch[k - start], scratch[k - start] - self.c[k]
        self.follow(start, stop, scratch, worker)

    def refresh(self) -> None:
        self.c[:] = self.m.of(self.state)
        self._coupling.refresh(self.c)

    def _waves(self) -> tuple[Vector, Vector, Vector, Vector]:
        scattered = np.empty(len(self.c))
        self.scatter(0, len(self.c), scattered, 0)
        return self.state, self.c, self.c, scattered

    def _send(self, d: Vector) -> None:
        self.state[:] = d
