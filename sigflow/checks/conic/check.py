"""The optimality check for cone programs.

A violation is the vector from the nearest point of the cone. Each of its entries is divided by
that row's own scale, and the worst cone's length counts, so a huge entry of b excuses no other.
"""

import math

import numpy as np

from sigflow._jit import Flags, Vector, kernel
from sigflow.checks.conic import certificates
from sigflow.checks.conic.region import ConicRegion
from sigflow.checks.program import ProgramCheck
from sigflow.nonlinearities.cones import FreeCone
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.problems.base import Problem
from sigflow.problems.conic import ConeProgram

_ROW_ALLOWANCE, _COLUMN_ALLOWANCE = 1e-9, 1e-5  # the share of a sum's terms that always counts


class ConicCheck(ProgramCheck):
    """Judges answers to a cone program. A port's bounds are its cone's apex, unless it is free."""

    cones: ConeProduct
    row_cones: ConeProduct
    b: Vector
    is_free: Flags
    violations: Vector

    def __init__(self, problem: ConeProgram) -> None:
        self.cones, self.row_cones = sides = problem._sides()
        self._region = region = ConicRegion(problem.A, *sides)
        super().__init__(region.A, problem._curvature(), region.units)
        self.b, self.violations = region.b, np.empty(len(self.lower))
        self.is_free = np.concatenate([side.entries_in(FreeCone) for side in sides])
        self._problem = problem
        self.update(problem)

    def update(self, problem: Problem) -> bool:
        if not (isinstance(problem, ConeProgram) and problem.has_structure_of(self._problem)):
            return False
        self.load(problem.sense, problem.c, problem.offset, problem.b)
        self._problem = problem
        return True

    @kernel
    def load(self, sense: float, c: Vector, offset: float, b: Vector) -> None:
        """Copy the costs, which are multiplied by `sense`, and the right sides."""
        self.offset = sense * offset
        for k in range(len(self.lower)):
            apex = 0.0
            if k < len(c):
                self.c[k] = sense * c[k]
            else:
                self.b[k - len(c)] = apex = 0.0 if self.is_free[k] else b[k - len(c)]
            self.lower[k], self.upper[k] = (-np.inf, np.inf) if self.is_free[k] else (apex, apex)
        self.scales.survey(self.c, self.lower, self.upper)

    @kernel
    def _recede(self, moves: Vector, first: int) -> None:
        (self.cones if first < len(self.x) else self.row_cones).project(moves)

    @kernel
    def _admit(self, x: Vector, y: Vector) -> None:
        excess = self.violations[len(x) :]
        for j in range(len(x)):
            self.x[j] = x[j]
        for i in range(len(y)):
            excess[i] = -y[i]
        self.cones.project(self.x)
        self.row_cones.project(excess)
        for i in range(len(y)):
            self.y[i] = y[i] + excess[i] if self.scales.is_priced(len(x) + i) else 0.0

    @kernel
    def _find_violations(self) -> tuple[float, float, float]:
        columns, b = len(self.x), self.b
        unborne, missed = self.violations[:columns], self.violations[columns:]
        for j in range(columns):
            unborne[j] = -self.reduced_costs[j]
        for i in range(len(b)):
            missed[i] = self.values[columns + i] - b[i]
        self.cones.project(unborne)
        self.row_cones.project(missed)
        slackness = loose = 0.0
        for j in range(columns):
            slackness += self.x[j] * (self.reduced_costs[j] + unborne[j])
            loose -= self.x[j] * unborne[j]
        for i in range(len(b)):
            slack = self.values[columns + i] - b[i]
            slackness += self.y[i] * slack
            missed[i] = slack - missed[i]
        self.dual, column_doubt = self._worst_cone(self.cones, 0, self.x)
        self.primal, row_doubt = self._worst_cone(self.row_cones, columns, self.y)
        return slackness, loose, column_doubt + row_doubt

    @kernel
    def _worst_cone(self, cones: ConeProduct, first: int, prices: Vector) -> tuple[float, float]:
        """The worst relative violation on one side, and what all of them may be worth."""
        worst = doubt = 0.0
        for group in range(len(cones.group_starts) - 1):
            squares = worth = 0.0
            for entry in range(cones.group_starts[group], cones.group_starts[group + 1]):
                k = first + entry
                if self.violations[k] == 0:
                    continue
                if k < len(self.x):
                    miss = self._column_miss(k, self.violations[k], _COLUMN_ALLOWANCE)
                else:
                    miss = self._row_miss(k, self.violations[k], self.b[entry], _ROW_ALLOWANCE)
                squares += miss * miss
                worth += prices[entry] * self.violations[k]
            worst, doubt = max(worst, squares), doubt + abs(worth)
        return math.sqrt(worst), doubt

    def _proof_from(self, y: Vector) -> Vector | None:
        return certificates.infeasibility_certificate(self._region, y)

    def _ray_from(self, direction: Vector) -> Vector | None:
        return certificates.improving_ray(self._region, self.c, self.P, direction)
