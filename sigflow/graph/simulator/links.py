"""Packets that are lost, late or overtaken."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sigflow._jit import Flags, Indices, Integers, Matrix, Record, Vector, kernel
from sigflow._jit.generator import Generator
from sigflow.graph.circuit import Transmit
from sigflow.graph.simulator.steps import Clock, Signal

_Stamps: TypeAlias = Annotated[NDArray[np.int64], 2]


class Carrier(Record):
    """Runs a `Transmit`. Like a hold, it must `sample` before anything may `release`.

    Packets are stamped with the number of the tick after the one that sent them, so 0 is none.
    """

    clock: Clock
    generator: Generator
    starts: Indices
    chances: Vector  # of losing each packet at the coming tick
    after_loss: Vector
    after_success: Vector
    least: Integers
    choices: Integers  # how many latencies each packet may have
    draws: Vector  # of this tick: for the losses, and then for the latencies
    lossy: bool
    bursts: bool
    jitters: bool
    copies: bool
    history: Matrix  # a ring of what was sent, with a row for each tick of the longest latency
    due: _Stamps  # a ring of as many rows: the newest stamp of each packet that arrives then
    coming: Integers  # the stamp of each packet that has just left, and is not lost
    newest: Integers  # the stamp of each packet that is held
    arrivals: Indices
    relaxation: Vector  # one number, if all are equal
    relaxed: bool
    gate: Vector
    leaving: Flags
    u: Signal
    out: Signal
    sent: Signal
    delivered: Signal

    def __init__(self, op: Transmit, clock: Clock, *signals: Signal, input_is_held: bool) -> None:
        self.u, *gate, self.out, self.sent, self.delivered = signals
        self._op, self.clock, self.generator = op, clock, Generator(0)
        count, depth, size = len(op.loss), int(op.most.max()), len(self.u.values)
        self.gate = gate[0].values if gate else np.ones(count)
        self.starts, self.arrivals = op.starts.astype(np.uint32), np.zeros(count, np.uint32)
        self.chances, self.leaving = op.loss.copy(), np.zeros(count, bool)
        self.after_loss, self.after_success = op.after_loss, op.after_success
        self.lossy = bool(op.loss.any())
        self.bursts = self.lossy and bool((op.after_loss != op.after_success).any())
        self.least, self.choices = op.least, op.most - op.least + 1
        self.jitters = bool((self.choices > 1).any())
        self.draws = np.zeros(count * (self.lossy + self.jitters))
        self.copies = depth > 1 or input_is_held  # or else the input stays put until the release
        self.history = np.zeros((depth, size)) if self.copies else self.u.values[np.newaxis]
        self.due, self.newest = np.zeros((depth, count), np.int64), np.zeros(count, np.int64)
        self.coming = self.due[0] if depth == 1 else np.zeros(count, np.int64)
        self.relaxation = op.relaxation[:1] if len(np.unique(op.relaxation)) == 1 else op.relaxation
        self.relaxed = bool((op.relaxation != 1).any())

    def start(self, seed: int, stream: int) -> None:
        self.generator = Generator(seed, stream)
        self.chances[:], self.due[:], self.newest[:] = self._op.loss, 0, 0
        self.out.values[:], self.sent.values[:], self.delivered.values[:] = self._op.initial, 0, 0

    # Losses are random, so the loops below avoid branching on them.

    @kernel
    def sample(self) -> None:
        stamp, depth, count = self.clock.tick + 1, len(self.history), len(self.chances)
        now, chances, draws = stamp % depth, self.chances, self.draws
        if self.copies:
            row, u = self.history[now], self.u.values
            for i in range(len(u)):
                row[i] = u[i]
        self.generator.fill(draws)
        gate, coming, leaving = self.gate, self.coming, self.leaving
        for j in range(count):
            leaving[j] = gate[j] != 0
            coming[j] = stamp * (gate[j] != 0)
        if self.lossy:
            for j in range(count):
                coming[j] *= draws[j] >= chances[j]
        if self.bursts:
            for j in range(count):
                if_lost, if_not = self.after_loss[j], self.after_success[j]
                chances[j] = if_lost if draws[j] < chances[j] else if_not
        if depth > 1:
            for j in range(count):
                slot = now + self.least[j] - 1
                if self.jitters:
                    slot += int(draws[len(draws) - count + j] * self.choices[j])
                slot -= depth * (slot >= depth)
                self.due[slot, j] = max(self.due[slot, j], coming[j])

    @kernel
    def release(self) -> None:
        stamp, depth, count = self.clock.tick + 1, len(self.history), len(self.chances)
        now, newest, arrivals = stamp % depth, self.newest, self.arrivals
        due, delivered, arrived = self.due[now], self.delivered.values, np.uint64(0)
        for j in range(count):
            arrivals[arrived] = j
            arrived += np.uint64(due[j] > newest[j])
        for j in range(count):
            self.sent.values[j] += self.leaving[j]
            delivered[j] += due[j] > newest[j]
            newest[j] = max(newest[j], due[j])
        held, relaxation, relaxed = self.out.values, self.relaxation, self.relaxed
        stride, packet = np.uint64(len(relaxation) > 1), self.history[0]
        for j in arrivals[:arrived]:
            if depth > 1:
                slot = now - (stamp - newest[j])
                packet = self.history[slot + depth * (slot < 0)]
            for i in range(self.starts[j], self.starts[j + np.uint32(1)]):
                value = packet[i]
                if relaxed:
                    value = held[i] + relaxation[i * stride] * (value - held[i])
                held[i] = value
                if not abs(value) < np.inf:  # as a branch, it also spares short loops a set-up
                    self.clock.note_divergence()
        self.out.count = len(held) if arrived else 0
        self.sent.count = self.delivered.count = count
