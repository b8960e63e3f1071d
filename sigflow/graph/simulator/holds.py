"""Bernoulli sample-and-hold, at a cost proportional to the entries that fire."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from sigflow._jit import Indices, Record, Vector, kernel
from sigflow._jit.generator import Generator
from sigflow.graph.simulator.steps import Clock, Signal

_BUCKETS = 512
_LONGEST_GAP = 2.0**60


@functools.lru_cache(maxsize=64)
def _strides(gap_scale: float) -> Indices:
    gaps = np.floor(np.log1p(-np.arange(_BUCKETS) / _BUCKETS) * gap_scale)
    constant = np.append(gaps[1:] == gaps[:-1], False)
    return np.where(constant, gaps + 1, 0).astype(np.uint32)


class Firing(Record):
    """Draws which entries fire at each tick.

    The entries of all ticks form one long row, in which the gaps between firings at the highest
    rate are geometric. An entry with a lower rate lets some of its firings pass.
    """

    generator: Generator
    fired: Indices
    next_entry: int
    gap_scale: float
    # 1 + the gap for each range of the uniform draw; 0 if it varies there, and needs a logarithm.
    strides: Indices
    acceptance: Vector
    thinned: bool

    def __init__(self, p: Vector) -> None:
        highest = float(p.max()) if len(p) else 1.0
        self.generator, self.fired = Generator(0), np.zeros(len(p), np.uint32)
        self.gap_scale = 0.0 if highest == 1 else 1 / math.log1p(-highest)
        self.acceptance, self.thinned = p / highest, bool((p < highest).any())
        self.strides = _strides(self.gap_scale)

    def start(self, seed: int, stream: int) -> None:
        self.generator = Generator(seed, stream)
        self.next_entry = self._stride() - 1

    @kernel
    def _stride(self) -> int:
        draw = self.generator.uniform()
        stride = int(self.strides[int(draw * _BUCKETS)])
        if stride == 0:
            return 1 + int(min(math.log(1 - draw) * self.gap_scale, _LONGEST_GAP))
        return stride

    @kernel
    def draw(self) -> int:
        """List this tick's entries in `fired`, in order, and return their number."""
        fired, entry, count = self.fired, self.next_entry, 0
        while entry < len(fired):
            fired[count] = entry
            if not self.thinned or self.generator.uniform() < self.acceptance[entry]:
                count += 1
            entry += self._stride()
        self.next_entry = entry - len(fired)
        return count


class Hold(Record):
    """All holds `sample` before any may `release`, since one may feed another."""

    clock: Clock
    firing: Firing
    synchronous: bool
    # Steps that lead only here, and so are run just at the entries that fire.
    suppliers: Sequence[Callable[[Indices], None]]
    relaxation: Vector
    relaxed: bool
    sampled: Vector
    count: int
    u: Signal
    out: Signal

    def __init__(self, p: Vector, relaxation: Vector, clock: Clock, u: Signal, out: Signal) -> None:
        self.clock = clock
        self.firing, self.synchronous = Firing(p), bool((p == 1).all())
        self.relaxation, self.relaxed = relaxation, bool((relaxation != 1).any())
        self.sampled, self.u, self.out = np.zeros(len(p)), u, out
        self.firing.fired[:] = np.arange(len(p))  # for good, if it is synchronous

    @kernel
    def sample(self) -> None:
        u, held, fired, sampled = self.u.values, self.out.values, self.firing.fired, self.sampled
        count = self.count = len(u) if self.synchronous else self.firing.draw()
        for k in range(len(self.suppliers)):
            self.suppliers[k](fired[:count])
        for k in range(count):
            sampled[k] = u[fired[k]]
        if self.relaxed:
            for k in range(count):
                old = held[fired[k]]
                sampled[k] = old + self.relaxation[fired[k]] * (sampled[k] - old)

    @kernel
    def release(self) -> None:
        held, changed, fired = self.out.values, self.out.changed, self.firing.fired
        for k in range(self.count):
            held[fired[k]], changed[k] = self.sampled[k], fired[k]
        self.out.count = self.count
        sound = True
        for value in self.sampled[: self.count]:
            sound &= abs(value) < np.inf
        if not sound:
            self.clock.note_divergence()
