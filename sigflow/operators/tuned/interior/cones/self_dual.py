"""What second-order and semidefinite cones share: the scaling of Nesterov and Todd.

Of a pair, u is the one that Newton's equations solve for: the slack on an input, and the force on
an output. The other is w. The scaling WᵀW takes u to w and keeps the cone, so that seen through W
the two are one point, λ = W u = W⁻ᵀw. A step then has W Δu + W⁻ᵀΔw = aim.
"""

from abc import abstractmethod

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.linalg.vectors import dot
from sigflow.operators.tuned.interior.cones.base import CurvedCones, Terms, short_of_the_boundary
from sigflow.operators.tuned.interior.point import Move, Point


class SelfDualCones(CurvedCones):
    scaled: Vector  # λ
    aim: Vector
    du: Vector  # W Δu, of the last move
    work: Vector
    other: Vector
    is_predicting: bool

    def __init__(self, point: Point, terms: Terms, pairs: slice) -> None:
        super().__init__(point, terms, pairs)
        self.scaled, self.aim, self.du, self.work, self.other = np.zeros((5, len(self.ports)))

    @abstractmethod
    def match(self, u: Vector, w: Vector) -> bool:
        """Kernel: find W and λ. False if u or w is not inside."""

    @abstractmethod
    def unscale(self, x: Vector, out: Vector) -> None:
        """Kernel: out = Wᵀx, in the coordinates of Newton's equations."""

    @abstractmethod
    def take_residual(self) -> None:
        """Kernel: put the ports' residual into the coordinates of Newton's equations."""

    @abstractmethod
    def complete(self, cut: float, move: Move, du: Vector, dw: Vector) -> None:
        """Kernel: fill in Δu, Δw and `self.du`, given the solved unknowns in `work`."""

    @abstractmethod
    def centring(self, goal: float, du: Vector, dw: Vector, out: Vector) -> None:
        """Kernel: solve λ ∘ (λ + out) = goal e − du ∘ dw, in the cones' Jordan product."""

    @abstractmethod
    def extremes(self, change: Vector) -> tuple[float, float]:
        """Kernel: the least and the greatest eigenvalue of a scaled change, relative to λ."""

    @kernel
    def linearize(self) -> float:
        if not self.match(self.u, self.w):
            return np.nan
        self.unscale(self.scaled, self.work)
        for k in range(len(self.ports)):
            self.aim[k], self.terms.push[self.ports[k]] = -self.scaled[k], 2 * self.work[k]
            self.terms.imbalance[self.ports[k]] += self.w[k] if self.is_input else 0.0
        self.take_residual()
        self.is_predicting = True
        return dot(self.scaled, self.scaled)

    @kernel
    def load(self, cut: float) -> float:
        self.unscale(self.aim, self.work)
        total = 0.0
        for k in range(len(self.ports)):
            self.terms.load[self.ports[k]] += self.work[k]
            total += self.scaled[k] * (self.aim[k] + cut * self.scaled[k])
        return total

    @kernel
    def follow(self, cut: float, move: Move) -> None:
        first, stop, columns = self.first, self.first + len(self.ports), self.point.columns
        for k in range(len(self.ports)):
            port = self.ports[k]
            self.work[k] = move.dv[port] if self.is_input else move.dy[port - columns]
        du, dw = move.slacks[first:stop], move.forces[first:stop]
        du, dw = (du, dw) if self.is_input else (dw, du)
        self.complete(cut, move, du, dw)
        of_u, greatest = self.extremes(self.du)
        of_w = -1 - greatest  # a predictor's two changes sum to −λ, so one spectrum serves both
        if not self.is_predicting:
            for k in range(len(self.ports)):
                self.other[k] = self.aim[k] - self.du[k]
            of_w = self.extremes(self.other)[0]
        move.primal = _reach(move.primal, of_u if self.is_input else of_w)
        move.dual = _reach(move.dual, of_w if self.is_input else of_u)

    @kernel
    def correct(self, move: Move, goal: float, trust: float) -> None:
        for k in range(len(self.ports)):
            self.other[k] = trust * (self.aim[k] - self.du[k])
        self.centring(goal, self.du, self.other, self.aim)
        self.is_predicting = False

    @kernel
    def recenter(self, move: Move, primal: float, dual: float, goal: float) -> None:
        """Mehrotra's corrector once more, with the second-order term of the corrected move."""
        self.correct(move, goal, 1.0)

    def depth(self, x: Vector) -> float:
        self.match(self.centre, self.centre)
        self.unscale(x, self.work)
        return self.extremes(self.work)[0]


@kernel
def _reach(longest: float, least_rate: float) -> float:
    return longest if least_rate >= 0 else short_of_the_boundary(longest, -1 / least_rate)
