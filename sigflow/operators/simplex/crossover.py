"""From any optimal point of a linear program to an optimal vertex (Megiddo, 1991)."""

from collections.abc import Iterator

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.norms import largest
from sigflow.operators.simplex.method import TOLERANCE, Corner, Simplex

_FIRST_PIVOT = 1e-2
_TOLERANCES = (TOLERANCE, 1e-11, 1e-13)


class Crossover(Simplex):
    def corners(
        self, c: Vector, lower: Vector, upper: Vector, x: Vector, y: Vector
    ) -> Iterator[Corner]:
        """Tries at an optimal basis near this point, each to a tighter tolerance."""
        self._start(c, lower, upper, x, y)
        for _ in self._run(self.state.push_slopes):
            checkpoint()
        for self.state.tolerance in _TOLERANCES:
            for _ in self._settle():
                checkpoint()
            yield self.corner()

    def _start(self, c: Vector, lower: Vector, upper: Vector, x: Vector, y: Vector) -> None:
        """Each port is put on a bound, or loses its slope, whichever changes it less."""
        A, scales, state = self._A, self._scales, self.state
        values = np.concatenate([x, A.times(x)]).clip(lower, upper)
        slopes = np.concatenate([c - A.transposed_times(y), y])
        cost = np.concatenate([c, np.zeros(len(y))])
        bounds = np.where(slopes > 0, lower, upper)
        slacks, forces = np.abs(values - bounds) * scales, np.abs(slopes) / scales
        # A rough guess first, lest what is only nearly zero should pass for typical.
        is_held = slacks * largest(forces) < forces * largest(values * scales)
        samples = np.where(is_held, bounds, values) * scales
        self._pose(cost, lower, upper, samples, np.append(forces[is_held], cost / scales))
        values, slopes = values / self._to_values, slopes / self._to_slopes
        bounds = np.where(slopes > 0, state.lower, state.upper)
        is_held = (np.abs(values - bounds) < np.abs(slopes)) | (lower == upper)
        self.basis.choose((~is_held).nonzero()[0], _FIRST_PIVOT)
        state.values[:] = np.where(is_held, bounds, values)
        state.slopes[:] = np.where(is_held, slopes, 0.0)
