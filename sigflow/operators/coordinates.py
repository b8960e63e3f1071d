"""Operators that are cheap to update a few coordinates at a time."""

from abc import abstractmethod

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.operators.base import Operator


class CoordinateOperator(Operator, Record):
    """The update rule of x ← x + η (T x − x), apart from any schedule.

    A runtime picks a block, calls `compute`, scales the change by its relaxation, and calls
    `increment`, perhaps later and while other workers do the same. It never lets two workers
    increment one block at once, so only what blocks share, such as a cached product, needs care.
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

    def prepare(self, workers: int) -> None:
        """Make room for this many workers."""

    def refresh(self) -> None:
        """Recompute the cached products from the state. No worker is running."""

    def sweep(self, count: int) -> None:
        change = np.empty(len(self.state))
        for _ in range(count):
            self.compute(0, len(change), change, 0)
            self.increment(0, len(change), change, 0)
