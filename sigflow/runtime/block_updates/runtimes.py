"""The three schedules as runtimes."""

import math
from functools import partial
from typing import Any, ClassVar

from sigflow._jit.generator import Generator
from sigflow.linalg.crew import Crew
from sigflow.operators.block_updates.operator import BlockUpdates
from sigflow.problems.base import Assessment
from sigflow.runtime.base import Runtime
from sigflow.runtime.block_updates.delayed import DelayLine
from sigflow.runtime.block_updates.master import Mailboxes
from sigflow.runtime.block_updates.rounds import Rounds

_PATIENCE = 10  # checks without progress, or half of all checks if that is more


class _Stale(Runtime):
    """Keeps the serial weights, which mostly serve under delay, unless progress stops."""

    operator: BlockUpdates

    def __init__(self, operator: BlockUpdates) -> None:
        super().__init__(operator)
        self._least_error, self._checks, self._improved_at, self._backoffs = math.inf, 0, 0, 0

    def adapt(self, assessment: Assessment) -> None:
        error, self._checks = assessment.residuals.worst, self._checks + 1
        is_stalled = self._checks - self._improved_at > max(_PATIENCE, self._checks / 2)
        if is_stalled:
            self.operator.shorten_steps(2.0)
            self._backoffs += 1
        if is_stalled or error < 0.9 * self._least_error:
            self._least_error, self._improved_at = error, self._checks
        super().adapt(assessment)

    def _delays(self, record: DelayLine | Mailboxes) -> dict[str, Any]:
        return {
            "mean_delay": record.total_delay / max(self.operator.rule.updates, 1),
            "largest_delay": record.largest_delay,
            "backoffs": self._backoffs,
        }


class SimulatedDelays(_Stale):
    def __init__(self, operator: BlockUpdates, staleness: int, seed: int) -> None:
        super().__init__(operator)
        self._line = DelayLine(operator.rule, staleness, operator.width)
        self._generator = Generator(seed, 1)

    def advance(self, iterations: int) -> None:
        self._line.run(iterations * self.operator.blocks, self.operator.generator, self._generator)

    def details(self) -> dict[str, Any]:
        return super().details() | self._delays(self._line)


class _OnThreads(Runtime):
    """A leader on the caller's thread, and the other workers on threads of their own."""

    operator: BlockUpdates
    _kind: ClassVar[type[Mailboxes] | type[Rounds]]

    def __init__(self, operator: BlockUpdates, workers: int, seed: int) -> None:
        super().__init__(operator)
        self._workers = max(1, min(workers, operator.blocks))
        self._team: Any = self._kind(operator.rule, self._workers, operator.width)
        self._generators = [Generator(seed, worker) for worker in range(self._workers)]
        self._crew = Crew()

    def _run(self, count: int) -> None:
        team, (first, *others) = self._team, self._generators
        team.open()
        helpers = [partial(team.work, worker, each) for worker, each in enumerate(others, 1)]
        self._crew.run([partial(team.lead, count, first), *helpers], team.halt)

    def close(self) -> None:
        self._crew.close()

    def details(self) -> dict[str, Any]:
        return super().details() | {"workers": self._workers}


class MasterAndWorkers(_OnThreads, _Stale):
    _kind = Mailboxes

    def advance(self, iterations: int) -> None:
        self._run(iterations * self.operator.blocks)

    def details(self) -> dict[str, Any]:
        counts = {"worker_gradients": self._team.delivered}
        return super().details() | counts | self._delays(self._team)


class SynchronousRounds(_OnThreads):
    _kind, _owed = Rounds, 0

    def advance(self, iterations: int) -> None:
        rounds, self._owed = divmod(self._owed + iterations * self.operator.blocks, self._workers)
        self._run(rounds)
