"""Newton's equations on the homogeneous self-dual embedding (Xu, Hung and Ye, 1996).

The embedding also yields proofs of infeasibility and rays. The point is rescaled to τ = 1 after
each step, and a change of τ is measured along the point itself: that keeps huge bounds and
scalings from cancelling in τ's equation. With each port's impedance set to its cones' scaling,
what is left is one solve with the matrix of the G block, [[P + H, Bᵀ], [B, −H⁻¹]].
"""

from collections.abc import Callable, Sequence

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.refinement import RefinedSystem
from sigflow.linalg.vectors import dot
from sigflow.nonlinearities.linear import clip
from sigflow.operators.tuned.interior.border import Border
from sigflow.operators.tuned.interior.cones.base import ConeFamily, Terms
from sigflow.operators.tuned.interior.point import Move, Point

# Impedances stay within a factor of the natural ones, which amounts to a proximal term. The factor
# grows as μ falls, since the solves lose digits with it.
_FIRST_RANGE, _RANGE = 1e7, 1e12
_FREE_RANGE = 1e10  # in the factor only, for a port in no cone
_PINNED = 1e30
_ACCURACY = 0.03  # of a solve, relative to the residuals that it is to remove
_FINEST = 1e-13
_BROKEN = 1e-8
_MOST_CAUTION = 1e6
_HIGHEST_FLOOR = 1e-7


