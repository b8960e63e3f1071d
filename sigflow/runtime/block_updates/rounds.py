"""Synchronous parallel updates: a set of blocks moves at once, each with the sum of their ηⱼ."""

import numpy as np

from sigflow._jit import Integers, Matrix, Record, kernel
from sigflow._jit.atomics import atomic_add, atomic_load, atomic_store
from sigflow._jit.generator import Generator
from sigflow._jit.system import give_way
from sigflow.operators.block_updates.rule import BlockRule
from sigflow.operators.shared import LINE


class Rounds(Record):
    """Worker w proposes for the wth block of each round, and worker 0 commits them all."""

    rule: BlockRule
    workers: int
    order: Integers  # the round's blocks come first
    weight: float
    proposals: Matrix
    begun: Integers
    finished: Integers
    halted: Integers

    def __init__(self, rule: BlockRule, workers: int, width: int) -> None:
        self.rule, self.workers, self.order = rule, workers, np.arange(len(rule.weights))
        self.proposals = np.empty((workers, width + LINE))
        self.begun, self.finished, self.halted = np.zeros((3, LINE), np.int64)

    def open(self) -> None:
        self.begun[0] = self.finished[0] = self.halted[0] = 0

    @kernel
    def halt(self) -> None:
        atomic_store(self.halted, 0, 1)

    @kernel
    def work(self, worker: int, generator: Generator) -> None:
        done = 0
        while self._wait_for(self.begun, done + 1):
            self._propose(worker)
            done += 1

    @kernel
    def lead(self, count: int, generator: Generator) -> None:
        """Run this many rounds."""
        rule, order = self.rule, self.order
        for number in range(1, count + 1):
            self.weight = 0.0
            for place in range(self.workers):
                other = place + generator.below(len(order) - place)
                order[place], order[other] = order[other], order[place]
                self.weight += rule.weights[order[place]]
            atomic_store(self.begun, 0, number)
            self._propose(0)
            if not self._wait_for(self.finished, number * self.workers):
                return
            for worker in range(self.workers):
                rule.commit(order[worker], self.proposals[worker])
            rule.tick(self.workers)
        self.halt()

    @kernel
    def _propose(self, worker: int) -> None:
        self.rule.differentiate(self.order[worker], self.proposals[worker])
        self.rule.propose(self.order[worker], self.weight, self.proposals[worker])
        atomic_add(self.finished, 0, 1)

    @kernel
    def _wait_for(self, counter: Integers, goal: int) -> bool:
        while atomic_load(counter, 0) < goal:
            if atomic_load(self.halted, 0):
                return False
            give_way()
        return True
