"""A whole solve of an updated program in one compiled call: new vectors, steps and the check."""

from time import perf_counter

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.checks.polyhedral.check import PolyhedralCheck
from sigflow.linalg.threads import blas_threads
from sigflow.operators.base import Loader, Operator
from sigflow.problems.base import Residuals
from sigflow.problems.linear import PolyhedralProgram
from sigflow.problems.result import Check, Result, Status
from sigflow.runtime.checked_steps import MOST_CHECKS, CheckedSteps

_tuple = tuple.__new__  # a named tuple's own constructor takes three times as long


class Repeat(Record):
    """Runs the steps that solved a program again, on other vectors, for one short slice.

    Attributes:
        spent: The iterations of the last try.
    """

    steps: CheckedSteps
    check: PolyhedralCheck
    load: Loader
    tol: float
    accuracy: float
    most: int
    seconds: float
    spent: int

    operator: Operator
    method: str
    threads: blas_threads | None

    def solve(
        self,
        problem: PolyhedralProgram,
    ) -> Result | None:
        """None unless the check finds the point optimal, and as exact as `accuracy`."""
        started, columns = perf_counter(), len(problem.c)
        out = np.empty(2 * columns + len(problem.row_lower))
        vectors = problem.lower, problem.upper, problem.row_lower, problem.row_upper, out
        if self.threads is None:
            found = self._run(problem.sense, problem.c, problem.offset, *vectors)
        else:
            with self.threads:
                found = self._run(problem.sense, problem.c, problem.offset, *vectors)
        checks, iterations, objective, primal, dual, gap = found
        if not checks:
            return None
        result, seconds = object.__new__(Result), perf_counter() - started
        history: tuple[Check, ...] = (
            _tuple(Check, (iterations, seconds, objective, primal, dual, gap)),
        )
        if checks > 1:
            history = (*self.steps.entries(checks - 1, 0, 0.0, problem.sense), *history)
        result.__dict__.update(  # a frozen class's constructor sets each field by a call
            status=Status.OPTIMAL,
            x=out[:columns],
            objective=objective + 0.0,
            y=out[2 * columns :],
            reduced_costs=out[columns : 2 * columns],
            residuals=_tuple(Residuals, (primal, dual, gap)),
            certificate=None,
            iterations=iterations,
            seconds=seconds,
            history=history,
            details={"method": self.method, **self.operator.details()},
            vertex=None,
        )
        return result

    @kernel
    def _run(
        self,
        sense: float,
        c: Vector,
        offset: float,
        lower: Vector,
        upper: Vector,
        row_lower: Vector,
        row_upper: Vector,
        out: Vector,
    ) -> tuple[int, int, float, float, float, float]:
        """Writes x, the reduced costs and y. The checks are none if the point will not do."""
        check, columns, self.spent, is_accepted = self.check, len(c), 0, False
        check.load(sense, c, offset, lower, upper, row_lower, row_upper)
        is_loaded = not check.is_crossed and self.load(check.c, lower, upper, row_lower, row_upper)
        checks = 0
        if is_loaded:
            checks = self.steps.run(self.tol, np.inf, MOST_CHECKS, self.most, self.seconds)
        if checks:
            self.spent = int(self.steps.log[checks - 1, 0])
            is_accepted = self.steps.worst <= self.accuracy
        for j in range(columns):
            out[j] = check.x[j]
        slopes = out[columns:]
        for k in range(len(slopes)):
            bits = np.float64(sense * check.slopes[k]).view(np.int64)
            slopes[k] = np.int64(bits if bits << 1 else 0).view(np.float64)  # no −0
        objective = sense * check.objective
        return checks * is_accepted, self.spent, objective, check.primal, check.dual, check.gap
