"""Steps whose output depends on the tick alone."""

import math

from sigflow._jit import Matrix, Vector, kernel
from sigflow._jit.generator import Generator
from sigflow.graph.simulator.steps import Clock, Signal, Step


class Feed(Step):
    """Row n of the samples at tick `first` + n, and then zeros."""

    samples: Matrix
    first: int
    clock: Clock
    out: Signal

    @kernel
    def run(self, whole: bool) -> None:
        row, out = self.clock.tick - self.first, self.out.values
        self.out.count = len(out) if whole or row <= len(self.samples) else 0
        for i in range(self.out.count):
            out[i] = self.samples[row, i] if row < len(self.samples) else 0.0


class Gaussian(Step):
    """Box and Muller's normal draws, two entries from each two uniform draws.

    It jumps to the tick's place in its stream, so it may skip ticks or run twice at one.
    """

    std: Vector
    origin: int  # the generator's state at tick 0
    generator: Generator
    clock: Clock
    out: Signal

    @kernel
    def run(self, whole: bool) -> None:
        out, generator = self.out.values, self.generator
        generator.state = self.origin
        generator.skip(self.clock.tick * (len(out) + len(out) % 2))
        for i in range(0, len(out), 2):
            radius = math.sqrt(-2 * math.log(1 - generator.uniform()))
            angle = 2 * math.pi * generator.uniform()
            out[i] = self.std[i] * radius * math.cos(angle)
            if i + 1 < len(out):
                out[i + 1] = self.std[i + 1] * radius * math.sin(angle)
        self.out.count = len(out)
