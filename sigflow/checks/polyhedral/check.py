"""The optimality check for linear and quadratic programs."""

from typing import Any

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.checks.polyhedral import certificates
from sigflow.checks.polyhedral.region import Polyhedron
from sigflow.checks.program import ProgramCheck
from sigflow.checks.units import units_of
from sigflow.linalg.maps import compacted
from sigflow.nonlinearities.linear import clip
from sigflow.problems.base import Problem
from sigflow.problems.linear import PolyhedralProgram

_FAR = 1e4  # a bound this many times larger than the value says nothing about the gap


class PolyhedralCheck(ProgramCheck):
    """Judges answers to: minimise ½ xᵀP x + cᵀx + offset, with bounds on x and on A x.

    It is made from the matrices, and then `load` gives it the vectors.
    """

    is_crossed: bool

    def __init__(self, A: Any, P: Any, problem: Problem) -> None:
        A = compacted(A)
        super().__init__(A, P, units_of(A))
        self._problem = problem
        self._polyhedron: Polyhedron | None = None

    @kernel
    def load(
        self,
        sense: float,
        c: Vector,
        offset: float,
        lower: Vector,
        upper: Vector,
        row_lower: Vector,
        row_upper: Vector,
    ) -> None:
        """Copy the costs, which are multiplied by `sense`, and the bounds."""
        columns = len(c)
        for j in range(columns):
            self.c[j], self.lower[j], self.upper[j] = sense * c[j], lower[j], upper[j]
        for i in range(len(row_lower)):
            self.lower[columns + i], self.upper[columns + i] = row_lower[i], row_upper[i]
        self.offset, self.is_crossed = sense * offset, False
        for k in range(len(self.lower)):
            self.is_crossed |= not self.upper[k] - self.lower[k] >= 0
        self.scales.survey(self.c, self.lower, self.upper)

    def update(self, problem: Problem) -> bool:
        if not isinstance(problem, PolyhedralProgram) or not problem.has_structure_of(
            self._problem
        ):
            return False
        bounds = problem.lower, problem.upper, problem.row_lower, problem.row_upper
        self.load(problem.sense, problem.c, problem.offset, *bounds)
        self._problem = problem
        return True

    @kernel
    def _recede(self, moves: Vector, first: int) -> None:
        for k in range(len(moves)):
            if abs(self.upper[first + k] if moves[k] > 0 else self.lower[first + k]) < np.inf:
                moves[k] = 0.0

    @kernel
    def _admit(self, x: Vector, y: Vector) -> None:
        for j in range(len(x)):
            self.x[j] = clip(x[j], self.lower[j], self.upper[j])
        for i in range(len(y)):
            k = len(x) + i
            bound = self.lower[k] if y[i] > 0 else self.upper[k]
            self.y[i] = y[i] if abs(bound) < np.inf and self.scales.is_priced(k) else 0.0

    @kernel
    def _find_violations(self) -> tuple[float, float, float]:
        primal = dual = slackness = unborne = doubt = 0.0
        for k in range(len(self.x), len(self.values)):
            value, slope = self.values[k], self.slopes[k]
            nearest = clip(value, self.lower[k], self.upper[k])
            if value != nearest:
                primal = max(primal, self._row_miss(k, value - nearest, nearest, 0.0))
                doubt += abs(slope * (value - nearest))
            if slope != 0:
                slackness += slope * (value - (self.lower[k] if slope > 0 else self.upper[k]))
        for j in range(len(self.x)):
            value, slope = self.values[j], self.slopes[j]
            bound = self.lower[j] if slope > 0 else self.upper[j]
            if abs(bound) > _FAR * (1 + abs(value)):
                miss = self._column_miss(j, slope, 0.0)
                if abs(bound) == np.inf or miss < 1e-9:
                    dual = max(dual, miss)
                    unborne += slope * value
                    doubt += abs(slope * value)
                    continue
            slackness += slope * (value - bound)
        self.primal, self.dual = primal, dual
        return slackness, unborne, doubt

    @property
    def _region(self) -> Polyhedron:
        """It shares the bounds, so it follows `load`."""
        if self._polyhedron is None:
            columns = len(self.c)
            sides = self.lower[:columns], self.upper[:columns]
            row_sides = self.lower[columns:], self.upper[columns:]
            self._polyhedron = Polyhedron(self.A, *sides, *row_sides, self.scales.units)
        return self._polyhedron

    def contradiction(self) -> Vector | None:
        return certificates.contradiction(self._region) if self.is_crossed else None

    def _proof_from(self, y: Vector) -> Vector | None:
        return certificates.infeasibility_certificate(self._region, y)

    def _ray_from(self, direction: Vector) -> Vector | None:
        return certificates.improving_ray(self._region, self.c, self.P, direction)
