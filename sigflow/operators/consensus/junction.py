"""The consensus junction, with the nonlinearities of the variables that meet at it."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity, Separable


class Junction:
    """v = prox(Σ wₖ dₖ / Σ wₖ), at the step 1 / Σ wₖ, over the copies dₖ of each variable.

    The sums are kept in step with d, so one block's share costs only that block's ports.
    """

    def __init__(self, function: Nonlinearity, size: int) -> None:
        self._function = function
        self._entries = (
            _Entries(prox_at=function.prox_at) if isinstance(function, Separable) else None
        )
        self._sums, self._steps = np.zeros(size), np.ones(size)

    def reset(self, sums: Vector, impedances: Vector) -> None:
        self._sums, self._steps = sums, 1 / impedances

    def add(self, variables: Integers, amounts: Vector) -> None:
        self._sums[variables] += amounts

    def values(self, variables: Integers) -> Vector:
        if self._entries is None:
            every = np.empty_like(self._sums)
            self._function.prox(self._sums * self._steps, self._steps, every)
            return every[variables]
        out = np.empty(len(variables))
        self._entries.evaluate(variables, self._sums, self._steps, out)
        return out


class _Entries(Record):
    prox_at: Callable[[int, float, float], float]

    @kernel
    def evaluate(self, variables: Integers, sums: Vector, steps: Vector, out: Vector) -> None:
        for place in range(len(variables)):
            j = variables[place]
            out[place] = self.prox_at(j, sums[j] * steps[j], steps[j])
