"""The dual simplex method from the last basis, which at first holds the rows' own ports."""

import contextlib
from collections.abc import Iterator

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.ldl import TooMuchFill
from sigflow.operators.simplex.method import LEAST_PIVOT, TOLERANCE, OutOfSteps, Simplex
from sigflow.operators.simplex.pivoting import FAR

_PERTURBATION = 5e-7
_ROUGH = 1e-7  # the tolerance while the costs are perturbed
_WRONG = 1e-5  # a slope that is no rounding error


class DualSearch(Simplex):
    is_settled = _has_basis = False

    def slices(self, cost: Vector, lower: Vector, upper: Vector) -> Iterator[None]:
        """It ends settled, or with a `proof`. Else it is stuck, or the dual is infeasible."""
        self.is_settled, self.dual.blocked = False, 0.0
        with contextlib.suppress(OutOfSteps, TooMuchFill):
            yield from self._phases(cost, lower, upper)

    def _phases(self, cost: Vector, lower: Vector, upper: Vector) -> Iterator[None]:
        state, scales = self.state, self._scales
        sides = np.clip(0.0, lower, upper)
        sides = sides if sides.any() else np.where(upper - lower < np.inf, upper - lower, 0.0)
        self._pose(cost, lower, upper, sides * scales, cost / scales)
        candidates = self.basis.ports.copy() if self._has_basis else np.zeros(0, np.int64)
        self.basis.choose(candidates, LEAST_PIVOT)
        self._has_basis, state.tolerance = True, _ROUGH
        posed = np.array([state.cost, state.lower, state.upper])
        cost, lower, upper = posed.copy()
        lower[lower < -FAR], upper[upper > FAR] = -np.inf, np.inf  # they would swamp the others
        state.lower[:], state.upper[:] = lower, upper
        is_floored, is_capped = np.isfinite(lower), np.isfinite(upper)
        signs = np.where(is_floored == is_capped, np.copysign(is_floored, cost), 1 - 2 * is_capped)
        signs[self._A.columns :] = 0.0
        state.cost += (
            _PERTURBATION * signs * (1 + np.abs(cost)) * (1 + self._random.random(len(cost)))
        )
        state.recompute()
        if not self._lean_on_bounds():  # the optimum over a box of directions mends the signs
            state.lower[:], state.upper[:] = is_floored - 1.0, 1.0 - is_capped
            self._lean_on_bounds()
            yield from self._run(self.dual.run)
            state.lower[:], state.upper[:], self.dual.blocked = lower, upper, 0.0
            if not self._lean_on_bounds():
                return
        yield from self._run(self.dual.run)
        (state.cost[:], state.lower[:], state.upper[:]), state.tolerance = posed, TOLERANCE
        if not self.dual.blocked:
            yield from self._settle()
            self.is_settled = True

    def proof(self) -> Vector | None:
        """Multipliers that may show that no point is feasible."""
        if not self.dual.blocked:
            return None
        return -self.dual.blocked * self.basis.inverse * self._scales[self._A.columns :]

    def _lean_on_bounds(self) -> bool:
        """Put each port on the bound that its slope asks for. False if one has no such bound."""
        state, slopes = self.state, self.state.slopes
        near, far = np.where(slopes >= 0, [state.lower, state.upper], [state.upper, state.lower])
        is_open = np.isinf(near)
        if (np.abs(slopes[is_open]) > _WRONG).any():
            return False
        state.values[:] = np.where(is_open, np.where(np.isinf(far), 0.0, far), near)
        kept = np.where(is_open, 0.0, slopes)
        state.recompute()
        slopes[:] = kept
        return True
