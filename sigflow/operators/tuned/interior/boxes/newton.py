"""Newton's equations for the softened loop, solved by passes through G.

Each port's impedance is matched to the slope of its barriers, Σ z/s, so the linearised
nonlinearities reflect nothing and one pass resolves the loop. The problem is embedded in its
homogeneous self-dual form (Xu, Hung and Ye, 1996), which also yields proofs of infeasibility and
rays. The point is rescaled to τ = 1 after each step, and a change of τ is measured along the
point itself: that keeps huge bounds and impedances from cancelling in τ's equation.
"""

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.projectors import Projector
from sigflow.linalg.projectors.refinement import RefinedSystem
from sigflow.linalg.vectors import add_multiple
from sigflow.nonlinearities.linear import clip
from sigflow.operators.tuned.interior.boxes.barriers import Move
from sigflow.operators.tuned.interior.boxes.point import Point

# Impedances stay within a factor of the natural ones, which amounts to a proximal term. The factor
# grows as μ falls, since G loses digits with it.
_FIRST_RANGE, _RANGE = 1e7, 1e12
_FREE_RANGE = 1e10  # in the factor only, for a port with no barrier
_PINNED = 1e30
_ACCURACY = 0.03  # of a solve, relative to the residuals that it is to remove
_FINEST = 1e-13
_BROKEN = 1e-8
_MOST_CAUTION = 1e6


class Newton(Record):
    point: Point
    system: RefinedSystem
    matched: Vector
    pulls: Vector
    forces: Vector
    weights: Vector  # the impedances to factor with; refinement makes up any difference
    row_gains: Vector
    load: Vector  # the right side of the ports' equations
    rhs: Vector  # and of G's, with the outputs eliminated

    def __init__(self, point: Point, block: Projector) -> None:
        self.point, self._block = point, block
        self.system = RefinedSystem(block, point.B, point.P)
        self._sums = np.empty((3, len(point.v)))
        self.matched, self.pulls, self.forces = self._sums
        self.weights, self.load, self.rhs = np.empty((3, len(point.v)))
        self.row_gains, self._along_tau = np.empty(len(point.y)), point.new_move()
        self._caution = 1.0  # narrows the factor's range of impedances after a breakdown

    def linearize(self, mu: float) -> None:
        """Match the impedances to the current point, factor G, and find how the ports follow τ."""
        point, system = self.point, self.system
        self._sums.fill(0.0)
        stiffness = point.barriers.linearize(point.v, self.matched, self.pulls, self.forces)
        point.find_sizes(mu)
        left = min(mu / point.primal_size / point.dual_size, 1.0)
        self._tol = max(_ACCURACY * left, _FINEST)
        self._imbalance = self.forces - point.slopes
        np.subtract(-point.slopes, self.pulls, out=self.load)
        self._caution = max(1.0, self._caution / 3)
        while True:
            self._pose(_FIRST_RANGE / max(left, _FIRST_RANGE / _RANGE), self._caution)
            repaired = not self._block.factor(self.weights)
            self._block.weights = np.zeros(0)
            refinements = system.refinements
            work = self._pass(1.0, self._tol, self._along_tau)
            is_broken = repaired and system.error > max(1e3 * self._tol, _BROKEN)
            if not is_broken or self._caution >= _MOST_CAUTION:
                break
            self._caution *= 100
        self._is_exact = system.refinements == refinements
        self._stiffness = max(stiffness - work, point.barriers.forces[-1])

    def find(self, move: Move, cut: float, *, checked: bool = False) -> bool:
        """The move that meets the barriers' target and removes the share `cut` of each residual.

        Returns False if it has overflowed.
        """
        barriers = self.point.barriers
        np.multiply(self._imbalance, cut, out=self.load)
        work = barriers.load(cut, self.load)
        work += self._pass(cut, self._tol if checked or not self._is_exact else np.inf, move)
        move.dtau = work / self._stiffness
        add_multiple(move.dtau, self._along_tau.dv, move.dv)
        add_multiple(move.dtau, self._along_tau.dy, move.dy)
        barriers.follow(cut, move)
        if self.point.P is not None:  # x then enters the dual residual too
            move.primal = move.dual = min(move.primal, move.dual)
        return abs(move.dtau) < np.inf

    def _pass(self, cut: float, tol: float, move: Move) -> float:
        """Solve for the ports under `load`, and return their share in the equation for τ."""
        self._eliminate_outputs(cut)
        self.system.solve(self.rhs, move.dv, tol)
        return self._recover_outputs(move)

    @kernel
    def _pose(self, span: float, caution: float) -> None:
        point, system, columns = self.point, self.system, self.point.columns
        free_span = clip(span, 1.0, _FREE_RANGE)
        for j in range(len(self.weights)):
            root, is_fixed = point.roots[j], point.is_fixed[j]
            unit = point.dual_size / point.primal_size * root * root
            weight = _PINNED * unit if is_fixed else self.matched[j] + unit / span
            least, most = caution * unit / (span if self.matched[j] else free_span), np.inf
            if j < columns:
                system.diagonal[j] = weight
                system.scales[j] = 0.0 if is_fixed else 1 / (point.dual_size * root)
            else:
                self.row_gains[j - columns] = 1 / weight
                system.diagonal[j] = -1 / weight - 1 / (span * unit)
                system.scales[j] = root / point.primal_size
                weight, most = -1 / system.diagonal[j], span / caution * unit
            self.weights[j] = clip(weight, least, most)

    @kernel
    def _eliminate_outputs(self, cut: float) -> None:
        columns, miss = self.point.columns, self.point.miss
        for j in range(len(self.rhs)):
            i = j - columns
            self.rhs[j] = (
                self.load[j] * self.row_gains[i] - cut * miss[i] if i >= 0 else self.load[j]
            )

    @kernel
    def _recover_outputs(self, move: Move) -> float:
        point, dv, work = self.point, move.dv, 0.0
        for j in range(len(dv)):
            i = j - point.columns
            if i >= 0:
                move.dy[i] = -dv[j]
                dv[j] = (self.load[j] + dv[j]) * self.row_gains[i]
                work += point.miss[i] * move.dy[i]
            if point.is_fixed[j]:
                dv[j] = 0.0
            work += (point.slopes[j] - self.pulls[j]) * dv[j]
        return work
