"""The map m, for any block of ports that cuts through no group."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.stack import Stack

_ENTRY, _GROUP, _WHOLE, _HELD = range(4)


def parts_of(function: Nonlinearity, start: int, stop: int) -> Iterator[tuple[Any, int, int]]:
    """The function's parts that are no stacks, with where each starts and stops."""
    if isinstance(function, Stack):
        for part, first, last in function.runs():
            yield from parts_of(part, start + first, start + last)
    elif stop > start:
        yield function, start, stop


class Response(Record):
    """m(d) = prox_gain · prox(unit · d, step) + direct_gain · d."""

    unit: Vector
    step: Vector
    prox_gain: Vector
    direct_gain: Vector
    # For each port: how it is answered, by which kernel, its index there, and its group's end.
    kinds: Integers
    kernels: Integers
    indices: Integers
    stops: Integers
    by_entry: Sequence[Callable[[int, float, float], float]]
    by_group: Sequence[Callable[[int, Vector, Vector, Vector], None]]
    by_whole: Sequence[Callable[[Vector, Vector, Vector], None]]
    # Scratch. No two workers hold one block, so they can share it.
    point: Vector
    answer: Vector

    def __init__(self, function: Nonlinearity, size: int) -> None:
        self.unit, self.step, self.prox_gain, self.direct_gain = np.ones((4, size))
        self.point, self.answer = np.zeros((2, size))
        self.kinds, self.kernels, self.indices, self.stops = np.zeros((4, size), np.int64)
        tables: list[list[Any]] = [[], [], []]
        for part, start, stop in parts_of(function, 0, size):
            kind = _ENTRY if part.separable else _GROUP if hasattr(part, "prox_group") else _WHOLE
            lengths = np.array([stop - start]) if kind == _WHOLE else part.groups(stop - start)
            self.kinds[start:stop], self.kernels[start:stop] = kind, len(tables[kind])
            self.indices[start:stop] = np.repeat(np.arange(len(lengths)), lengths)
            self.stops[start:stop] = start + np.repeat(np.cumsum(lengths), lengths)
            tables[kind].append(getattr(part, ("prox_at", "prox_group", "prox")[kind]))
        self.by_entry, self.by_group, self.by_whole = tables

    def hold(self, start: int, constants: Vector) -> None:
        """Let a group's ports answer with constants, so that blocks may cut through it."""
        stop = start + len(constants)
        self.kinds[start:stop], self.stops[start:stop] = _HELD, np.arange(start, stop) + 1
        self.answer[start:stop] = constants

    def boundaries(self) -> Integers:
        return np.append(0, np.unique(self.stops))

    def of(self, d: Vector) -> Vector:
        c = d.copy()
        self.respond(0, len(c), c)
        return c

    @kernel
    def respond(self, start: int, stop: int, signals: Vector) -> None:
        """Turn d[start:stop], which `signals` begins with, into m(d)[start:stop]."""
        i = start
        while i < stop:
            if self.kinds[i] == _ENTRY:
                d, prox_at = signals[i - start], self.by_entry[self.kernels[i]]
                prox = prox_at(self.indices[i], self.unit[i] * d, self.step[i])
                signals[i - start] = self.prox_gain[i] * prox + self.direct_gain[i] * d
            elif self.kinds[i] == _HELD:
                signals[i - start] = self.answer[i]
            else:
                self._respond_together(i, self.stops[i], signals[i - start :])
            i = self.stops[i]

    @kernel
    def _respond_together(self, start: int, stop: int, signals: Vector) -> None:
        point, step, prox = self.point[start:stop], self.step[start:stop], self.answer[start:stop]
        for k in range(stop - start):
            point[k] = self.unit[start + k] * signals[k]
        if self.kinds[start] == _GROUP:
            self.by_group[self.kernels[start]](self.indices[start], point, step, prox)
        else:
            self.by_whole[self.kernels[start]](point, step, prox)
        for k in range(stop - start):
            i = start + k
            signals[k] = self.prox_gain[i] * prox[k] + self.direct_gain[i] * signals[k]
