"""Packets that are lost, late or overtaken."""

import numpy as np

from sigflow._jit import Indices, Integers, Matrix, Record, Vector, kernel
from sigflow._jit.generator import Generator
from sigflow.graph.circuit import Transmit
from sigflow.graph.simulator.steps import Clock, Signal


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
    lossy: bool
    jitters: bool
    gated: bool
    copies: bool
    history: Matrix  # a ring of what was sent, with a row for each tick of the longest latency
    due: Integers  # a ring of as many runs: the newest stamp of each packet that arrives then
    newest: Integers  # the stamp of each packet that is held
    arrivals: Indices
    relaxation: Vector
    relaxed: bool
    u: Signal
    send: Signal
    out: Signal
    sent: Signal
    delivered: Signal
    leaving: Vector

    def __init__(self, op: Transmit, clock: Clock, *signals: Signal, input_is_held: bool) -> None:
        self.u, *gate, self.out, self.sent, self.delivered = signals
        self.send, self.gated = (gate[0], True) if gate else (self.u, False)
        self._op, self.clock, self.generator = op, clock, Generator(0)
        count, depth = len(op.loss), int(op.most.max())
        self.starts, self.arrivals = op.starts.astype(np.uint32), np.zeros(count, np.uint32)
        self.chances, self.leaving = op.loss.copy(), np.ones(count)
        self.after_loss, self.after_success = op.after_loss, op.after_success
        self.least, self.choices = op.least, op.most - op.least + 1
        self.lossy, self.jitters = bool(op.loss.any()), bool((self.choices > 1).any())
        self.copies = depth > 1 or input_is_held  # or else the input stays put until the release
        size = len(self.u.values)
        self.history = np.zeros((depth, size)) if self.copies else self.u.values[np.newaxis]
        self.due, self.newest = np.zeros(depth * count, np.int64), np.zeros(count, np.int64)
        self.relaxation, self.relaxed = op.relaxation, bool((op.relaxation != 1).any())

    def start(self, seed: int, stream: int) -> None:
        self.generator = Generator(seed, stream)
        self.chances[:], self.due[:], self.newest[:] = self._op.loss, 0, 0
        self.out.values[:], self.sent.values[:], self.delivered.values[:] = self._op.initial, 0, 0

    @kernel
    def sample(self) -> None:
        stamp, depth, count = self.clock.tick + 1, len(self.history), len(self.chances)
        now, chances, due, leaving = stamp % depth, self.chances, self.due, self.leaving
        if self.copies:
            row, u = self.history[now], self.u.values
            for i in range(len(u)):
                row[i] = u[i]
        if self.gated:
            for j in range(count):
                leaving[j] = self.send.values[j] != 0
        lossy, jitters, generator = self.lossy, self.jitters, self.generator
        for j in range(count):
            lost = False
            if lossy:
                lost = generator.uniform() < chances[j]
                if_lost, if_not = self.after_loss[j], self.after_success[j]
                chances[j] = if_lost if lost else if_not
            slot = now + self.least[j] - 1
            if jitters:
                slot += generator.below(self.choices[j])
            place = np.uint64((slot - depth if slot >= depth else slot) * count + j)
            due[place] = max(due[place], stamp * ((leaving[j] != 0) & (not lost)))

    @kernel
    def release(self) -> None:
        stamp, depth, count = self.clock.tick + 1, len(self.history), len(self.chances)
        now, newest, arrivals = stamp % depth, self.newest, self.arrivals
        due, sent, delivered = self.due[now * count :], self.sent.values, self.delivered.values
        arrived = 0
        for j in range(count):  # with no branch, which random losses would defeat
            arrivals[np.uint64(arrived)] = j
            arrived += due[j] > newest[j]
        for j in range(count):
            sent[j] += self.leaving[j]
            delivered[j] += due[j] > newest[j]
            newest[j] = max(newest[j], due[j])
        held, relaxation, relaxed = self.out.values, self.relaxation, self.relaxed
        diverged = False
        for j in arrivals[:arrived]:
            slot = now - (stamp - newest[j])
            packet = self.history[slot + depth if slot < 0 else slot]
            i, stop = np.uint64(self.starts[j]), np.uint64(self.starts[j + 1])
            while i < stop:  # packets are short, and a `for` would first prepare to vectorise
                value = held[i] + relaxation[i] * (packet[i] - held[i]) if relaxed else packet[i]
                held[i] = value
                if not abs(value) < np.inf:
                    diverged = True
                i += np.uint64(1)
        if diverged:
            self.clock.note_divergence()
        self.out.count = len(held) if arrived else 0
        self.sent.count = self.delivered.count = count
