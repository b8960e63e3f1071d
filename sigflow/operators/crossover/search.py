"""The order of a crossover's phases, in units where typical values and slopes are near 1."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.linked import NONE
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.norms import largest
from sigflow.operators.crossover.basis import Basis
from sigflow.operators.crossover.pivoting import Pivoting

_FIRST_PIVOT, _LEAST_PIVOT = 1e-2, 1e-11
_TOLERANCES = (1e-9, 1e-11, 1e-13)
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


class Crossover:
    """For: minimise cᵀx with lower ≤ (x, A x) ≤ upper.

    Args:
        units: The size of the entries of each column of A, and then of each row.
        pause: Called between slices of work. It may raise, to end the search.
    """

    def __init__(
        self,
        A: SparseMatrix,
        c: Vector,
        lower: Vector,
        upper: Vector,
        units: Vector,
        pause: Callable[[], None],
    ) -> None:
        self._A, self._c, self._lower, self._upper, self._pause = A, c, lower, upper, pause
        self._scales = _powers_of_two(units)  # so that scaling rounds nothing
        self._scales[A.columns :] **= -1
        self._basis = Basis(_scaled_columns(A, self._scales))
        self._pivoting: Pivoting | None = None
        self._random = np.random.default_rng(0)

    @property
    def steps(self) -> int:
        return 0 if self._pivoting is None else self._pivoting.steps

    def corners(self, x: Vector, y: Vector) -> Iterator[Corner]:
        """Tries at an optimal basis near this point, each to a tighter tolerance."""
        state = self._pivoting = self._start(x, y)
        state.tolerance, columns = _TOLERANCES[0], len(x)
        self._run(state, state.push_slopes)
        for state.tolerance in _TOLERANCES:
            self._settle(state)
            values = state.values
            for bound in (state.lower, state.upper):
                values = np.where(
                    np.abs(values - bound) <= _ROUNDING * state.tolerance, bound, values
                )
            y = state.slopes[columns:] * self._to_slopes[columns:]
            yield Corner(
                values[:columns] * self._to_values[:columns], y, self._basis.places != NONE
            )

    def _start(self, x: Vector, y: Vector) -> Pivoting:
        """Each port is put on a bound, or loses its slope, whichever changes it less."""
        A, scales = self._A, self._scales
        values = np.concatenate([x, A.times(x)]).clip(self._lower, self._upper)
        slopes = np.concatenate([self._c - A.transposed_times(y), y])
        cost = np.concatenate([self._c, np.zeros(len(y))])
        bounds = np.where(slopes > 0, self._lower, self._upper)
        slacks, forces = np.abs(values - bounds) * scales, np.abs(slopes) / scales
        # A rough guess first, lest what is only nearly zero should pass for typical.
        is_held = slacks * largest(forces) < forces * largest(values * scales)
        self._to_values = _typical(np.where(is_held, bounds, values) * scales) / scales
        self._to_slopes = _typical(np.append(forces[is_held], cost / scales)) * scales
        lower, upper = self._lower / self._to_values, self._upper / self._to_values
        values, slopes = values / self._to_values, slopes / self._to_slopes
        bounds = np.where(slopes > 0, lower, upper)
        is_held = (np.abs(values - bounds) < np.abs(slopes)) | (lower == upper)
        self._basis.choose((~is_held).nonzero()[0], _FIRST_PIVOT, self._pause)
        return Pivoting(
            self._basis,
            lower=lower,
            upper=upper,
            cost=cost / self._to_slopes,
            values=np.where(is_held, bounds, values),
            slopes=np.where(is_held, slopes, 0.0),
        )

    def _settle(self, state: Pivoting) -> None:
        """Mend values and slopes in turn. Ties are moved apart, by less in each round."""
        basis, values, slopes = self._basis, state.values, state.slopes
        lower, upper = state.lower, state.upper
        for turn in range(2 * _ROUNDS + 1):
            self._run(state, state.push_values)
            if basis.updates:
                self._factor(state)
            state.recompute()
            is_outside = (np.maximum(lower - values, values - upper) > state.tolerance).any()
            is_wrong = values != np.where(slopes > 0, lower, upper)
            is_wrong &= np.abs(slopes) > state.tolerance
            if turn == 2 * _ROUNDS or not (is_outside or is_wrong.any()):
                return
            spread = _SPREAD * state.tolerance * 0.3**turn
            margins, state.weights[:] = spread * (1 + self._random.random(len(values))), 1.0
            if is_outside:
                signs = (values == lower).astype(float) - (values == upper)
                signs[basis.ports] = 0.0
                slopes[:] = signs * np.maximum(signs * slopes, margins)
                self._run(state, state.mend_values)
            else:
                margins = np.minimum(margins, (upper - lower) / 2)
                values[basis.ports] = values.clip(lower + margins, upper - margins)[basis.ports]
                self._run(state, state.mend_slopes)

    def _run(self, state: Pivoting, phase: Callable[[], bool]) -> None:
        state.cursor = 0
        while not phase():
            self._pause()
            if state.steps > _STEPS_PER_PORT * (len(state.values) + 100):
                raise OutOfSteps
            if self._basis.is_due:
                self._factor(state)

    def _factor(self, state: Pivoting) -> None:
        """A port that turns out to be dependent leaves the basis, and must be within its bounds."""
        basis, before = self._basis, self._basis.ports.copy()
        basis.choose(before, _LEAST_PIVOT, self._pause)
        if len(lost := before[basis.places[before] == NONE]):
            state.values[lost] = state.values[lost].clip(state.lower[lost], state.upper[lost])
            state.slopes[basis.ports], state.cursor = 0.0, 0


def _scaled_columns(A: SparseMatrix, scales: Vector) -> SparseMatrix:
    """The transpose of [−A, I], for ports multiplied by `scales`."""
    T, ones = A.transposed().sparse(), np.arange(A.rows, dtype=np.uint32)
    values = -T.values * scales[A.columns :][T.indices] / scales[: A.columns].repeat(T.lengths())
    return SparseMatrix.from_rows(
        np.concatenate([T.starts, T.starts[-1] + ones + 1]),
        np.concatenate([T.indices, ones]),
        np.concatenate([values, np.ones(A.rows)]),
        A.rows,
    )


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
