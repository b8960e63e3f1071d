"""Newton steps on the homogeneous self-dual embedding of the conditions of optimality.

The embedding (Xu, Hung and Ye; Andersen and Ye for a quadratic term) asks for v = M u + q τ and
uᵀv + κ τ = 0. Then u / τ is a solution if τ > 0, and u is a certificate if κ > 0. Each step is
Mehrotra's predictor, and his corrector for as long as repeating it lengthens the step.
"""

from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.norms import largest
from sigflow.operators.tuned.interior.cones.complementarity import Complementarity
from sigflow.operators.tuned.interior.cones.equations import MatchedBlock
from sigflow.operators.tuned.interior.cones.linearization import Goal, Linearization, Step

_SHIFT, _PIVOTED_SHIFT = 1e-8, 1e-11
_LEAST_SHIFT, _MOST_SHIFT, _SHIFT_FACTOR = 1e-16, 1e-4, 30.0
_ACCURACY = 1e-3  # of the linear equations, relative to the residual that the path has at μ
_TOLERATED = 10.0  # an error this many times that is still not worth another factorisation
_LEAP = 100.0  # a step this many times the point's size counts as one such error
_PATIENCE, _PROGRESS = 15, 0.9  # so many steps must bring the error down to this share
_CORRECTORS = 4
_COLDNESS = 0.01  # the centre's share in a warm start
_LEAST_MU = 1e-30


class _Remedy(NamedTuple):
    """How the block is factored."""

    shift: float
    pivoted: bool


class _Proposal(NamedTuple):
    remedy: _Remedy
    step: Step
    rest: Vector  # Δu − θ u
    reach: float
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

    def start_near(self, u: Vector, v: Vector) -> None:
        """Start between the centre and a nearby problem's answer (Skajaa, Andersen and Ye)."""
        self.u, self.v = u + _COLDNESS * (self.u - u), v + _COLDNESS * (self.v - v)
        self.kappa = float(self.u @ self.v) / max(self._degree - 1, 1) or _COLDNESS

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
        if best.error == np.inf:
            return False
        self._move(best, residual)
        return True

    def _other_remedies(self) -> list[_Remedy]:
        """Too small a shift spoils the factor, and too large a one the refinement."""
        shift, pivoted = self._remedy
        shifts = shift * _SHIFT_FACTOR, shift / _SHIFT_FACTOR
        nearby = [_Remedy(each, pivoted) for each in shifts if _LEAST_SHIFT < each < _MOST_SHIFT]
        if self._block.can_pivot and not pivoted:
            return [_Remedy(_PIVOTED_SHIFT, True), *nearby]
        return nearby

    def _propose(self, newton: Linearization, remedy: _Remedy) -> _Proposal:
        self._block.factor(remedy.shift, self._balance(), remedy.pivoted)
        newton.take_factor()
        predictor = newton.solve(Goal(1.0, -self._block.point, -self.kappa * self.tau))
        # Its two scaled changes sum to −λ, so one spectrum serves both.
        least, greatest = self._block.extremes(predictor.du, predictor.theta)
        centring = (1 - min(_reach(min(least, -1 - greatest)), 1.0)) ** 3

        step, reach = predictor, 0.0
        for _ in range(_CORRECTORS):
            corrected = newton.solve(self._corrected(step, centring))
            further = self._reach_of(corrected)
            if step is not predictor and not further > reach:
                break
            step, reach = corrected, further
        allowed = _ACCURACY * self.mu * np.sqrt(self._degree)
        refined, rest, error = newton.refined(step, allowed)
        reach = reach if refined is step else self._reach_of(refined)
        is_sound = np.isfinite(error + reach + rest.sum())
        # Rounding can send the multipliers of dependent rows far, along moves that no row sees.
        fault = max(error / allowed, largest(rest) / (_LEAP * (largest(self.u) + self.tau)))
        return _Proposal(remedy, refined, rest, reach, fault if is_sound else np.inf)

    def _corrected(self, step: Step, centring: float) -> Goal:
        """The goal of a centred point, allowing for the second-order terms of an earlier step."""
        target, product = centring * self.mu, self.kappa * self.tau
        aim = self._block.centring(target, step.du, step.goal.aim - step.du)
        return Goal(1 - centring, aim, target - product * (1 + step.theta * self._kappa_rate(step)))

    def _kappa_rate(self, step: Step) -> float:
        return step.goal.scalar_aim / (self.kappa * self.tau) - step.theta

    def _reach_of(self, step: Step) -> float:
        least_u, _ = self._block.extremes(step.du, step.theta)
        least_v, _ = self._block.extremes(step.goal.aim - step.du, self._kappa_rate(step))
        return _reach(min(least_u, least_v))

    def _balance(self) -> float:
        """How much larger the dual variables are than the primal: an input's natural impedance."""
        is_input = self._is_input
        primal, dual = np.where(is_input, self.u, self.v), np.where(is_input, self.v, self.u)
        return float((np.linalg.norm(dual) + self.tau) / (np.linalg.norm(primal) + self.tau))

    def _move(self, proposal: _Proposal, residual: Vector) -> None:
        _, step, rest, reach, _ = proposal
        block, kept, theta = self._block, self._block.kept, step.theta
        length = min(1.0, reach * (0.9 + 0.09 * min(reach, 1.0)))
        change = block.scaled(step.goal.aim - step.du)
        # An eliminated slack follows from its own equation, which then holds to rounding.
        change[kept:] = block.coupling.times(rest[:kept]) + (
            theta * self.v[kept:] + (theta + step.goal.share) * residual[kept:]
        )
        self.u = self.u + length * (rest + theta * self.u)
        self.v = self.v + length * change
        self.kappa *= 1 + length * self._kappa_rate(step)
        self.tau *= 1 + length * theta


def _reach(least_rate: float) -> float:
    """How far, up to 2, a point may go if an eigenvalue changes at this relative rate."""
    return 1 / max(-least_rate, 0.5)
