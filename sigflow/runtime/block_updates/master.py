"""One master that owns x, r and λ, and workers that only compute gradients for it."""

import numpy as np

from sigflow._jit import Integers, Matrix, Record, kernel
from sigflow._jit.atomics import atomic_load, atomic_store
from sigflow._jit.generator import Generator
from sigflow._jit.system import give_way
from sigflow.operators.block_updates.rule import BlockRule
from sigflow.operators.shared import LINE

_DEPTH = 4  # gradients that a worker may have waiting


class Mailboxes(Record):
    """A ring for each worker, which it alone fills and the master alone empties.

    The master is worker 0, and its ring is its scratch. Each other worker follows the master's
    log with an x and a product of its own: were they shared, the cores would pass their cache
    lines back and forth at every update.
    """

    rule: BlockRule
    workers: int
    log: Integers  # the blocks of the last epoch's updates, in a ring
    points: Matrix
    products: Matrix
    gradients: Matrix
    blocks: Integers
    read_at: Integers
    posted: Integers
    taken: Integers
    clock: Integers  # the updates since `open`
    halted: Integers
    total_delay: int
    largest_delay: int
    delivered: int

    def __init__(self, rule: BlockRule, workers: int, width: int) -> None:
        self.rule, self.workers = rule, workers
        self.log = np.zeros(len(rule.weights), np.int64)
        self.points, self.products = (
            np.empty((workers, len(each))) for each in (rule.x, rule.product)
        )
        self.gradients = np.empty((workers * _DEPTH, width + LINE))
        self.blocks, self.read_at = np.zeros((2, workers * _DEPTH), np.int64)
        self.posted, self.taken, self.clock, self.halted = np.zeros((4, workers * LINE), np.int64)

    def open(self) -> None:
        self.posted[:] = self.taken[:] = self.halted[:] = self.clock[:] = 0
        self.points[:], self.products[:] = self.rule.x, self.rule.product

    @kernel
    def halt(self) -> None:
        atomic_store(self.halted, 0, 1)

    @kernel
    def work(self, worker: int, generator: Generator) -> None:
        rule, x, product = self.rule, self.points[worker], self.products[worker]
        posted, seen, blocks = 0, 0, len(self.log)
        while not atomic_load(self.halted, 0):
            if posted - atomic_load(self.taken, worker * LINE) == _DEPTH:
                give_way()
                continue
            slot = worker * _DEPTH + posted % _DEPTH
            now = atomic_load(self.clock, 0)
            if now - seen < blocks // 2:
                for update in range(seen, now):
                    rule.copy_block(self.log[update % blocks], x, product)
            if atomic_load(self.clock, 0) - seen >= blocks // 2:  # the log may have wrapped
                for block in range(blocks):
                    rule.copy_block(block, x, product)
            self.blocks[slot], self.read_at[slot], seen = generator.below(blocks), now, now
            rule.differentiate_at(self.blocks[slot], x, product, self.gradients[slot])
            posted += 1
            atomic_store(self.posted, worker * LINE, posted)

    @kernel
    def lead(self, count: int, generator: Generator) -> None:
        """Apply this many updates. When no gradient waits, the master computes one itself."""
        while self.clock[0] < count and not atomic_load(self.halted, 0):
            before = self.clock[0]
            for worker in range(1, self.workers):
                if self.clock[0] < count:
                    self._collect(worker)
            if self.clock[0] == before:
                block = generator.below(len(self.log))
                self.rule.differentiate(block, self.gradients[0])
                self._apply(block, 0)
        self.halt()

    @kernel
    def _collect(self, worker: int) -> None:
        taken = self.taken[worker * LINE]
        if atomic_load(self.posted, worker * LINE) == taken:
            return
        slot = worker * _DEPTH + taken % _DEPTH
        delay = self.clock[0] - self.read_at[slot]
        if delay < len(self.rule.weights):  # a worker that lost its core may be epochs behind
            self._apply(self.blocks[slot], slot)
            self.delivered += 1
            self.total_delay += delay
            self.largest_delay = max(self.largest_delay, delay)
        atomic_store(self.taken, worker * LINE, taken + 1)

    @kernel
    def _apply(self, block: int, slot: int) -> None:
        self.rule.update(block, self.gradients[slot])
        self.log[self.clock[0] % len(self.log)] = block
        atomic_store(self.clock, 0, self.clock[0] + 1)
