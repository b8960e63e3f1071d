"""The scattering loop for a matrix too large to factor: one product with B and one with Bᵀ.

Pad B with unused ports until its rows are orthogonal and of one length, and G needs no solve. The
loop is then the primal-dual hybrid gradient method (O'Connor and Vandenberghe, 2020):

    x⁺ = prox_f(x + steps Bᵀy),   r = B (2 x⁺ − x) − steps y,   y⁺ = (prox_g(r) − r) / steps

and the state (x, y) is reflected through (x⁺, y⁺) and anchored, as d is in `AnchoredLoop`.

This is `step.py` with x first and no f. It has its own kernels for speed: all of x moves at once,
so no product is cached, and the product, prox and anchor of a band share one pass over memory.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from types import MethodType
from typing import Any

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.crew import Crew
from sigflow.linalg.maps import as_map
from sigflow.linalg.norms import spectral_norm
from sigflow.linalg.threads import thread_cap
from sigflow.linalg.tiles import BandedMap, banded
from sigflow.linalg.vectors import dot
from sigflow.problems.async_form import AsyncForm

_MARGIN = 1.02  # the norm is estimated from below
_LEAST_BANDS = 6  # for each thread, or waking it costs more than it saves


class LinearizedLoop(Record):
    # Each of these four works on the band of one side that starts at its first argument.
    prox_inputs: Callable[[int, Vector, Vector, Vector], None]
    prox_outputs: Callable[[int, Vector, Vector, Vector], None]
    multiply: Callable[[int, Vector, Vector], None]
    multiply_transposed: Callable[[int, Vector, Vector], None]
    band: int
    steps: Vector
    columns: int
    anchored: bool
    age: int
    pull: float
    is_last: bool
    anchor: Vector
    state: Vector  # x, then y
    signal: Vector  # what enters each nonlinearity
    v: Vector
    move: Vector  # (x⁺, y⁺) − (x, y)
    ahead: Vector

    def __init__(self, B: Any, weights: Vector, *, anchored: bool) -> None:
        self.B = B = banded(as_map(B))
        self.columns, self.anchored = B.columns, anchored
        scales = np.sqrt(np.concatenate([1 / weights[: self.columns], weights[self.columns :]]))
        norm = _MARGIN * spectral_norm(B, scales=scales, tol=3e-4) or 1.0
        self._shortening = np.repeat([1 / norm, norm], [B.columns, B.rows])
        self.anchor, self.state, self.signal, self.v, self.move = np.zeros((5, len(weights)))
        self.steps, self.ahead = np.ones(len(weights)), np.empty(self.columns)

    def connect(self, form: AsyncForm) -> None:
        is_separable = form.ports().separable
        bands = self.B if is_separable else BandedMap(self.B)
        self.multiply, self.multiply_transposed = (
            bands.multiply_band,
            bands.multiply_band_transposed,
        )
        prox, self.band = _prox_of_band if is_separable else _prox_of_all, bands.band
        self.prox_inputs, self.prox_outputs = (MethodType(prox, side) for side in form.sides())

    def restart(self, primal: Vector, dual: Vector, impedances: Vector) -> None:
        self.steps, self.age = self._shortening / impedances, 0
        self.state[: self.columns] = primal[: self.columns]
        np.negative(dual[self.columns :], out=self.state[self.columns :])
        self.anchor[:] = self.state

    def port_side(self) -> tuple[Vector, Vector]:
        return self.v.copy(), (self.signal - self.v) / self.steps

    def block_side(self) -> tuple[Vector, Vector]:
        """The unused ports leave no second answer."""
        return self.port_side()

    def residual(self) -> float:
        return math.sqrt(dot(self.move, self.misfits()))

    def misfits(self) -> Vector:
        """The last move, as a slope for each column and as a value for each row."""
        misfits, n = np.empty(len(self.move)), self.columns
        np.divide(self.move[:n], self.steps[:n], out=misfits[:n])
        np.multiply(self.move[n:], self.steps[n:], out=misfits[n:])
        return misfits

    def run(self, count: int) -> None:
        """Threads share the bands of each side, which changes no bit of the result."""
        band, sizes = self.band, self.B.shape[::-1]
        workers = max(1, min(thread_cap(), sum(sizes) // (_LEAST_BANDS * band)))
        cuts = [
            [min(-(-size // band) * k // workers * band, size) for k in range(workers + 1)]
            for size in sizes
        ]
        sides = [
            [functools.partial(update, *share) for share in itertools.pairwise(each)]
            for update, each in zip((self._update_x, self._update_y), cuts, strict=True)
        ]
        with contextlib.closing(Crew()) as crew:
            for left in range(count, 0, -1):
                self.pull, self.is_last = 1 / (self.age + 2) if self.anchored else 0.5, left == 1
                for jobs in sides:
                    crew.run(jobs, halt=lambda: None)
                self.age += 1

    @kernel
    def _update_x(self, first: int, last: int) -> None:
        pull, y = self.pull, self.state[self.columns :]
        for start in range(first, last, self.band):
            stop = min(start + self.band, last)
            x, steps, ahead = self.state[start:stop], self.steps[start:stop], self.ahead[start:stop]
            anchor = self.anchor[start:stop] if self.anchored else x
            signal, v, move = self._scratch(first, start, stop)
            self.multiply_transposed(start, y, signal)
            for j in range(len(x)):
                signal[j] = x[j] + steps[j] * signal[j]
            self.prox_inputs(start, signal, steps, v)
            for j in range(len(x)):
                move[j], ahead[j] = v[j] - x[j], 2 * v[j] - x[j]
                x[j] = (1 - pull) * ahead[j] + pull * anchor[j]

    @kernel
    def _update_y(self, first: int, last: int) -> None:
        pull, n = self.pull, self.columns
        for start in range(n + first, n + last, self.band):
            stop = min(start + self.band, n + last)
            y, steps = self.state[start:stop], self.steps[start:stop]
            anchor = self.anchor[start:stop] if self.anchored else y
            signal, v, move = self._scratch(n + first, start, stop)
            self.multiply(start - n, self.ahead, signal)
            for i in range(len(y)):
                signal[i] -= steps[i] * y[i]
            self.prox_outputs(start - n, signal, steps, v)
            for i in range(len(y)):
                move[i] = (v[i] - signal[i]) / steps[i] - y[i]
                y[i] = (1 - pull) * (y[i] + 2 * move[i]) + pull * anchor[i]

    @kernel
    def _scratch(self, first: int, start: int, stop: int) -> tuple[Vector, Vector, Vector]:
        """Only the last iteration is read. The others reuse one band, which stays in the cache."""
        if not self.is_last:
            start, stop = first, first + stop - start
        return self.signal[start:stop], self.v[start:stop], self.move[start:stop]


@kernel
def _prox_of_band(function: Any, start: int, point: Vector, step: Vector, out: Vector) -> None:
    start = max(start, 0)  # so that no index is tested for a sign, and the loop vectorises
    for i in range(len(point)):
        out[i] = function.prox_at(start + i, point[i], step[i])


@kernel
def _prox_of_all(function: Any, start: int, point: Vector, step: Vector, out: Vector) -> None:
    function.prox(point, step, out)
