"""Signals that know which of their entries changed, and the steps that work entry by entry.

A step's kernel `run(whole)` brings its output up to date: all of it if `whole`, and otherwise
the entries that depend on what changed at this tick.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sigflow._jit import Indices, Integers, Matrix, Record, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity


class Signal(Record):
    """`changed[:count]` lists entries, perhaps twice over. A full list means every entry."""

    values: Vector
    changed: Indices
    count: int

    def __init__(self, size: int) -> None:
        self.values, self.changed = np.zeros(size), np.zeros(size, np.uint32)

    @kernel
    def is_all_new(self) -> bool:
        return self.count >= len(self.values)

    @kernel
    def note(self, entry: int) -> None:
        if self.count < len(self.values):
            self.changed[self.count] = entry
            self.count += 1


class Clock(Record):
    tick: int
    iterations: int  # equivalent iterations completed


class Step(Record):
    @abstractmethod
    def run(self, whole: bool) -> None:
        """Kernel: update the output."""

    def renew(self) -> None:
        """Forget the last trial, where a run with `whole` would not."""


class Route(Step):
    """target[places] = source[picks]. Several may fill one target, and the first `opens` it."""

    source: Signal
    target: Signal
    picks: Indices
    places: Indices
    place_of: Integers  # for each entry of the source; negative if it is not picked
    opens: bool

    @kernel
    def run(self, whole: bool) -> None:
        source, target = self.source, self.target
        if self.opens:
            target.count = 0
        if whole or source.is_all_new():
            for k in range(len(self.picks)):
                target.values[self.places[k]] = source.values[self.picks[k]]
            if target.count + len(self.places) >= len(target.values):
                target.count = len(target.values)
            else:
                for place in self.places:
                    target.note(place)
            return
        for k in range(source.count):
            entry = source.changed[k]
            if self.place_of[entry] >= 0:
                target.values[self.place_of[entry]] = source.values[entry]
                target.note(self.place_of[entry])


class Scale(Step):
    """out = gains · u."""

    gains: Vector
    u: Signal
    out: Signal

    @kernel
    def run(self, whole: bool) -> None:
        gains, u, out = self.gains, self.u.values, self.out.values
        if whole or self.u.is_all_new():
            for i in range(len(out)):
                out[i] = gains[i] * u[i]
            self.out.count = len(out)
            return
        for k in range(self.u.count):
            entry = self.out.changed[k] = self.u.changed[k]
            out[entry] = gains[entry] * u[entry]
        self.out.count = self.u.count


class Mix(Step):
    """out = a u + b v."""

    a: float
    b: float
    u: Signal
    v: Signal
    out: Signal

    @kernel
    def run(self, whole: bool) -> None:
        a, b, u, v, out = self.a, self.b, self.u.values, self.v.values, self.out.values
        first, count = self.u.count, self.u.count + self.v.count
        if whole or count >= len(out):
            for i in range(len(out)):
                out[i] = a * u[i] + b * v[i]
            self.out.count = len(out)
            return
        for k in range(count):
            entry = self.u.changed[k] if k < first else self.v.changed[k - first]
            out[entry] = a * u[entry] + b * v[entry]
            self.out.changed[k] = entry
        self.out.count = count


class Blend(Step):
    """A mix with weights α and 1 − α, which follow a schedule."""

    mix: Mix
    alphas: Vector
    clock: Clock

    @kernel
    def run(self, whole: bool) -> None:
        alpha = self.alphas[self.clock.iterations]
        moved = alpha != self.mix.a
        self.mix.a, self.mix.b = alpha, 1 - alpha
        self.mix.run(whole or moved)


class Function(Step):
    """out = a prox(u) + b u. A separable function is evaluated only where u changed."""

    prox: Callable[[Vector, Vector, Vector], None]
    prox_at: Callable[[int, float, float], float]
    separable: bool
    steps: Vector
    a: float
    b: float
    u: Signal
    out: Signal

    def __init__(self, function: Any, **fields: Any) -> None:
        super().__init__(prox=function.prox, separable=function.separable, **fields)
        self._function: Nonlinearity = function
        if self.separable:
            self.prox_at = function.prox_at

    def renew(self) -> None:
        if not self.separable:  # it may have scratch space, or start from its last answer
            self.prox = copy.deepcopy(self._function).prox

    @kernel
    def run(self, whole: bool) -> None:
        a, b, u, out, count = self.a, self.b, self.u.values, self.out.values, self.u.count
        if whole or self.u.is_all_new() or (count > 0 and not self.separable):
            self.prox(u, self.steps, out)
            for i in range(len(out)):
                out[i] = a * out[i] + (b * u[i] if b else 0.0)
            self.out.count = len(out)
            return
        for k in range(count):
            entry = self.out.changed[k] = self.u.changed[k]
            z = self.prox_at(entry, u[entry], self.steps[entry])
            out[entry] = a * z + (b * u[entry] if b else 0.0)
        self.out.count = count


class Call(Step):
    """A map that can only be applied whole, such as a fast transform or a factored G."""

    apply: Callable[[Vector, Vector], None]
    u: Signal
    out: Signal

    def __init__(self, fresh: Callable[[], Any], u: Signal, out: Signal) -> None:
        self._fresh, self.u, self.out = fresh, u, out

    def renew(self) -> None:
        self.apply = self._fresh()

    @kernel
    def run(self, whole: bool) -> None:
        self.out.count = 0
        if whole or self.u.count > 0:
            self.apply(self.u.values, self.out.values)
            self.out.count = len(self.out.values)


class Feed(Step):
    """Row n of the samples at tick n, and then zeros."""

    samples: Matrix
    clock: Clock
    out: Signal

    @kernel
    def run(self, whole: bool) -> None:
        tick, out = self.clock.tick, self.out.values
        self.out.count = len(out) if whole or tick <= len(self.samples) else 0
        for i in range(self.out.count):
            out[i] = self.samples[tick, i] if tick < len(self.samples) else 0.0
