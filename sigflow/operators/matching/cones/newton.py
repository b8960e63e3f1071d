"""Newton steps on the homogeneous self-dual embedding of the conditions of optimality.

The embedding (Xu, Hung and Ye; Andersen and Ye for a quadratic term) asks for v = M u + q τ and
uᵀv + κ τ = 0. Then u / τ is a solution if τ > 0, and u is a certificate if κ > 0. Each step is
Mehrotra's predictor and corrector.
"""

from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import SparseMatrix
from sigflow.operators.matching.cones.complementarity import Complementarity
from sigflow.operators.matching.cones.equations import MatchedBlock
from sigflow.operators.matching.cones.linearization import Direction, Goal, Linearization

_SHIFT, _PIVOTED_SHIFT = 1e-8, 1e-11
_LEAST_SHIFT, _MOST_SHIFT, _SHIFT_FACTOR = 1e-16, 1e-4, 30.0
_ACCURACY = 1e-3  # of the linear equations, relative to the residual that the path has at μ
_TOLERATED = 10.0  # an error this many times that is still not worth another factorisation
_PATIENCE, _PROGRESS = 15, 0.9  # so many steps must bring the error down to this share
_LEAST_MU = 1e-30


class _Remedy(NamedTuple):
    """How the block is factored."""

    shift: float
    pivoted: bool


class _Proposal(NamedTuple):
    remedy: _Remedy
    goal: Goal
    direction: Direction
    error: float


class CentralPath:
    """A point strictly inside the cones, and the steps that lead it to an answer."""

    def __init__(self, system: Complementarity, block: MatchedBlock, q: Vector) -> None:
        self._block, self._M, self._q = block, SparseMatrix(system.M), q
        self._is_input = system.signs > 0
        self.u = block.centre()
        self.v, self.tau, self.kappa = self.u.copy(), 1.0, 1.0
        self._degree = float(self.u.sum()) + 1
        self._remedy = _Remedy(_SHIFT, False)
        self._errors: list[float] = []

    @property
    def mu(self) -> float:
        """The mean product of a pair, by which every cone is softened."""
        return float(self.u @ self.v + self.kappa * self.tau) / self._degree

    def step(self) -> bool:
        """Take a step. False if rounding leaves no way on."""
        residual = self._M.times(self.u) + self.tau * self._q - self.v
        self._errors.append(float(np.linalg.norm(residual) + self.mu * np.sqrt(self._degree)))
        earlier, recent = self._errors[:-_PATIENCE], self._errors[-_PATIENCE:]
        if min(recent) > _PROGRESS * min(earlier, default=np.inf) or self.mu < _LEAST_MU:
            return False
        if not self._block.match(self.u, self.v):
            return False
        newton = Linearization(self._block, self.v, residual, self.mu * self._degree)
        best = self._propose(newton, self._remedy)
        for remedy in self._other_remedies():
            if best.error <= _TOLERATED:
                break
            best = min(best, self._propose(newton, remedy), key=lambda each: each.error)
        self._remedy = best.remedy
        return best.error < np.inf and self._move(best.goal, best.direction, residual)

    def _other_remedies(self) -> list[_Remedy]:
        """Too small a shift spoils the factor, and too large a one the refinement."""
        shift, pivoted = self._remedy
        shifts = shift * _SHIFT_FACTOR, shift / _SHIFT_FACTOR
        nearby = [_Remedy(each, pivoted) for each in shifts if _LEAST_SHIFT < each < _MOST_SHIFT]
        if self._block.can_pivot and not pivoted:
            return [_Remedy(_PIVOTED_SHIFT, True), *nearby]
        return nearby

    def _propose(self, newton: Linearization, remedy: _Remedy) -> _Proposal:
        block, point, product = self._block, self._block.point, self.kappa * self.tau
        block.factor(remedy.shift, self._balance(), remedy.pivoted)
        newton.take_factor()

        theta, du = newton.rough(Goal(1.0, -point, -product))
        least, greatest = block.extremes(du, theta)
        centring = (1 - _longest(min(least, -1 - greatest), 1.0)) ** 3

        target = centring * self.mu
        aim = block.centring(target, du, -point - du)
        goal = Goal(1 - centring, aim, target - product + product * theta * (1 + theta))
        allowed = _ACCURACY * self.mu * np.sqrt(self._degree)
        direction, error = newton.refined(goal, allowed)
        return _Proposal(remedy, goal, direction, error / allowed if error < np.inf else np.inf)

    def _balance(self) -> float:
        """How much larger the dual variables are than the primal: an input's natural impedance."""
        is_input = self._is_input
        primal, dual = np.where(is_input, self.u, self.v), np.where(is_input, self.v, self.u)
        return float((np.linalg.norm(dual) + self.tau) / (np.linalg.norm(primal) + self.tau))

    def _move(self, goal: Goal, direction: Direction, residual: Vector) -> bool:
        block, kept, theta = self._block, self._block.kept, direction.theta
        du = block.scaled(direction.seen) + theta * block.point
        dv, kappa_rate = goal.aim - du, goal.scalar_aim / (self.kappa * self.tau) - theta
        least = min(block.extremes(du, theta)[0], block.extremes(dv, kappa_rate)[0])
        longest = _longest(least, 2.0)
        length = min(1.0, longest * (0.9 + 0.09 * min(longest, 1.0)))
        if not np.isfinite(longest + du.sum() + direction.rest.sum()):
            return False
        change = block.scaled(dv)
        # An eliminated slack follows from its own equation, which then holds to rounding.
        change[kept:] = block.coupling.times(direction.rest[:kept]) + (
            theta * self.v[kept:] + (theta + goal.share) * residual[kept:]
        )
        self.u = self.u + length * (direction.rest + theta * self.u)
        self.v = self.v + length * change
        self.tau *= 1 + length * theta
        self.kappa *= 1 + length * kappa_rate
        return True


def _longest(least_rate: float, cap: float) -> float:
    """How far a point may go if its fastest falling eigenvalue falls at this relative rate."""
    return 1 / max(-least_rate, 1 / cap)
