"""The default solver as an operator: a list of stages that take turns."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sigflow._jit import Vector
from sigflow.operators.base import NEARLY_EXACT, Estimate, Operator, Proposer, Reloader
from sigflow.operators.tuned.finish.quadratic import can_finish, finished
from sigflow.operators.tuned.interior.stage import InteriorPoint
from sigflow.operators.tuned.loop.stage import MatrixFreeLoop, TunedLoop
from sigflow.operators.tuned.pivots.stage import Pivots
from sigflow.operators.tuned.presolve.reduction import Reduction
from sigflow.operators.tuned.semismooth.stage import SemismoothNewton
from sigflow.operators.tuned.stage import Handover, Stage, Workspace
from sigflow.operators.tuned.tracing.stage import Tracing
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.base import Assessment, Problem

# The last suits every form, and with no rival left it is never spent.
STAGES: tuple[type[Stage], ...] = (
    Tracing,
    MatrixFreeLoop,
    Pivots,
    TunedLoop,
    SemismoothNewton,
    InteriorPoint,
    TunedLoop,
)
_LEAST_TRY, _LONGEST_TRY = 100, 10_000  # iterations
_FINISHES, _STEPS_BETWEEN = 3, 3
COUNTS = dict.fromkeys(
    ("factorizations", "restarts", "matching_steps", "tracing_steps", "pivots"), 0
)


class ScatteringLoop(Operator):
    """Solves a problem's asynchronous form, by each of `STAGES` that suits it in turn.

    It keeps its points in the user's terms, and presolves only when a stage needs that.
    """

    takes_new_matrices = True

    def __init__(self, problem: Problem, tuning: Tuning | None = None) -> None:
        self.tuning = tuning or Tuning()
        self._workspace = Workspace(problem, self.tuning)
        self._stages: dict[type[Stage], Stage] = {}
        self._others: dict[str, Any] | None = None  # the counts, but for the author's
        self._author: Stage | None = None  # the last to have run
        self._rewind(None)

    def _rewind(self, hint: Estimate | None, *, is_given: bool = False) -> None:
        self._hint = self._best = hint
        self._is_given, self._has_run = is_given, False
        self._answer: Estimate | None = None
        self._least_error = self._doubt = math.inf
        self._turn = -1
        self._costs: dict[type[Stage], float] = {}  # of the rivals, as far as they were asked for
        self._last_reduced: tuple[Estimate | None, Estimate | None] = None, None
        self._stage: Stage | None = None  # whose turn it is

    def _made(self, kind: type[Stage]) -> Stage:
        if kind.is_presolved:
            self._others = None
            if not self._workspace.refresh():
                self._stages = {k: each for k, each in self._stages.items() if not k.is_presolved}
        if kind not in self._stages:
            self._stages[kind] = kind(self._workspace)
        return self._stages[kind]

    def _rival_cost(self) -> float:
        later = STAGES[self._turn + 1 :]
        for kind in later:
            if kind not in self._costs:
                stage = self._made(kind)
                self._costs[kind] = stage.cost() if stage.suits() else math.inf
        return min(map(self._costs.__getitem__, later), default=math.inf)

    def _offer_turn(self) -> None:
        self._turn += 1
        stage, hint, best = self._made(STAGES[self._turn]), self._hint, self._best
        if not stage.suits():
            return
        if stage.is_presolved:
            hint, best = self._reduced(hint), self._reduced(best)
        if stage.begin(Handover(hint, best, self._rival_cost)):
            self._stage, stage.spent = stage, False

    def _current(self) -> Stage:
        while self._stage is None:
            self._offer_turn()
        return self._stage

    def _running(self) -> Stage:
        if (stage := self._current()) is not self._author:
            self._author, self._others = stage, None
        self._has_run, self._answer = True, None
        return stage

    def _reduced(self, point: Estimate | None) -> Estimate | None:
        if point is not self._last_reduced[0]:
            self._last_reduced = point, point and self._workspace.presolve.reduce(point)
        return self._last_reduced[1]

    def is_at_last_resort(self) -> bool:
        """Whether the last stage but one has just given up."""
        return self._stage is None and self._turn == len(STAGES) - 2

    def start_from(self, x: Vector, y: Vector) -> None:
        self._rewind(Estimate(x, y), is_given=True)

    def skips_first_check(self) -> bool:
        if self._turn >= 0 or self._is_given or STAGES[0].is_presolved:
            return False
        self._offer_turn()
        if self._stage is not None or self._hint is None:
            return self._stage is not None
        self._made(STAGES[-1])
        presolve = self._workspace.presolve  # a stage will offer the hint itself, if it is good
        return any(presolve.reduced.shape) and not (presolve.rays or presolve.proofs)

    def defers_check(self, tol: float) -> bool:
        is_dear = self._workspace.has_dear_check and self._hint is None
        return is_dear and self._current().defers_check(tol)

    def patience(self) -> float:
        """Limited once the last stage follows one that has run out of digits."""
        if self._doubt == math.inf or not isinstance(self._stage, TunedLoop):
            return math.inf
        return min(max(self._doubt / self._stage.iteration_cost(), _LEAST_TRY), _LONGEST_TRY)

    def proposer(self) -> Proposer | None:
        if (propose := self._current().proposer()) is None:
            return None
        is_presolved = self._running().is_presolved
        return self._workspace.presolve.restoring(propose) if is_presolved else propose

    def reloader(self) -> Reloader | None:
        stage = self._stage
        if stage is None or not self._has_run or (stage.is_exact and self._answer is not None):
            return None
        reloader = stage.reloader()
        if reloader is not None and stage.is_presolved:
            reloader = self._workspace.presolve.reloading(reloader)
        if reloader is not None:
            self._answer = None  # the stage's own point will be the later one
        return reloader

    def sweep(self, count: int) -> None:
        self._running().sweep(count)

    def iterations_to_check(self) -> int:
        return self._current().iterations_to_check()

    def estimate(self) -> Estimate:
        if self._answer is not None:
            return self._answer
        if self._author is not None and self._has_run:
            own = self._author.estimate()
            return self._workspace.presolve.restored(own) if self._author.is_presolved else own
        self._made(STAGES[-1])  # presolve may know of a contradiction
        rows, columns = self._workspace.form.shape
        start = self._reduced(self._hint) or Estimate(np.zeros(columns), np.zeros(rows))
        return self._workspace.presolve.restored(start)

    def note_best(self, assessment: Assessment) -> None:
        if assessment.residuals.worst < self._least_error:
            self._least_error = assessment.residuals.worst
            self._best = Estimate(assessment.x, assessment.y)

    def adapt(self, assessment: Assessment) -> None:
        if self._stage is None or self._stage is not self._author or not self._has_run:
            return
        self.note_best(assessment)
        self._stage.adapt(assessment)
        space, is_presolved = self._workspace, self._stage.is_presolved
        if self._stage.spent:
            self._doubt, self._stage = self._stage.doubt(), None
        is_stuck = is_presolved and (self.is_at_last_resort() or not any(space.form.shape))
        if is_stuck and isinstance(space.presolve, Reduction):  # its rounding may be to blame
            space.forgo_presolve()
            self._rewind(None)

    def polish(self, assessment: Assessment) -> Iterable[Estimate]:
        if self._is_exact(assessment) or self._answer is not None or not self.tuning.finishing:
            return ()
        self._made(STAGES[-1])
        return self._finishes(assessment) if can_finish(self._workspace) else self._spare_steps()

    def _spare_steps(self) -> Iterator[Estimate]:
        if (stage := self._stage) is not None and self._has_run and (count := stage.spare_steps()):
            stage.sweep(count)
            yield self.estimate()

    def _finishes(self, assessment: Assessment) -> Iterator[Estimate]:
        """Where the active set is still unclear, a few more steps make it clearer."""
        yield finished(self._workspace, Estimate(assessment.x, assessment.y))
        stage = self._stage
        if stage is not None and stage.is_presolved and self._has_run:
            for _ in range(_FINISHES):
                stage.sweep(_STEPS_BETWEEN * stage.iterations_to_check())
                yield finished(self._workspace, self.estimate())
            yield self.estimate()

    def note_answer(self, assessment: Assessment) -> None:
        if not self._is_exact(assessment):
            self._answer = Estimate(assessment.x, assessment.y)

    def _is_exact(self, assessment: Assessment) -> bool:
        """Whether the point is the last stage's own, and needs no finish."""
        is_exact = self._has_run and self._author is not None and self._author.is_exact
        return is_exact and assessment.residuals.worst <= NEARLY_EXACT

    def update(self, problem: Problem) -> bool:
        last = self._answer
        if last is None:
            last = self.estimate()
            is_lost = self._has_run and self._author is not None and self._author.is_lost
            last = None if is_lost or not math.isfinite(last.x @ last.x + last.y @ last.y) else last
        if not problem.has_structure_of(self._workspace.problem):
            self._stages = {k: each for k, each in self._stages.items() if k.is_presolved}
        self._workspace.problem = problem
        self._rewind(last)
        return True

    def details(self) -> dict[str, Any]:
        """Each count is summed over the stages. The rest is as the last one to run has it."""
        if self._others is None or (self._author is not None and self._author.is_presolved):
            told = [each.details() for each in self._stages.values() if each is not self._author]
            told.append(self._workspace.details())
            self._others = told[-1] | {key: sum(t.get(key, 0) for t in told) for key in COUNTS}
        details = self._others.copy()
        for key, value in self._author.details().items() if self._author else ():
            details[key] = details[key] + value if key in COUNTS else value
        return details
