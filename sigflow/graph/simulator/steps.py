"""Signals that know which of their entries changed, and the steps that work entry by entry.

A step's kernel `run(whole)` brings its output up to date: all of it if `whole`, and otherwise
the entries that depend on what changed at this tick.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable
from types import MethodType
from typing import Any

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow._jit.pointers import tail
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

    @kernel
    def note_all_of(self, other: "Signal") -> None:
        for k in range(other.count):
            self.note(other.changed[k])


class Clock(Record):
    tick: int
    iterations: int  # equivalent iterations completed
    diverged: int  # the first tick at which something held was not finite, or 0

    @kernel
    def note_divergence(self) -> None:
        """Call it before the tick is counted."""
        if self.diverged == 0:
            self.diverged = self.tick + 1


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
    places: Indices
    width: int  # the entries move in runs of this length, as a network's packets do
    run_picks: Indices
    run_places: Indices
    lowest: int
    place_of: Integers  # for each entry of the source from the lowest pick on; −1 if not picked
    opens: bool

    def __init__(
        self, source: Signal, picks: Integers, target: Signal, places: Integers, *, opens: bool
    ) -> None:
        self.source, self.target, self.opens = source, target, opens
        self.places = places.astype(np.uint32)
        breaks = 1 + np.flatnonzero((np.diff(picks) != 1) | (np.diff(places) != 1))
        self.width = width = max(1, int(np.gcd.reduce(breaks, initial=len(picks))))
        self.run_picks, self.run_places = (
            picks[::width].astype(np.uint32),
            self.places[::width].copy(),
        )
        self.lowest = lowest = int(picks.min(initial=len(source.values)))
        self.place_of = np.full(picks.max(initial=lowest - 1) + 1 - lowest, -1)
        self.place_of[picks - lowest] = places

    @kernel
    def run(self, whole: bool) -> None:
        source, target = self.source, self.target
        if self.opens:
            target.count = 0
        if whole or source.is_all_new():
            picks, places, width = self.run_picks, self.run_places, self.width
            given, taken = source.values, target.values
            for k in range(len(picks)):
                run, copied, j = tail(given, picks[k]), tail(taken, places[k]), 0
                while j < width:  # a `for` would first prepare to vectorise so short a loop
                    copied[j] = run[j]
                    j += 1
            if target.count + len(self.places) >= len(target.values):
                target.count = len(target.values)
            else:
                for place in self.places:
                    target.note(place)
            return
        for k in range(source.count):
            entry = source.changed[k]
            at = entry - self.lowest
            if 0 <= at < len(self.place_of) and self.place_of[at] >= 0:
                target.values[self.place_of[at]] = source.values[entry]
                target.note(self.place_of[at])


class Entrywise(Step):
    """A step that can bring any entries of its output up to date, and leave the others."""

    @abstractmethod
    def run_at(self, entries: Indices) -> None:
        """Kernel: update these entries."""


class Scale(Entrywise):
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
        else:
            self.out.count = 0
            self.out.note_all_of(self.u)
            self.run_at(self.out.changed[: self.out.count])

    @kernel
    def run_at(self, entries: Indices) -> None:
        for i in entries:
            self.out.values[i] = self.gains[i] * self.u.values[i]


class Mix(Entrywise):
    """out = a u + b v."""

    a: float
    b: float
    u: Signal
    v: Signal
    out: Signal

    @kernel
    def run(self, whole: bool) -> None:
        a, b, u, v, out = self.a, self.b, self.u.values, self.v.values, self.out.values
        if whole or self.u.count + self.v.count >= len(out):
            for i in range(len(out)):
                out[i] = a * u[i] + b * v[i]
            self.out.count = len(out)
        else:
            self.out.count = 0
            self.out.note_all_of(self.u)
            self.out.note_all_of(self.v)
            self.run_at(self.out.changed[: self.out.count])

    @kernel
    def run_at(self, entries: Indices) -> None:
        a, b, u, v, out = self.a, self.b, self.u.values, self.v.values, self.out.values
        for i in entries:
            out[i] = a * u[i] + b * v[i]


class Blend(Entrywise):
    """A mix with weights α and 1 − α, which follow a schedule."""

    mix: Mix
    alphas: Vector
    first: int  # the iterations that are complete at alphas[0]
    clock: Clock

    @kernel
    def _follow_schedule(self) -> bool:
        """Returns whether α moved."""
        before, alpha = self.mix.a, self.alphas[self.clock.iterations - self.first]
        self.mix.a, self.mix.b = alpha, 1 - alpha
        return bool(alpha != before)

    @kernel
    def run(self, whole: bool) -> None:
        self.mix.run(self._follow_schedule() or whole)

    @kernel
    def run_at(self, entries: Indices) -> None:
        self._follow_schedule()
        self.mix.run_at(entries)


class Function(Entrywise):
    """out = a prox(u) + b u. Only a separable function can be run at some entries."""

    prox: Callable[[Vector, Vector, Vector], None]
    respond_at: Callable[[Indices, float, float, float, Vector, Vector], None]
    separable: bool
    step: float
    steps: Vector
    a: float
    b: float
    u: Signal
    out: Signal

    def __init__(self, function: Any, **fields: Any) -> None:
        super().__init__(prox=function.prox, separable=function.separable, **fields)
        self._function: Nonlinearity = function
        self.steps = np.full(len(self.u.values), self.step)
        if self.separable:
            self.respond_at = MethodType(_respond_at, function)

    def renew(self) -> None:
        if not self.separable:  # it may have scratch space, or start from its last answer
            self.prox = copy.deepcopy(self._function).prox

    @kernel
    def run(self, whole: bool) -> None:
        a, b, u, out = self.a, self.b, self.u.values, self.out.values
        if whole or self.u.is_all_new() or (self.u.count > 0 and not self.separable):
            self.prox(u, self.steps, out)
            if a != 1 or b:
                for i in range(len(out)):
                    out[i] = a * out[i] + (b * u[i] if b else 0.0)
            self.out.count = len(out)
        else:
            self.out.count = 0
            self.out.note_all_of(self.u)
            if self.separable:
                self.run_at(self.out.changed[: self.out.count])

    @kernel
    def run_at(self, entries: Indices) -> None:
        self.respond_at(entries, self.step, self.a, self.b, self.u.values, self.out.values)


@kernel
def _respond_at(
    function: Any, entries: Indices, step: float, a: float, b: float, u: Vector, out: Vector
) -> None:
    """Compiled for each kind of function, so that there is no call for each entry."""
    for i in entries:
        out[i] = a * function.prox_at(np.int64(i), u[i], step) + (b * u[i] if b else 0.0)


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
