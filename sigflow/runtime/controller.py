"""The one controller: it runs slices, has each estimate checked, and decides when to stop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow._jit.stopwatch import compile_seconds
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.polyhedral.check import PolyhedralCheck
from sigflow.checks.program import ProgramCheck
from sigflow.linalg.deadline import CutShort
from sigflow.linalg.threads import blas_threads
from sigflow.operators.base import EXACT, Estimate, Operator
from sigflow.problems.base import Assessment
from sigflow.problems.result import Check, Progress, Result, Status
from sigflow.runtime.base import Runtime
from sigflow.runtime.checked_steps import MOST_CHECKS, CheckedSteps
from sigflow.runtime.interrupts import DeferredInterrupt
from sigflow.runtime.repeat import Repeat
from sigflow.runtime.stalls import StallWatch

_INFINITE = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}
_GRACE = 0.25  # seconds that work may run past a limit, in which it usually comes to rest


@dataclass(frozen=True)
class Limits:
    tol: float
    seconds: float
    iterations: int


class Outcome(NamedTuple):
    """How one run ended. `UNBOUNDED` here means only a ray: a feasible point may yet be owed."""

    status: Status
    point: Assessment
    certificate: Vector | None = None
    is_stalled: bool = False


class Controller:
    """Holds a solve's clock, counts and history, across all the runs that it takes."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self.interrupt = limits, DeferredInterrupt()
        self._steps: CheckedSteps | None = None

    def begin(
        self, sense: float, observers: Sequence[Callable[[Progress], object]], spent: int
    ) -> None:
        """Start a solve, of which `spent` iterations have been run. `sense` is the problem's."""
        self._sense, self._observers = sense, observers
        self._started, self._compiled_before = perf_counter(), compile_seconds()
        self._history: list[Check] = []
        self._iterations, self._slice = spent, 1
        self._best: Assessment | None = None
        self._patience_ends, self.is_cut_short = math.inf, False

    def run(self, runtime: Runtime, check: OptimalityCheck) -> Outcome:
        """Iterate until the check accepts an answer, or a limit is met."""
        operator, tol, point = runtime.operator, self._limits.tol, None
        self._best = None
        self._least_error = self._last_error = math.inf
        self._is_asked_to_stop, watch = False, StallWatch()
        try:
            if operator.skips_first_check() and not self._limit_reached():
                point = self._run_compiled(runtime, check)
            while point is None and self._may_defer() and operator.defers_check(tol):
                self._advance(runtime)
            while True:
                estimate = None
                if point is None:
                    point = self._assess(check, estimate := operator.estimate())
                judged = self._confirm(check, point)
                if judged.residuals.worst <= tol:
                    return self._accept(operator, check, judged)
                if outcome := self._refutation(check, estimate or operator.estimate(), judged):
                    return outcome
                status = Status.DIVERGED if self._last_error == math.inf else self._limit_reached()
                if status:
                    return Outcome(status, self._best or judged)
                errors = judged.residuals.worst, self._least_error
                if watch.has_stalled(self._iterations, *errors, operator.patience()):
                    return Outcome(self._limit_ahead(), self._best or judged, is_stalled=True)
                runtime.adapt(point)
                operator = runtime.operator  # a relay may have handed over
                if (point := self._run_compiled(runtime, check)) is None:
                    self._advance(runtime)
                    while self._may_defer() and runtime.defers_check(tol):
                        self._advance(runtime)
        finally:
            runtime.close()

    def is_overdue(self) -> bool:
        """Whether work that is under way must be cut short, which spoils the set-up."""
        now = perf_counter()
        if self.interrupt.is_pressed:
            self._patience_ends = min(self._patience_ends, now + _GRACE)
        self.is_cut_short |= now >= self._patience_ends or self._seconds_left() < -_GRACE
        return self.is_cut_short

    def cut_short(self, check: OptimalityCheck, shape: tuple[int, int]) -> Outcome:
        """The outcome when there was no waiting for the next point: the best so far, or zero."""
        best = self._best or Estimate(np.zeros(shape[1]), np.zeros(shape[0]))
        status = Status.INTERRUPTED if self.interrupt.is_pressed else Status.TIME_LIMIT
        return Outcome(status, self._assess(check, Estimate(best.x, best.y)))

    def result(self, outcome: Outcome, details: dict[str, object]) -> Result:
        """The outcome in the user's own sense of the objective."""
        status, (x, y, objective, reduced_costs, residuals), certificate, is_stalled = outcome
        if is_stalled:
            details = details | {"stalled": True}
        if self._sense < 0:
            y, reduced_costs = -y, -reduced_costs
        objective = self._sense * _INFINITE.get(status, objective)
        return Result(
            *(status, x, objective + 0.0, y + 0.0, reduced_costs + 0.0, residuals, certificate),
            *(self._iterations, perf_counter() - self._started, tuple(self._history), details),
        )

    def amend(self, point: Assessment) -> Outcome:
        """Go on from the optimal point to another that the check has passed."""
        self._history.append(self._entry(point))
        if self._observers:
            self._show(point)
        return Outcome(Status.OPTIMAL, point)

    def repeat(
        self, operator: Operator, check: OptimalityCheck, method: str, workers: int
    ) -> Repeat | None:
        """After an optimal solve, the short way to the next, if the operator offers one."""
        steps, limits = self._steps, self._limits
        if steps is None or type(check) is not PolyhedralCheck:
            return None
        if (reloader := operator.reloader()) is None or (propose := operator.proposer()) is None:
            return None
        steps.propose = propose
        repeat = Repeat(steps=steps, check=check, load=reloader.load, operator=operator)
        repeat.tol, repeat.accuracy = limits.tol, min(limits.tol, reloader.accuracy)
        repeat.most, repeat.seconds = min(limits.iterations, 2**62), min(limits.seconds, _GRACE)
        repeat.method, repeat.threads = method, None if reloader.is_tiny else blas_threads(workers)
        return repeat

    def _assess(self, check: OptimalityCheck, estimate: Estimate) -> Assessment:
        point = check.assess(estimate.x, estimate.y)
        self._history.append(self._entry(point))
        return point

    def _entry(self, point: Assessment) -> Check:
        seconds = perf_counter() - self._started
        return Check(self._iterations, seconds, self._sense * point.objective, *point.residuals)

    def _confirm(self, check: OptimalityCheck, point: Assessment) -> Assessment:
        """The last point of the history, as finally judged. It is shown to the observers."""
        judged, tol = point, self._limits.tol
        error = self._last_error = point.residuals.worst
        if error <= tol and (judged := check.confirm(point, tol)) is not point:
            self._history[-1] = self._entry(judged)
        if error <= self._least_error:
            self._best, self._least_error = judged, error
        if self._observers:
            self._show(judged)
        return judged

    def _accept(self, operator: Operator, check: OptimalityCheck, point: Assessment) -> Outcome:
        try:
            for estimate in operator.polish(point):
                polished = check.assess(estimate.x, estimate.y)
                error = polished.residuals.worst
                if error <= max(point.residuals.worst, min(EXACT, self._limits.tol)):
                    point, self._history[-1] = polished, self._entry(polished)
                if error <= EXACT or self._limit_reached():
                    break
            operator.note_answer(point)
        except CutShort:
            pass  # the point has passed already
        return Outcome(Status.OPTIMAL if check.is_convex else Status.STATIONARY, point)

    def _refutation(
        self, check: OptimalityCheck, estimate: Estimate, point: Assessment
    ) -> Outcome | None:
        for direction in estimate.y_directions:
            if (proof := check.infeasibility_certificate(direction)) is not None:
                return Outcome(Status.INFEASIBLE, point, proof)
        for direction in estimate.x_directions:
            if (ray := check.improving_ray(direction)) is not None:
                return Outcome(Status.UNBOUNDED, point, ray)
        return None

    def _limit_reached(self) -> Status | None:
        if self._is_asked_to_stop or self.interrupt.is_pressed:
            return Status.INTERRUPTED
        if self._iterations >= self._limits.iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self._seconds_left() <= 0 else None

    def _limit_ahead(self) -> Status:
        """The limit that a stalled solve would have met first, had it gone on at its pace."""
        left, limits = self._seconds_left(), self._limits
        if left == math.inf:
            return Status.ITERATION_LIMIT
        pace = (limits.seconds - left) / max(self._iterations, 1)
        is_time_first = left < pace * (limits.iterations - self._iterations)
        return Status.TIME_LIMIT if is_time_first else Status.ITERATION_LIMIT

    def is_out_of_time(self) -> bool:
        return self._seconds_left() <= 0

    def _seconds_left(self) -> float:
        compiling = compile_seconds() - self._compiled_before
        return self._limits.seconds - (perf_counter() - self._started) + compiling

    def _may_defer(self) -> bool:
        return not self._observers and not self._limit_reached()

    def _run_compiled(self, runtime: Runtime, check: OptimalityCheck) -> Assessment | None:
        """A slice of steps and checks with no return to Python. None if there could be none."""
        if not (isinstance(check, ProgramCheck) and check.is_compiled):
            return None
        if (propose := runtime.operator.proposer()) is None:
            return None
        steps = self._steps
        if steps is None or steps.check is not check:
            steps = self._steps = CheckedSteps(check, propose)
        elif steps.propose != propose:
            steps.propose = propose
        before, started = self._iterations, perf_counter() - self._started
        count = steps.run(
            self._limits.tol,
            self._last_error,
            1 if self._observers else MOST_CHECKS,
            min(self._limits.iterations - before, 2**62),
            min(runtime.slice_seconds, self._seconds_left()),
        )
        if count == 0:
            return None
        self._history += steps.entries(count, before, started, self._sense)
        self._iterations = self._history[-1][0]
        last = check.assessment()
        if steps.best != count - 1:
            runtime.operator.note_best(best := check.assess(steps.best_x, steps.best_y))
            if best.residuals.worst <= self._least_error:
                self._best, self._least_error = best, best.residuals.worst
        return last

    def _advance(self, runtime: Runtime) -> None:
        """Run to the next check. The clock sets only the slices, which change no result."""
        goal = self._iterations + runtime.operator.iterations_to_check()
        goal = min(goal, self._limits.iterations)
        while self._iterations < goal and not self._limit_reached():
            count, before = min(self._slice, goal - self._iterations), perf_counter()
            runtime.advance(count)
            self._iterations += count
            seconds = min(runtime.slice_seconds, self._seconds_left())
            self._slice = max(1, int(count * seconds / max(perf_counter() - before, 1e-6)))

    def _show(self, point: Assessment) -> None:
        stamp = self._history[-1][:3]
        progress = Progress(*stamp, point.residuals, point.x.copy(), self._sense * point.y)
        try:
            answers = [observer(progress) for observer in self._observers]
        except KeyboardInterrupt:
            self.interrupt.is_pressed = True
        else:
            self._is_asked_to_stop = any(each is True or each is np.True_ for each in answers)
