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
        n, state, signal, v, steps, move = (
            self.columns,
            self.state,
            self.signal,
            self.v,
            self.steps,
            self.move,
        )
        anchor = self.anchor if self.anchored else state
        for _ in range(count):
            self.multiply_transposed(state[n:], signal[:n])
            for j in range(n):
                signal[j] = state[j] + steps[j] * signal[j]
            self.prox_inputs(signal[:n], steps[:n], v[:n])
            for j in range(n):
                move[j], self.ahead[j] = v[j] - state[j], 2 * v[j] - state[j]
            self.multiply(self.ahead, signal[n:])
            for i in range(n, len(state)):
                signal[i] -= steps[i] * state[i]
            self.prox_outputs(signal[n:], steps[n:], v[n:])
            for i in range(n, len(state)):
                move[i] = (v[i] - signal[i]) / steps[i] - state[i]
            pull = 1 / (self.age + 2) if self.anchored else 0.5
            for i in range(len(state)):
                state[i] = (1 - pull) * (state[i] + 2 * move[i]) + pull * anchor[i]
            self.age += 1
