"""The associative array: equation 23 of "Asynchronous Algorithms for Solving Linear Programs".

look up dₖ and cₖ,     δ = m(dₖ) − cₖ,     d ← d + η δ G′[:, k],     cₖ ← cₖ + η δ
"""

from typing import Any, Protocol

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.operators.splittings.parts.coupling import ExplicitCoupling
from sigflow.operators.splittings.parts.halpern import Reading
from sigflow.operators.splittings.parts.ports import PortOperator, TunedPorts
from sigflow.operators.splittings.parts.response import Response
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
        self.follow(start, stop, change, worker)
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

    def __init__(self, form: AsyncForm) -> None:
        super().__init__(form, reach=1.0, plain=False)
        self._restart(*np.zeros((2, len(self.state))))

    def _waves(self) -> tuple[Vector, Vector, Vector, Vector]:
        d = self.incident()
        return d, self.m.of(d), self.state, d

    def _send(self, d: Vector) -> None:
        self.state[:] = self.m.of(d)


class Loop(Protocol):
    """d = matrix @ c + offset, and c = prox_gain · prox(d, step) + direct_gain · d."""

    matrix: Any
    offset: Vector
    function: Nonlinearity
    step: Vector
    prox_gain: Vector
    direct_gain: Vector

    def solution(self, c: Vector) -> Vector: ...

    def duals(self, c: Vector) -> Vector: ...

    def start(self, x: Vector, y: Vector) -> Vector: ...


class StoredArray(AssociativeArray):
    """The array of any graph, with G′ and d stored, and the gains as they were wired."""

    def __init__(self, loop: Loop, plain: bool = False) -> None:
        size = len(loop.offset)
        super().__init__(size, reach=1.0, plain=plain)
        m = Response(loop.function, size)
        m.step, m.prox_gain, m.direct_gain = loop.step, loop.prox_gain, loop.direct_gain
        self._loop = loop
        self._connect(ExplicitCoupling(loop.matrix, loop.offset), m)
        self._restart_at(np.zeros(size))

    def start_from(self, x: Vector, y: Vector) -> None:
        self._restart_at(self._loop.start(x, y))

    def _restart_at(self, c: Vector) -> None:
        self._restart(np.append(self._loop.solution(c), c), -self._loop.duals(c))

    def _read(self) -> Reading:
        c = self.m.of(self.incident())
        x, y = self._loop.solution(c), self._loop.duals(c)
        return Reading(x, y, np.append(x, c), -y, float(np.linalg.norm(c - self.state)))

    def _place(self, primal: Vector, dual: Vector) -> None:
        self.state[:] = primal[len(primal) - len(self.state) :]
