"""One master that owns x, r and λ, and workers that only compute gradients for it."""

import numpy as np

from sigflow._jit import Integers, Matrix, Record, kernel
from sigflow._jit.atomics import atomic_load, atomic_store
from sigflow._jit.generator import Generator
from sigflow._jit.system import give_way
from sigflow.operators.block_updates.rule import BlockRule

_DEPTH = 4  # gradients that a worker may have waiting
_LINE = 16  # words, so that no two threads' counters share a cache line


class Mailboxes(Record):
    """A ring for each worker, which it alone fills and the master alone empties.

    The master is worker 0, and its ring is its scratch.
    """

    rule: BlockRule
    workers: int
    gradients: Matrix
    blocks: Integers
    read_at: Integers
    posted: Integers
    taken: Integers
    clock: Integers  # the updates so far
    halted: Integers
    total_delay: int
    largest_delay: int
    delivered: int

    def __init__(self, rule: BlockRule, workers: int, width: int) -> None:
        self.rule, self.workers = rule, workers
        self.gradients = np.empty((workers * _DEPTH, width + _LINE))
        self.blocks, self.read_at = np.zeros((2, workers * _DEPTH), np.int64)
        self.posted, self.taken, self.clock, self.halted = np.zeros((4, workers * _LINE), np.int64)

    def open(self) -> None:
        self.posted[:] = self.taken[:] = self.halted[:] = 0

    @kernel
    def halt(self) -> None:
        atomic_store(self.halted, 0, 1)

    @kernel
    def work(self, worker: int, generator: Generator) -> None:
        posted, blocks = 0, len(self.rule.weights)
        while not atomic_load(self.halted, 0):
            if posted - atomic_load(self.taken, worker * _LINE) == _DEPTH:
                give_way()
                continue
            slot = worker * _DEPTH + posted % _DEPTH
            self.blocks[slot] = generator.below(blocks)
            self.read_at[slot] = atomic_load(self.clock, 0)
            self.rule.differentiate(self.blocks[slot], self.gradients[slot])
            posted += 1
            atomic_store(self.posted, worker * _LINE, posted)

    @kernel
    def lead(self, count: int, generator: Generator) -> None:
        """Apply this many updates. When no gradient waits, the master computes one itself."""
        rule, goal = self.rule, self.clock[0] + count
        while self.clock[0] < goal and not atomic_load(self.halted, 0):
            before = self.clock[0]
            for worker in range(1, self.workers):
                if self.clock[0] < goal:
                    self._collect(worker)
            if self.clock[0] == before:
                block = generator.below(len(rule.weights))
                rule.differentiate(block, self.gradients[0])
                rule.update(block, self.gradients[0])
                atomic_store(self.clock, 0, before + 1)
        self.halt()

    @kernel
    def _collect(self, worker: int) -> None:
        taken = self.taken[worker * _LINE]
        if atomic_load(self.posted, worker * _LINE) == taken:
            return
        slot = worker * _DEPTH + taken % _DEPTH
        delay = self.clock[0] - self.read_at[slot]
        if delay < len(self.rule.weights):  # a worker that lost its core may be epochs behind
            self.rule.update(self.blocks[slot], self.gradients[slot])
            atomic_store(self.clock, 0, self.clock[0] + 1)
            self.delivered += 1
            self.total_delay += delay
            self.largest_delay = max(self.largest_delay, delay)
        atomic_store(self.taken, worker * _LINE, taken + 1)
