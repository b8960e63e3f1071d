"""What every run of pivots shares: units where typical numbers are near 1, and the last steps.

Long work is a generator, which yields between slices.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.editable import NONE
from sigflow.linalg.maps import SparseMatrix
from sigflow.operators.simplex.basis import Basis
from sigflow.operators.simplex.dual import DualSimplex
from sigflow.operators.simplex.pivoting import Pivoting

TOLERANCE, LEAST_PIVOT = 1e-9, 1e-11
_ROUNDS = 5
_SPREAD = 100.0  # how far the first round moves ties apart, in tolerances
_ROUNDING = 1e-3  # of the tolerance
_STEPS_PER_PORT = 20


class Corner(NamedTuple):
    """A basic solution. `is_basic` lists the variables and then the rows."""

    x: Vector
    y: Vector
    is_basic: Flags


class OutOfSteps(Exception):
    """The pivots go round in circles."""


class Simplex:
    """For: minimise cᵀx with lower ≤ (x, A x) ≤ upper.

    Args:
        scales: For each port, the factor by which its value is multiplied to equilibrate A.
    """

    def __init__(self, A: SparseMatrix, scales: Vector) -> None:
        self._A = A
        self._scales = _powers_of_two(scales)  # so that scaling rounds nothing
        self.basis = Basis(A, self._scales)
        self.state = Pivoting(self.basis)
        self._random = np.random.default_rng(0)

    @functools.cached_property
    def dual(self) -> DualSimplex:
        return DualSimplex(self.state)

    def corner(self) -> Corner:
        state, columns, values = self.state, self._A.columns, self.state.values
        for bound in (state.lower, state.upper):
            values = np.where(np.abs(values - bound) <= _ROUNDING * state.tolerance, bound, values)
        x = values[:columns] * self._to_values[:columns]
        y = state.slopes[columns:] * self._to_slopes[columns:]
        return Corner(x, y, self.basis.places != NONE)

    def _pose(
        self, cost: Vector, lower: Vector, upper: Vector, values: Vector, slopes: Vector
    ) -> None:
        """Load the data. The last two are samples of scaled numbers, which set the units."""
        state = self.state
        self._to_values = _typical(values) / self._scales
        self._to_slopes = _typical(slopes) * self._scales
        np.divide(lower, self._to_values, state.lower)
        np.divide(upper, self._to_values, state.upper)
        np.divide(cost, self._to_slopes, state.cost)
        state.tolerance, state.steps = TOLERANCE, 0

    def _settle(self) -> Iterator[None]:
        """Mend values and slopes in turn. Ties are moved apart, by less in each round."""
        basis, state = self.basis, self.state
        values, slopes, lower, upper = state.values, state.slopes, state.lower, state.upper
        for turn in range(2 * _ROUNDS + 1):
            yield from self._run(state.push_values)
            if basis.updates:
                self._factor()
            state.recompute()
            is_outside = (np.maximum(lower - values, values - upper) > state.tolerance).any()
            is_wrong = values != np.where(slopes > 0, lower, upper)
            is_wrong &= np.abs(slopes) > state.tolerance
            if turn == 2 * _ROUNDS or not (is_outside or is_wrong.any()):
                return
            margins = _SPREAD * state.tolerance * 0.3**turn * (1 + self._random.random(len(values)))
            if is_outside:
                signs = (values == lower).astype(float) - (values == upper)
                signs[basis.ports] = 0.0
                slopes[:] = signs * np.maximum(signs * slopes, margins)
                yield from self._run(self.dual.run)
            else:
                margins, state.weights[:] = np.minimum(margins, (upper - lower) / 2), 1.0
                values[basis.ports] = values.clip(lower + margins, upper - margins)[basis.ports]
                yield from self._run(state.mend_slopes)

    def _run(self, phase: Callable[[], bool]) -> Iterator[None]:
        state = self.state
        state.cursor = 0
        while not phase():
            yield
            if state.steps > _STEPS_PER_PORT * (len(state.values) + 100):
                raise OutOfSteps
            if self.basis.is_due:
                self._factor()

    def _factor(self) -> None:
        """A port that turns out to be dependent leaves the basis, and must be within its bounds."""
        basis, state, before = self.basis, self.state, self.basis.ports.copy()
        basis.choose(before, LEAST_PIVOT)
        if len(lost := before[basis.places[before] == NONE]):
            state.values[lost] = state.values[lost].clip(state.lower[lost], state.upper[lost])
            state.slopes[basis.ports], state.cursor = 0.0, 0


def _powers_of_two(sizes: Vector) -> Vector:
    powers: Vector = np.exp2(np.log2(sizes).round())
    return powers


def _typical(numbers: Vector) -> float:
    """A middling size among those that are clearly not zero, as a power of two."""
    sizes = np.sort(np.abs(numbers))
    if not len(sizes) or sizes[-1] == 0:
        return 1.0
    sizes = sizes[sizes.searchsorted(1e-6 * sizes[-1 - len(sizes) // 50]) :]
    sizes = sizes[sizes > 0]
    return float(_powers_of_two(sizes[len(sizes) // 2]))
