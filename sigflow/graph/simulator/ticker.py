"""The simulator's main loop."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sigflow._jit import Integers, Matrix, Record, kernel
from sigflow._jit.atomics import atomic_load
from sigflow.graph.simulator.steps import Clock, Signal


@kernel
def ticks_for(iterations: int, p: float) -> int:
    """The first tick by which this many equivalent iterations are complete."""
    return math.ceil(iterations / p * (1 - 1e-12))


@kernel
def ticks_at(iterations: Integers, p: float) -> Integers:
    ticks = np.empty_like(iterations)
    for k in range(len(ticks)):
        ticks[k] = ticks_for(iterations[k], p)
    return ticks


def iterations_by(tick: int, p: float) -> int:
    """How many equivalent iterations are complete at this tick."""
    count = int(tick * p) + 1
    while ticks_for(count, p) > tick:
        count -= 1
    return count


class Tap(Record):
    """Copies a signal into rows, for a probe to reduce."""

    signal: Signal
    rows: Matrix

    @kernel
    def store(self, record: int) -> None:
        values, row = self.signal.values, self.rows[record]
        for i in range(len(row)):
            row[i] = values[i]


class Ticker(Record):
    """Between ticks, the output of every loop step agrees with what the delays hold."""

    clock: Clock
    p: float  # the mean over all delayed entries
    halt: Integers  # another thread may set its one entry
    samples: Sequence[Callable[[], None]]
    releases: Sequence[Callable[[], None]]
    loop_steps: Sequence[Callable[[bool], None]]
    # What else the probes and the result need, which is run only when someone looks.
    probe_steps: Sequence[Callable[[bool], None]]
    result_steps: Sequence[Callable[[bool], None]]
    taps: Sequence[Callable[[int], None]]

    @kernel
    def settle(self, whole: bool) -> None:
        for k in range(len(self.loop_steps)):
            self.loop_steps[k](whole)

    @kernel
    def read_out(self) -> None:
        for k in range(len(self.result_steps)):
            self.result_steps[k](True)

    @kernel
    def run(self, stops: Integers) -> None:
        """Go to each of these ticks in turn, and record the probes there."""
        clock = self.clock
        iteration_ends = ticks_for(clock.iterations + 1, self.p)
        for record in range(len(stops)):
            while clock.tick < stops[record]:
                if atomic_load(self.halt, 0):
                    return
                for k in range(len(self.samples)):
                    self.samples[k]()
                for k in range(len(self.releases)):
                    self.releases[k]()
                clock.tick += 1
                if clock.tick >= iteration_ends:
                    clock.iterations += 1
                    iteration_ends = ticks_for(clock.iterations + 1, self.p)
                self.settle(self.p == 1)
            for k in range(len(self.probe_steps)):
                self.probe_steps[k](True)
            for k in range(len(self.taps)):
                self.taps[k](record)
