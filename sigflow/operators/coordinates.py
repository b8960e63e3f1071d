"""Operators that are cheap to update a few coordinates at a time."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.operators.base import Operator


class Plan(NamedTuple):
    """How a runtime is going to use an operator.

    Attributes:
        starts: Where each block starts, and then where the last one stops.
        workers: The `worker` argument of the kernels stays below this.
        overlap: How many blocks may be computed from one state: 1 in series, the workers on
            threads, τ + 1 in the simulator, and every block in the synchronous mode.
        synchronous: Whether all blocks are computed before any is incremented.
    """

    starts: Integers
    workers: int = 1
    overlap: int = 1
    synchronous: bool = False

    @property
    def in_step(self) -> bool:
        """Whether each epoch is exactly one application of T."""
        return self.synchronous or (len(self.starts) == 2 and self.overlap == 1)


class CoordinateOperator(Operator, Record):
    """The update rule of x ← x + η (T x − x), apart from any schedule.

    A runtime picks a block, calls `compute`, scales the change by its relaxation η, and calls
    `increment`, perhaps later and while other workers do the same. It never lets two workers
    increment one block at once, so only what blocks share needs care: keep that in a
    `CachedProduct`. A subclass sets `state`, and gives `compute` and `estimate`.
    """

    state: Vector

    @abstractmethod
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """Kernel: change[: stop − start] = (T x − x)[start:stop]. It alters nothing shared."""

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """Add the change to the state, and keep every cached product in step."""
        for i in range(start, stop):
            self.state[i] += change[i - start]

    def prepare(self, plan: Plan) -> None:
        """Make room for the workers, and choose steps that suit the blocks. `refresh` follows."""

    def note_relaxation(self, relaxation: float) -> None:
        """Learn the η by which the coming changes will be scaled."""

    def refresh(self) -> None:
        """Recompute the cached products from the state. No worker is running."""

    def start_from(self, x: Vector, y: Vector) -> None:
        self.state[: len(x)] = x
        self.refresh()

    def save(self) -> Any:
        """What `restore` needs, should the runtime have to take back a diverging stretch."""
        return self.state.copy()

    def restore(self, saved: Any) -> None:
        self.state[:] = saved
        self.refresh()

    def boundaries(self) -> Integers:
        """Where a block may start, and then where the last must stop."""
        return np.arange(len(self.state) + 1)

    def change_sizes(self, starts: Integers) -> Integers:
        """How many numbers each block's change holds, if more than its own coordinates."""
        return np.diff(starts)

    def preferred_block_size(self, workers: int) -> int:
        """The block size when the user names none."""
        return 1

    def preferred_relaxation(self) -> float:
        """The η at which an adaptive run starts, and which it never exceeds."""
        return 1.0

    def gains_from_threads(self) -> bool:
        """False if the runtime "auto" should stay on one thread, as for a tiny problem."""
        return True

    def guards_itself(self) -> bool:
        """True if growing changes are no sign of divergence, as with momentum."""
        return False

    def needs_lockstep(self) -> bool:
        """True to have the next stretch run by `sweep`, free of the noise of any order."""
        return False

    def sweep(self, count: int) -> None:
        whole = self.boundaries()[[0, -1]]
        change = np.empty(self.change_sizes(whole)[0])
        self.note_relaxation(1.0)
        for _ in range(count):
            self.compute(0, whole[1], change, 0)
            self.increment(0, whole[1], change, 0)
