"""The test plant for controllers: unit masses in a row between two walls, joined by unit springs.

It is sampled every half second. Every second mass takes a force within ±0.5, and every position
and velocity must stay within ±4. The cost is ½ Σ ‖state‖² + 0.05 Σ ‖force‖².
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import sigflow as sf
from sigflow._jit import Matrix, Vector

SIZES = ((2, 10), (6, 20), (20, 30))  # masses and horizon
PERIOD, MOST_FORCE, MOST_STATE, FORCE_WEIGHT, NOISE = 0.5, 0.5, 4.0, 0.1, 0.2


class Masses(NamedTuple):
    """state⁺ = A state + B force, where a state lists the positions and then the velocities."""

    A: Matrix
    B: Matrix

    @classmethod
    def of(cls, count: int) -> "Masses":
        one, states = np.eye(count), 2 * count
        pushed = one[:, ::2]
        rates = np.zeros((states + pushed.shape[1],) * 2)
        rates[:count, count:states], rates[count:states, states:] = one, pushed
        rates[count:states, :count] = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * one
        sampled = np.array(scipy.linalg.expm(PERIOD * rates)[:states], float)
        return cls(sampled[:, :states], sampled[:, states:])

    def controller(self, horizon: int, state: Vector) -> Any:
        return sf.models.predictive_control(
            *(self.A, self.B, 1.0, FORCE_WEIGHT, horizon),
            state=state,
            state_bounds=(-MOST_STATE, MOST_STATE),
            input_bounds=(-MOST_FORCE, MOST_FORCE),
        )

    def first_state(self, random: np.random.Generator) -> Vector:
        return random.uniform(-1, 1, len(self.A))

    def step(
        self, state: Vector, force: Vector, random: np.random.Generator, noise: float = NOISE
    ) -> Vector:
        after: Vector = self.A @ state + self.B @ force
        after[len(after) // 2 :] += random.uniform(-noise, noise, len(after) // 2)
        return after


class Condensed(NamedTuple):
    """The controller with its states eliminated, as DAQP wants it.

    It minimises ½ uᵀH u + (F state)ᵀu over the forces u, and then the later states are
    free · state + forced · u.
    """

    H: Matrix
    F: Matrix
    free: Matrix
    forced: Matrix

    @classmethod
    def of(cls, plant: Masses, horizon: int) -> "Condensed":
        states, forces = plant.B.shape
        powers = [np.linalg.matrix_power(plant.A, k) for k in range(horizon + 1)]
        forced = np.zeros((horizon, states, horizon, forces))
        for late, early in zip(*np.tril_indices(horizon), strict=True):
            forced[late, :, early] = powers[late - early] @ plant.B
        G, free = forced.reshape(horizon * states, -1), np.vstack(powers[1:])
        return cls(G.T @ G + FORCE_WEIGHT * np.eye(horizon * forces), G.T @ free, free, G)
