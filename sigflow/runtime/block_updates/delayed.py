"""Stale gradients, imitated reproducibly on one thread."""

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow._jit.generator import Generator
from sigflow.operators.block_updates.rule import BlockRule


class DelayLine(Record):
    """Takes each gradient at one of the last `staleness` + 1 iterates, drawn uniformly."""

    rule: BlockRule
    blocks: Integers  # of the latest updates, in a ring
    values: Matrix  # that those updates replaced
    gradient: Vector
    written: int
    total_delay: int
    largest_delay: int

    def __init__(self, rule: BlockRule, staleness: int, width: int) -> None:
        self.rule, self.gradient = rule, np.empty(width)
        self.blocks, self.values = (
            np.zeros(staleness + 1, np.int64),
            np.empty((staleness + 1, width)),
        )

    @kernel
    def run(self, count: int, generator: Generator, delays: Generator) -> None:
        rule, length = self.rule, len(self.blocks)
        for _ in range(count):
            block = generator.below(len(rule.weights))
            delay = min(delays.below(length), self.written)
            for back in range(1, delay + 1):
                self._exchange((self.written - back) % length)
            rule.differentiate(block, self.gradient)
            for back in range(delay, 0, -1):
                self._exchange((self.written - back) % length)
            slot, start = self.written % length, rule.starts[block]
            self.blocks[slot] = block
            for j in range(start, rule.starts[block + 1]):
                self.values[slot, j - start] = rule.x[j]
            rule.update(block, self.gradient)
            self.written += 1
            self.total_delay += delay
            self.largest_delay = max(self.largest_delay, delay)

    @kernel
    def _exchange(self, slot: int) -> None:
        """Undo an update, or redo it."""
        rule, block = self.rule, self.blocks[slot]
        start = rule.starts[block]
        for j in range(start, rule.starts[block + 1]):
            present = rule.x[j]
            rule.assign(j, self.values[slot, j - start])
            self.values[slot, j - start] = present
