"""A consensus loop on a pool: when blocks move, when it is checked, and when it is saved."""

import time
from typing import Any

from sigflow.operators.consensus.loop import ConsensusLoop
from sigflow.problems.base import Assessment
from sigflow.runtime.base import Runtime
from sigflow.runtime.cluster.checkpoints import Checkpoints
from sigflow.runtime.cluster.pool import Pool

_FEW_PORTS = 2000  # a check of so few costs no more than a round's messages do
_FETCH_SECONDS = 60.0  # between the client's own copies, in case a backup is lost with its keeper
_OPTIMISM = 3.0  # check once the residuals are expected within this factor of the tolerance
_PROGRESS = 0.25  # what the error must fall to while the iterations double


class ClusterRuntime(Runtime):
    """Lets a point be checked only when the workers' summaries say that it may settle.

    That is when the error has fallen as far as the last check found wanting, or has stopped
    falling, as it does if there is no solution.
    """

    operator: ConsensusLoop
    slice_seconds = 3.0  # each slice ends at a barrier, and costs the client a message

    def __init__(
        self, operator: ConsensusLoop, pool: Pool, rebalance: bool, checkpoints: Checkpoints | None
    ) -> None:
        super().__init__(operator)
        self._pool, self._rebalance, self._checkpoints = pool, rebalance, checkpoints
        self._first_step, self._fetched_at = operator.steering.steps, time.monotonic()
        if checkpoints is not None:
            pool.advice = f"; solve again to resume from {checkpoints.path!r}"

    def advance(self, iterations: int) -> None:
        loop = self.operator
        if loop.steering.has_just_reviewed and self._pool.review(self._rebalance):
            loop.fetch()
            self._pool.even_out(self._rebalance)
        loop.sweep(iterations)

    def adapt(self, assessment: Assessment) -> None:
        steering = self.operator.steering
        self._checked = assessment.residuals.worst, steering.error
        self._mark = steering.steps, steering.error
        if self._checkpoints is not None or time.monotonic() > self._fetched_at + _FETCH_SECONDS:
            self.operator.fetch()  # so that a last checkpoint needs no worker
            self._fetched_at = time.monotonic()
        if self._checkpoints is not None and self._checkpoints.is_due():
            self._checkpoints.save(self.operator.snapshot())

    def defers_check(self, tol: float) -> bool:
        steering, (worst, error_then) = self.operator.steering, self._checked
        is_saving = self._checkpoints is not None and self._checkpoints.is_due()
        if is_saving or len(self.operator.layout.variables) <= _FEW_PORTS:
            return False
        if steering.steps >= 2 * self._mark[0]:
            if not steering.error < _PROGRESS * self._mark[1]:
                return False
            self._mark = steering.steps, steering.error
        return bool(steering.error * worst > _OPTIMISM * tol * error_then)

    def close(self) -> None:
        try:
            self.operator.withdraw()  # another loop may use the pool next
            if self._checkpoints is not None:
                self._checkpoints.save(self.operator.snapshot())
        finally:
            self._pool.close()

    def details(self) -> dict[str, Any]:
        return super().details() | self._pool.details() | {"resumed_after": self._first_step}
