"""The one controller: it runs slices, has each estimate checked, and decides when to stop."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow._jit.stopwatch import compile_seconds
from sigflow.checks.base import OptimalityCheck
from sigflow.operators.base import Estimate
from sigflow.problems.base import Assessment, Problem
from sigflow.problems.result import Check, Progress, Result, Status
from sigflow.runtime.base import Runtime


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


class Controller:
    """Holds one solve's clock, counts and history, across all the runs that it takes."""

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        observers: Sequence[Callable[[Progress], object]],
        interrupt: threading.Event,
    ) -> None:
        self._problem, self._limits = problem, limits
        self._observers, self._interrupt = observers, interrupt
        self._started = time.perf_counter()
        self._compiled_before = compile_seconds()
        self._history: list[Check] = []
        self._iterations = 0
        self._slice = 1

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def run(self, runtime: Runtime, check: OptimalityCheck) -> Outcome:
        """Iterate until the check accepts an answer, or a limit is met."""
        best, least, tol = None, np.inf, self._limits.tol
        with contextlib.closing(runtime), np.errstate(all="ignore"):
            while True:
                estimate = runtime.operator.estimate()
                point = check.assess(estimate.x, estimate.y)
                judged = check.confirm(point, tol) if point.residuals.worst <= tol else point
                if best is None or point.residuals.worst <= least:
                    best, least = judged, point.residuals.worst
                asked_to_stop = self._report(judged)
                if outcome := self._conclusion(check, estimate, judged):
                    return outcome
                if point.residuals.worst == np.inf:
                    return Outcome(Status.DIVERGED, best)
                if status := Status.INTERRUPTED if asked_to_stop else self._limit_reached():
                    return Outcome(status, best)
                runtime.adapt(point)
                self._advance(runtime, runtime.operator.iterations_to_check())
                while self._may_defer() and runtime.defers_check(self._limits.tol):
                    self._advance(runtime, runtime.operator.iterations_to_check())

    def result(self, outcome: Outcome, details: dict[str, object]) -> Result:
        """The outcome in the user's own sense of the objective."""
        point, sense = outcome.point, self._problem.sense
        infinite = {Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}
        return Result(
            status=outcome.status,
            x=point.x,
            objective=sense * infinite.get(outcome.status, point.objective) + 0.0,
            y=sense * point.y + 0.0,
            reduced_costs=sense * point.reduced_costs + 0.0,
            residuals=point.residuals,
            certificate=outcome.certificate,
            iterations=self._iterations,
            seconds=self.seconds,
            history=tuple(self._history),
            details=details,
        )

    def _conclusion(
        self, check: OptimalityCheck, estimate: Estimate, point: Assessment
    ) -> Outcome | None:
        if point.residuals.worst <= self._limits.tol:
            return Outcome(Status.OPTIMAL if check.is_convex else Status.STATIONARY, point)
        for direction in estimate.y_directions:
            if (proof := check.infeasibility_certificate(direction)) is not None:
                return Outcome(Status.INFEASIBLE, point, proof)
        for direction in estimate.x_directions:
            if (ray := check.improving_ray(direction)) is not None:
                return Outcome(Status.UNBOUNDED, point, ray)
        return None

    def _limit_reached(self) -> Status | None:
        if self._interrupt.is_set():
            return Status.INTERRUPTED
        if self._iterations >= self._limits.iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self._seconds_left() <= 0 else None

    def _seconds_left(self) -> float:
        return self._limits.seconds - self.seconds + compile_seconds() - self._compiled_before

    def _may_defer(self) -> bool:
        return not self._observers and not self._limit_reached()

    def _advance(self, runtime: Runtime, iterations: int) -> None:
        """Run to the next check. The clock sets only the slices, which change no result."""
        goal = min(self._iterations + iterations, self._limits.iterations)
        while self._iterations < goal and not self._limit_reached():
            count, before = min(self._slice, goal - self._iterations), self.seconds
            runtime.advance(count)
            self._iterations += count
            seconds = min(runtime.slice_seconds, self._seconds_left())
            self._slice = max(1, int(count * seconds / max(self.seconds - before, 1e-6)))

    def _report(self, point: Assessment) -> bool:
        """Record a check and show it to the observers. True if one of them asks to stop."""
        sense = self._problem.sense
        stamp = self._iterations, self.seconds, sense * point.objective
        self._history.append(Check(*stamp, *point.residuals))
        if not self._observers:
            return False
        progress = Progress(*stamp, point.residuals, point.x.copy(), sense * point.y)
        try:
            answers = [observer(progress) for observer in self._observers]
        except KeyboardInterrupt:
            self._interrupt.set()
            return True
        return any(answer is True or answer is np.True_ for answer in answers)
