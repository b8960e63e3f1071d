"""The associative array: equation 23 of "Asynchronous Algorithms for Solving Linear Programs".

look up dₖ and cₖ,     δ = m(dₖ) − cₖ,     d ← d + η δ G′[:, k],     cₖ ← cₖ + η δ
"""

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.operators.ports.tuned import PortOperator, TunedPorts
from sigflow.problems.async_form import AsyncForm


class AssociativeArray(PortOperator):
    """The state is c."""

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.look_up(start, stop, self.state, change, worker)
        self.m.respond(start, stop, change)
        for k in range(start, stop):
            change[k - start] -= self.state[k]
        self.pull(start, stop, change)

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.add(start, stop, change, worker)
        self.move(start, stop, change)

    def refresh(self) -> None:
        self._coupling.refresh(self.state)

    def incident(self) -> Vector:
        """d, as the workers would look it up."""
        d = np.empty(len(self.state))
        self._coupling.look_up(0, len(d), self.state, d, 0)
        return d


class TunedArray(AssociativeArray, TunedPorts):
    """The array of a form's graph. G stays in factored form, so that it can be retuned."""

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        super().__init__(form, reach=1.0, plain=plain)
        self._restart(*np.zeros((2, len(self.state))))

    def _waves(self) -> tuple[Vector, Vector, Vector, Vector]:
        d = self.incident()
        return d, self.m.of(d), self.state, d

    def _send(self, d: Vector) -> None:
        self.state[:] = self.m.of(d)
