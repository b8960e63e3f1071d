"""Tracing as a stage: when it is worth trying, and for how long."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import compacted
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import NEARLY_EXACT, Estimate, Proposer, Reloader
from sigflow.operators.tuned.stage import Handover, Stage
from sigflow.operators.tuned.tracing.responses import Responses
from sigflow.operators.tuned.tracing.tracer import INFEASIBLE, MOST_ACTIVE, RUNNING, SOLVED, Tracer
from sigflow.problems.base import Assessment, Problem
from sigflow.problems.linear import PolyhedralProgram

_FEW = 130  # active ports, which cost about as much as a solve by interior-point steps
_FLAT = 25  # directions with no curvature; with more, a first solve is nearly an LP, and slow
_SET_UP = 3e6  # operations: what the other stages spend on being made
_REUSE = 5.0  # how many solves a response is expected to serve, once a problem has come again
_SMALL = 4e5  # operations in a solve, too few for BLAS to start a thread
_LONGEST_REST = 64  # solves


class _Vectors(NamedTuple):
    c: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector


class Tracing(Stage):
    """It reads the user's own problem, so that a step of a controller pays for no presolve.

    A first solve is traced if few ports can be active. A later one is traced if few were, until it
    has cost as much as the next stage would. After each failure it sits out twice as many solves.
    """

    is_presolved, is_exact = False, True

    _tracer: Tracer | None = None
    _rest = _next_rest = 0

    def suits(self) -> bool:
        space = self.workspace
        is_possible = space.tuning.tracing and space.tuning.factor_limit > 0
        return is_possible and (self._tracer is not None or _matrices(space.problem) is not None)

    def begin(self, handover: Handover) -> bool:
        if (vectors := _vectors(self.workspace.problem)) is None:
            return False
        if self._rest:
            self._rest -= 1
            return False
        if not self.spent:
            self._next_rest = 0
        self._rival: Callable[[], float] | None = handover.rival
        if self._tracer is not None and self._tracer.load(*vectors):
            return True
        self._tracer = self._new_tracer(vectors, handover.hint)
        return self._tracer is not None and self._tracer.load(*vectors)

    def _new_tracer(self, vectors: _Vectors, hint: Estimate | None) -> Tracer | None:
        A, P = map(compacted, _matrices(self.workspace.problem) or ())
        equalities = int(np.count_nonzero(vectors.row_lower == vectors.row_upper))
        active = max(A.columns - equalities, 0)
        if active > _FEW:
            active = min(active, _count_bounded(vectors) - equalities)
        most = _FEW
        if active > most and hint is not None:
            active, most = _count_active(vectors, hint), int(_REUSE * _FEW)
        if active > min(most, MOST_ACTIVE) or not A.columns:
            return None
        if hint is None and active > _FLAT:
            flat = A.columns - np.count_nonzero(P.diagonal()) - equalities
            if flat > _FLAT:
                return None
        limit = self.workspace.tuning.factor_limit
        responses = Responses(A, P, vectors.row_lower, vectors.row_upper, limit)
        if not responses.block.direct:
            self._rest = _LONGEST_REST
            return None
        tracer, block = Tracer(responses), responses.block
        self._set_up = {"block": block.name, "factorizations": block.factorizations}
        tracer.solve_share = 1.0 if hint is None else 1 / _REUSE
        tracer.allowance = _SET_UP + 1.5 * _FEW * responses.solve_cost
        if hint is not None:
            tracer.centre[:] = hint.x
        return tracer

    @property
    def _running(self) -> Tracer:
        assert self._tracer is not None
        return self._tracer

    def proposer(self) -> Proposer:
        return self._running.propose

    def reloader(self) -> Reloader | None:
        is_tiny = self._running.responses.solve_cost < _SMALL
        return Reloader(self._running.load, NEARLY_EXACT, is_tiny) if is_tiny else None

    def sweep(self, count: int) -> None:
        rows, columns = self.workspace.problem.shape
        self._running.propose(np.empty(columns), np.empty(rows), count, np.inf)

    def iterations_to_check(self) -> int:
        return 1

    def estimate(self) -> Estimate:
        rows, columns = self.workspace.problem.shape
        x, y = np.empty(columns), np.empty(rows)
        self._running.write(x, y)
        self.is_lost = self._running.state == INFEASIBLE
        return Estimate(x, y, (), [y] if self.is_lost else ())

    def adapt(self, assessment: Assessment) -> None:
        tracer = self._running
        if tracer.state == RUNNING and tracer.work >= tracer.budget and self._rival is not None:
            # Only now is it worth the ordering that the next stage needs to tell its cost.
            tracer.budget, self._rival = min(_SET_UP + self._rival(), 20 * tracer.budget), None
        self.spent = tracer.state != RUNNING or not tracer.work < tracer.budget
        if self.spent:
            self._rest = self._next_rest
            self._next_rest = min(2 * self._rest + 1, _LONGEST_REST)
            if tracer.state == SOLVED:  # but not to the check's liking, so trust nothing of it
                tracer.active.size, tracer.centre[:] = 0, 0.0

    def details(self) -> dict[str, Any]:
        if (tracer := self._tracer) is None:
            return {}
        return {**self._set_up, "tracing_steps": tracer.passes}


def _matrices(problem: Problem) -> tuple[Any, Any] | None:
    """A and P, if the problem has both at hand."""
    if isinstance(problem, PolyhedralProgram):
        A, P = problem.A, problem._curvature()
    elif (form := problem.async_form()).is_stored:
        A, P = form.B, form.quadratic
    else:
        return None
    return None if P is None else (A, P)


def _vectors(problem: Problem) -> _Vectors | None:
    """The costs and bounds, if every port is an interval and only x has costs."""
    if isinstance(problem, PolyhedralProgram):
        c = -problem.c if problem.maximize else problem.c
        return _Vectors(c, problem.lower, problem.upper, problem.row_lower, problem.row_upper)
    f, g = problem.async_form().sides()
    if isinstance(f, Box) and isinstance(g, Box) and not g.cost.any():
        return _Vectors(f.cost, f.lower, f.upper, g.lower, g.upper)
    return None


def _count_bounded(vectors: _Vectors) -> int:
    sides = (vectors.lower, vectors.upper), (vectors.row_lower, vectors.row_upper)
    return sum(int(np.count_nonzero((low > -np.inf) | (high < np.inf))) for low, high in sides)


def _count_active(vectors: _Vectors, hint: Estimate) -> int:
    """The exact finish leaves x on its active bounds, and y at zero on its inactive rows."""
    columns = np.count_nonzero((hint.x <= vectors.lower) | (hint.x >= vectors.upper))
    return int(columns + np.count_nonzero(hint.y[vectors.row_lower < vectors.row_upper]))
