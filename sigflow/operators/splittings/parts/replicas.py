"""A cached product of which each worker keeps a copy of its own.

Workers that scatter sparse columns into one vector spend their time passing its cache lines back
and forth. Here they share only x, and a log of which entries of it have changed. Before it reads,
a worker applies the difference between x and what it has seen of x, so no increment can be lost
or counted twice.
"""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow._jit.atomics import atomic_load, atomic_store
from sigflow.nonlinearities.smooth import Smooth
from sigflow.operators.shared import LINE


class Replicas(Record):
    """M x for each worker, where M is a smooth term's matrix."""

    products: Matrix
    seen: Matrix
    ring: int
    logs: Integers  # for each writer, a ring of the entries that it has changed
    written: Integers
    cursors: Integers  # for each reader, how far it has read each writer's log
    _move: Callable[[int, float, Vector], None]

    def __init__(self, smooth: Smooth, workers: int) -> None:
        self._smooth, self._move, self.ring = smooth, smooth.move, 2 * smooth.size + 1
        self.products = np.zeros((workers, smooth.columns.columns))
        self.seen = np.zeros((workers, smooth.size))
        self.logs = np.zeros(workers * self.ring, np.int64)
        self.written = np.zeros(workers * LINE, np.int64)
        self.cursors = np.zeros(workers * (workers + LINE), np.int64)

    def refresh(self, x: Vector) -> None:
        self.products[:], self.seen[:] = self._smooth.product(x), x
        self.written[:] = self.cursors[:] = 0

    @kernel
    def note(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """Tell every worker that x[start:stop] has been changed."""
        before = count = self.written[worker * LINE]
        for j in range(start, stop):
            if change[j - start] != 0:
                self.logs[worker * self.ring + count % self.ring] = j
                count += 1
        if count != before:
            atomic_store(self.written, worker * LINE, count)

    @kernel
    def read(self, x: Vector, worker: int) -> Vector:
        """This worker's copy, brought up to date."""
        workers = len(self.products)
        for writer in range(workers):
            place = worker * (workers + LINE) + writer
            cursor, count = self.cursors[place], atomic_load(self.written, writer * LINE)
            for line in range(cursor, min(count, cursor + len(x))):
                self._follow(self.logs[writer * self.ring + line % self.ring], x, worker)
            # A writer that is far ahead may have written over what was just read.
            if atomic_load(self.written, writer * LINE) - cursor > len(x):
                for j in range(len(x)):
                    self._follow(j, x, worker)
            self.cursors[place] = count
        product: Vector = self.products[worker]
        return product

    @kernel
    def _follow(self, j: int, x: Vector, worker: int) -> None:
        now = x[j]
        self._move(j, now - self.seen[worker, j], self.products[worker])
        self.seen[worker, j] = now
