"""An operator's steps and the check of each, in one compiled call."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Matrix, Record, Vector, kernel
from sigflow._jit.system import nanoseconds
from sigflow.checks.program import ProgramCheck
from sigflow.operators.base import Proposer
from sigflow.problems.result import Check

MOST_CHECKS = 64


class CheckedSteps(Record):
    """After `run`, the check holds its findings on the last point.

    Attributes:
        log: A row for each check: iterations, seconds, the objective and the three residuals.
        worst: The last point's worst residual.
        best_x, best_y: The point with the least worst residual, if `best` is not the last row.
    """

    propose: Proposer
    measure: Callable[[Vector, Vector], float]
    summarize: Callable[[Vector], None]
    x: Vector
    y: Vector
    best_x: Vector
    best_y: Vector
    best: int
    worst: float
    log: Matrix

    def __init__(self, check: ProgramCheck, propose: Proposer) -> None:
        self.propose = propose
        self.check, self.measure, self.summarize = check, check.measure, check.summarize
        self.x, self.best_x = np.empty(len(check.x)), np.empty(len(check.x))
        self.y, self.best_y = np.empty(len(check.y)), np.empty(len(check.y))
        self.log = np.empty((MOST_CHECKS, 6))

    def entries(self, count: int, iterations: int, seconds: float, sense: float) -> list[Check]:
        """The log's first rows as history, for a run that began after these iterations and time."""
        return [
            Check(iterations + int(done), seconds + taken, sense * objective, primal, dual, gap)
            for done, taken, objective, primal, dual, gap in self.log[:count].tolist()
        ]

    @kernel
    def run(self, tol: float, worst: float, checks: int, iterations: int, seconds: float) -> int:
        """Go on until a point passes or a limit is met, and return the number of checks."""
        started, done, least = nanoseconds(), 0, np.inf
        for count in range(checks):
            taken = self.propose(self.x, self.y, iterations - done, worst / tol)
            if taken == 0:
                return count
            done, worst, row = done + taken, self.measure(self.x, self.y), self.log[count]
            row[0], row[1] = done, 1e-9 * (nanoseconds() - started)
            self.summarize(row[2:])
            self.worst = worst
            if worst <= least:
                self.best, least = count, worst
            if not tol < worst < np.inf or done >= iterations or row[1] >= seconds:
                return count + 1
            if self.best == count:
                for j in range(len(self.x)):
                    self.best_x[j] = self.x[j]
                for i in range(len(self.y)):
                    self.best_y[i] = self.y[i]
        return checks
