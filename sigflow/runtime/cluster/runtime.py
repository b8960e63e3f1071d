"""The schedule of a partitioned graph's updates."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from sigflow._jit import Vector
from sigflow.operators.consensus.loop import ConsensusLoop
from sigflow.problems.base import Assessment
from sigflow.runtime.base import Runtime
from sigflow.runtime.cluster.checkpoints import Checkpoints
from sigflow.runtime.cluster.pool import Pool

_MESSAGE_SECONDS = 0.01  # blocks quicker than this share a message
_RELAXATION = 0.9
_BACKOFF = 0.8
_LEAST_RELAXATION = 0.3
_BLOW_UP = 1e3
_PATIENCE = 10  # checks without progress, or a third of all checks if that is more


class ClusterRuntime(Runtime):
    """Applies each block's result as it arrives, and gives its worker the stalest block next.

    Between two updates of one block no other has more than `staleness`; None makes every
    iteration synchronous. Stale signals void the proof of convergence, so the iteration is also
    synchronous for as long as the residuals have stopped falling.
    """

    operator: ConsensusLoop

    def __init__(
        self,
        operator: ConsensusLoop,
        pool: Pool,
        *,
        staleness: int | None,
        rebalance: bool,
        checkpoints: Checkpoints | None,
    ) -> None:
        super().__init__(operator)
        self._pool, self._rebalance, self._checkpoints = pool, rebalance, checkpoints
        self._is_free_running = self._may_run_free = staleness is not None
        self._relaxation = _RELAXATION
        # Updates are numbered as they are applied.
        self._applied = self._goal = self._largest_delay = self._synchronous_iterations = 0
        self._latest = np.zeros(operator.count, np.int64)
        self._recent: list[deque[int]] = [deque(maxlen=staleness) for _ in self._latest]
        self._out: dict[int, tuple[Vector, int]] = {}
        self._first_step = operator.steps
        self._watch_afresh()

    def _watch_afresh(self) -> None:
        self._least_error, self._checks, self._improved_at = math.inf, 0, 0

    def advance(self, iterations: int) -> None:
        with self._hinting_at_checkpoint():
            if not self._is_free_running:
                self.operator.sweep(iterations)
                self._synchronous_iterations += iterations
                return
            self._goal += iterations * self.operator.count
            while self._applied < self._goal:
                self._dispatch()
                self._pool.wait()

    def _dispatch(self) -> None:
        oldest = self._latest.min()
        for worker, held in self._pool.idle_workers():
            signals, seconds = {}, 0.0
            for block in sorted(held, key=lambda block: (self._latest[block], block)):
                recent = self._recent[block]
                if seconds < _MESSAGE_SECONDS and (
                    len(recent) != recent.maxlen or recent[0] <= oldest
                ):
                    self._out[block] = self.operator.emit(block), self._applied
                    signals[block] = self._out[block][:1]
                    seconds += self._pool.seconds_of(block)
            if signals:
                self._pool.send(worker, "project", signals, self._apply)

    def _apply(self, block: int, u: Vector) -> None:
        r, read_at = self._out.pop(block)
        self.operator.absorb(block, r, u, self._relaxation)
        self._largest_delay = max(self._largest_delay, self._applied - read_at)
        self._applied += 1
        self._latest[block] = self._applied
        self._recent[block].append(self._applied)

    def adapt(self, assessment: Assessment) -> None:
        with self._hinting_at_checkpoint():
            self._pool.review(self._rebalance)
        self._watch(assessment.residuals.worst)
        self.operator.adapt(assessment)
        if self._checkpoints is not None and self._checkpoints.is_due():
            self._checkpoints.save(self.operator.snapshot())

    def _watch(self, error: float) -> None:
        self._checks += 1
        if error < 0.9 * self._least_error or self._checks <= 2:  # a start may flatter
            self._least_error, self._improved_at = error, self._checks
            self._is_free_running = self._may_run_free
        elif self._is_free_running and (
            error > _BLOW_UP * self._least_error
            or self._checks - self._improved_at > max(_PATIENCE, self._checks / 3)
        ):
            self._is_free_running = False
            self._relaxation = max(_BACKOFF * self._relaxation, _LEAST_RELAXATION)

    @contextlib.contextmanager
    def _hinting_at_checkpoint(self) -> Iterator[None]:
        try:
            yield
        except ConnectionError as error:
            if self._checkpoints is None:
                raise
            hint = f"solve again to resume from {self._checkpoints.path!r}"
            raise ConnectionError(f"{error}; {hint}") from error

    def close(self) -> None:
        self._watch_afresh()
        try:
            if self._checkpoints is not None:
                self._checkpoints.save(self.operator.snapshot())
        finally:
            self._pool.close()

    def details(self) -> dict[str, Any]:
        return (
            super().details()
            | self._pool.details()
            | {
                "largest_delay": self._largest_delay,
                "synchronous_iterations": self._synchronous_iterations,
                "resumed_after": self._first_step,
            }
        )
