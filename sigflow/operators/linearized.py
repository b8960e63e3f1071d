"""The scattering loop for a matrix too large to factor: one product with B and one with Bᵀ.

Pad B with unused ports until its rows are orthogonal and of one length, and G needs no solve. The
loop is then the primal-dual hybrid gradient method (O'Connor and Vandenberghe, 2020):

    x⁺ = prox_f(x + steps Bᵀy),   r = B (2 x⁺ − x) − steps y,   y⁺ = (prox_g(r) − r) / steps

and the state (x, y) is reflected through (x⁺, y⁺) and anchored, as d is in `AnchoredLoop`.
"""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.maps import as_map
from sigflow.linalg.norms import spectral_norm
from sigflow.linalg.tiles import for_many_products
from sigflow.problems.async_form import AsyncForm

_MARGIN = 1.02  # the norm is estimated from below


class LinearizedLoop(Record):
    prox_inputs: Callable[[Vector, Vector, Vector], None]
    prox_outputs: Callable[[Vector, Vector, Vector], None]
    multiply: Callable[[Vector, Vector], None]
    multiply_transposed: Callable[[Vector, Vector], None]
    steps: Vector
    columns: int
    anchored: bool
    age: int
    anchor: Vector
    state: Vector  # x, then y
    signal: Vector  # what enters each nonlinearity
    v: Vector
    move: Vector  # (x⁺, y⁺) − (x, y)
    ahead: Vector

    def __init__(self, form: AsyncForm, weights: Vector, *, anchored: bool) -> None:
        self.B = B = for_many_products(as_map(form.B))
        self.columns, self.anchored = form.shape[1], anchored
        self.multiply, self.multiply_transposed = B.multiply, B.multiply_transposed
        scales = np.sqrt(np.concatenate([1 / weights[: self.columns], weights[self.columns :]]))
        norm = _MARGIN * spectral_norm(B, scales=scales, tol=3e-4) or 1.0
        self._shortening = np.repeat([1 / norm, norm], [B.columns, B.rows])
        self.anchor, self.state, self.signal, self.v, self.move = np.zeros((5, len(weights)))
        self.steps, self.ahead = np.ones(len(weights)), np.empty(self.columns)

    def connect(self, form: AsyncForm) -> None:
        self.prox_inputs, self.prox_outputs = (side.prox for side in form.sides())

    def restart(self, primal: Vector, dual: Vector, impedances: Vector) -> None:
        self.steps, self.age = self._shortening / impedances, 0
        self.anchor[:] = self.state[:] = np.append(primal[: self.columns], -dual[self.columns :])

    def port_side(self) -> tuple[Vector, Vector]:
        return self.v.copy(), (self.signal - self.v) / self.steps

    def block_side(self) -> tuple[Vector, Vector]:
        """The unused ports leave no second answer."""
        return self.port_side()

    def residual(self) -> float:
        of_x, of_y = np.split(self.move**2, [self.columns])
        return float(
            np.sqrt(of_x @ (1 / self.steps[: self.columns]) + of_y @ self.steps[self.columns :])
        )

    @kernel
    def run(self, count: int) -> None:
        for left in range(count, 0, -1):
            pull = 1 / (self.age + 2) if self.anchored else 0.5
            self._update_x(pull, left == 1)
            self._update_y(pull, left == 1)
            self.age += 1

    @kernel
    def _update_x(self, pull: float, notes_move: bool) -> None:
        n = self.columns
        x, signal, v, steps = self.state[:n], self.signal[:n], self.v[:n], self.steps[:n]
        anchor, ahead = self.anchor[:n] if self.anchored else x, self.ahead
        self.multiply_transposed(self.state[n:], signal)
        for j in range(n):
            signal[j] = x[j] + steps[j] * signal[j]
        self.prox_inputs(signal, steps, v)
        for j in range(n if notes_move else 0):
            self.move[j] = v[j] - x[j]
        for j in range(n):
            ahead[j] = 2 * v[j] - x[j]
            x[j] = (1 - pull) * ahead[j] + pull * anchor[j]

    @kernel
    def _update_y(self, pull: float, notes_move: bool) -> None:
        n = self.columns
        y, signal, v, steps = self.state[n:], self.signal[n:], self.v[n:], self.steps[n:]
        anchor = self.anchor[n:] if self.anchored else y
        self.multiply(self.ahead, signal)
        for i in range(len(y)):
            signal[i] -= steps[i] * y[i]
        self.prox_outputs(signal, steps, v)
        for i in range(len(y) if notes_move else 0):
            self.move[n + i] = (v[i] - signal[i]) / steps[i] - y[i]
        for i in range(len(y)):
            y[i] = (1 - pull) * (2 * (v[i] - signal[i]) / steps[i] - y[i]) + pull * anchor[i]
