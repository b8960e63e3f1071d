"""A large factorisation as tasks, which threads share and between which it can be cut short.

Small subtrees of the elimination tree come first, each wholly on one thread. Then come the panels
above them, the farthest from the root first. A thread takes the next task, and waits only when it
needs a panel that another is still finishing, so a chain of large panels runs as a pipeline.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from sigflow._jit import Flags, Integers, Record, Vector, kernel
from sigflow._jit.atomics import atomic_add
from sigflow._jit.system import nanoseconds
from sigflow.linalg.crew import Crew
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.ldl.elimination import Elimination
from sigflow.linalg.ldl.tree import parents, subtree_sums
from sigflow.linalg.threads import blas_threads, thread_cap

# Work is counted as in `Entries`.
WORK_OF_A_THREAD = 2e6  # less would not pay for starting it
_LEAST_TASK, _LARGEST_SUBTREE = 1e5, 1e8
_SUBTREES = 64
_SLICE = 50_000_000  # nanoseconds


class Tasks:
    """Runs the factorisation of which `first` is one thread's part."""

    def __init__(self, first: Elimination) -> None:
        work, parent = first.entries.work, parents(first.panels)
        self._most_threads = int(work.sum() / WORK_OF_A_THREAD)
        grain = min(work.sum() / _SUBTREES, _LARGEST_SUBTREE)
        is_last, urgency = np.empty(len(work), bool), np.zeros(len(work) + 1)
        _cut(parent, work, subtree_sums(parent, work), grain, is_last, urgency)
        stops = np.flatnonzero(is_last) + 1
        order = np.argsort(-urgency[stops - 1], kind="stable")
        starts, taken = np.append(0, stops[:-1])[order], np.zeros(1, np.int64)
        self._queue = {"starts": starts, "stops": stops[order], "taken": taken}
        self._first, self._workers = first, [_Worker(eliminate=first.eliminate, **self._queue)]

    def run(self) -> None:
        first, count = self._first, max(1, min(thread_cap(), self._most_threads))
        while len(self._workers) < count:
            other = Elimination(first.panels, first.entries, first.signs, first.finished)
            self._workers.append(_Worker(eliminate=other.eliminate, **self._queue))
        self._queue["taken"][0] = first.finished[:] = 0
        with blas_threads(1), contextlib.closing(Crew()) as crew:
            crew.run([each.run for each in self._workers[:count]], self._workers[0].halt)


class _Worker(Record):
    starts: Integers  # each task is a run of panels
    stops: Integers
    taken: Integers  # how many tasks have been, by all the threads
    eliminate: Callable[[int, int], None]

    def run(self) -> None:
        checkpoint()
        while self._run_slice():
            checkpoint()

    @kernel
    def halt(self) -> None:
        """A task that has been taken is always finished, so no thread waits for ever."""
        atomic_add(self.taken, 0, len(self.starts))

    @kernel
    def _run_slice(self) -> bool:
        """False once no task is left."""
        end = nanoseconds() + _SLICE
        while nanoseconds() < end:
            task = atomic_add(self.taken, 0, 1)
            if task >= len(self.starts):
                return False
            self.eliminate(self.starts[task], self.stops[task])
        return True


@kernel
def _cut(
    parents: Integers, work: Vector, below: Vector, grain: float, is_last: Flags, urgency: Vector
) -> None:
    """Mark the last panel of each task, and find the work on each panel's path to the root."""
    count, total = len(work), 0.0
    for panel in range(count - 1, -1, -1):
        urgency[panel] = urgency[parents[panel]] + work[panel]
    for panel in range(count):
        parent = parents[panel]
        total += work[panel]
        if below[panel] > grain:
            is_last[panel] = total > _LEAST_TASK or parent != panel + 1 or parent == count
        else:
            is_last[panel] = below[parent] > grain and (total > grain or below[panel + 1] > grain)
            urgency[panel] = np.inf
        if is_last[panel]:
            total = 0.0