class Newton(Record):
    point: Point
    terms: Terms
    border: Border
    system: RefinedSystem
    factor: Callable[[Vector], bool]
    solve: Callable[[Vector, Vector, float], None]
    linearize_cones: Sequence[Callable[[], float]]
    load_cones: Sequence[Callable[[float], float]]
    follow_cones: Sequence[Callable[[float, Move], None]]
    is_refined: Vector  # 1, or 0 for a port whose equation holds by construction
    weights: Vector  # the impedances to factor with; refinement makes up any difference
    gains: Vector  # what an output's load is multiplied by as it is eliminated
    prices: Vector  # of each output's load, in τ's equation
    rhs: Vector
    tol: float
    is_whole: bool  # whether the factor kept every pivot
    caution: float  # narrows the factor's range of impedances after a breakdown
    floors: Vector  # the least regularisation of free inputs and of fixed outputs, in the factor

    def __init__(
        self,
        point: Point,
        terms: Terms,
        cones: Sequence[ConeFamily],
        border: Border,
        factor: Callable[[Vector], bool],
    ) -> None:
        self.point, self.terms, self.border = point, terms, border
        self.system = RefinedSystem(border.multiply, border.solve, len(point.v) + 1)
        self.factor, self.solve = factor, self.system.solve
        self.linearize_cones = [each.linearize for each in cones]
        self.load_cones = [each.load for each in cones]
        self.follow_cones = [each.follow for each in cones]
        self.is_refined, self.weights = np.ones((2, len(point.v)))
        self.gains, self.prices = np.empty((2, len(point.y)))
        self.rhs, self.floors = np.empty(len(point.v) + 1), np.zeros(2)

    @kernel
    def linearize(self, left: float, is_refined: bool) -> bool:
        """Scale the cones and factor, given the share of the residuals left. False if outside."""
        point, terms, border, corner = self.point, self.terms, self.border, 0.0
        columns, miss = point.columns, point.miss
        for j in range(len(point.v)):
            terms.imbalance[j] = -point.slopes[j]
            terms.matched[j] = terms.tilt[j] = terms.push[j] = 0.0
        for family in range(len(self.linearize_cones)):
            corner += self.linearize_cones[family]()
        if not corner < np.inf:
            return False
        # Towards a certificate, or a solution at zero, μ keeps pace with the sizes.
        left = clip(point.mu / point.primal_size / point.dual_size, 0.0, clip(1e3 * left, 0.0, 1.0))
        self.tol = clip(_ACCURACY * left, _FINEST, 1.0)
        self._pose(clip(_FIRST_RANGE / left, 1.0, _RANGE))
        self.is_whole = self.factor(self.weights)
        for j in range(len(point.v)):
            border.column[j] = terms.push[j] = terms.imbalance[j] - terms.push[j]
            border.row[j] = -terms.imbalance[j] - terms.tilt[j]
        column, row = border.column[columns:], border.row[columns:]
        for i in range(len(miss)):
            self.prices[i] = row[i] * self.gains[i]
            corner -= self.prices[i] * column[i]
            column[i], row[i] = column[i] * self.gains[i] - miss[i], self.prices[i] - miss[i]
        border.pivot = np.inf
        self.solve(border.column, border.response, self.tol if is_refined else np.inf)
        kappa = point.forces[point.pairs - 1]
        border.pivot = clip(corner - dot(border.row, border.response), kappa, np.inf)
        return True

    @kernel
    def find(self, move: Move, cut: float, is_refined: bool) -> bool:
        """The move that meets the cones' aims and removes the share `cut` of each residual.

        Returns False if it has overflowed.
        """
        point, terms, dv, level = self.point, self.terms, move.dv, 0.0
        columns, size, miss = point.columns, len(point.v), point.miss
        for j in range(size):
            terms.load[j] = cut * terms.imbalance[j]
        for family in range(len(self.load_cones)):
            level += self.load_cones[family](cut)
        for j in range(columns):
            self.rhs[j] = terms.load[j]
        load, push, dz = terms.load[columns:], terms.push[columns:], dv[columns:]
        rhs = self.rhs[columns:]
        for i in range(len(miss)):
            rhs[i] = load[i] * self.gains[i] - cut * miss[i]
            level += self.prices[i] * load[i]
        self.rhs[size] = level
        self.solve(self.rhs, dv, self.tol if is_refined else np.inf)

        move.dtau = dtau = dv[size]
        for i in range(len(miss)):
            move.dy[i], dz[i] = -dz[i], (load[i] + dtau * push[i] + dz[i]) * self.gains[i]
        for j in range(size):
            dv[j] = 0.0 if point.is_held[j] else dv[j]
        move.primal = move.dual = 1 / clip(-dtau, 1e-9, np.inf)
        for family in range(len(self.follow_cones)):
            self.follow_cones[family](cut, move)
        return abs(dtau) < np.inf and move.primal * move.dual > 0

    @kernel
    def has_broken_down(self) -> bool:
        """Whether the last refined move is so poor that a more cautious factor is to be tried."""
        is_accurate = self.system.error < clip(1e3 * self.tol, _BROKEN, np.inf)
        is_broken = not (self.is_whole or is_accurate) and self.caution < _MOST_CAUTION
        self.caution = self.caution * 100 if is_broken else clip(self.caution / 3, 1.0, np.inf)
        return is_broken

    @kernel
    def set_floors(self, move: Move) -> None:
        """Weigh a poor factor's two errors, given a refined move.

        A free input or a fixed output that is eliminated early has only its regularisation for
        a pivot. Too little of that costs digits by rounding, and too much is an error itself.
        """
        point, system = self.point, self.system
        if not system.first_error > self.tol:
            return
        of_inputs = of_outputs = 0.0
        for j in range(point.columns):
            added = self.weights[j] - system.diagonal[j]
            of_inputs += (system.scales[j] * added * move.dv[j]) ** 2
        for j in range(point.columns, len(point.v)):
            added = 1 / self.weights[j] + system.diagonal[j]
            of_outputs += (system.scales[j] * added * move.dy[j - point.columns]) ** 2
        for side in range(2):
            share = (of_outputs if side else of_inputs) ** 0.5 / system.first_error
            floor = self.floors[side]
            if share < 0.05:
                floor = 10 * clip(floor, 1 / (_RANGE if side else _FREE_RANGE), np.inf)
            self.floors[side] = clip(floor / 10 if share > 0.5 else floor, 0.0, _HIGHEST_FLOOR)

    @kernel
    def _pose(self, span: float) -> None:
        point, system, matched, caution = self.point, self.system, self.terms.matched, self.caution
        free_span, balance = clip(span, 1.0, _FREE_RANGE), point.dual_size / point.primal_size
        for j in range(len(matched)):
            root, is_held = point.roots[j], point.is_held[j]
            unit = balance * root * root
            weight = _PINNED * unit if is_held else matched[j] + unit / span
            least = caution * unit / (span if matched[j] or point.is_curved[j] else free_span)
            if j < point.columns:
                system.diagonal[j] = weight
                system.scales[j] = 0.0 if is_held else self.is_refined[j] / (point.dual_size * root)
                if not (matched[j] or point.is_curved[j]):
                    least = clip(least, self.floors[0] * unit, np.inf)
                self.weights[j] = clip(weight, least, np.inf)
            else:
                self.gains[j - point.columns] = 1.0 if point.is_curved[j] else 1 / weight
                system.diagonal[j] = -1 / weight - 1 / (span * unit)
                system.scales[j] = self.is_refined[j] * root / point.primal_size
                most = span / caution
                if is_held and not point.is_curved[j]:
                    most = clip(most, 0.0, 1 / self.floors[1])
                self.weights[j] = clip(-1 / system.diagonal[j], least, most * unit)
