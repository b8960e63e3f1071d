"""The matrix-free loop, on only the ports that can still move.

A column that presses on a bound, or a row that has slack, is a constant to the rest of the loop.
Leaving such ports out makes an iteration cheaper. It also lets the rest be equilibrated among
themselves, which speeds up the rows and columns whose large entries have all gone.
"""

from typing import Any

import numpy as np

from sigflow._jit import Flags, Vector, kernel
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import largest, root_mean_square
from sigflow.linalg.tiles import BandedMap, banded, banded_part
from sigflow.nonlinearities.linear import Box
from sigflow.operators.splittings.primal_dual.banded import LinearizedLoop
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Residuals

_SAFETY = 3.0  # a port rests if it is this many of its recent moves away from moving
_FIRST_STEPS = 80
_LENGTH_PASSES = 3
_TINY = 1e-100
_WORTHWHILE = 0.9  # the share of the ports to which a screening must cut them
_STALE = 1.3  # or else it waits until the iterations have grown by this factor
_MOST_GAIN = 30.0  # in a port's scale, over its scale in the whole matrix
_IDLE_LENGTH = 0.7  # of the line of a live port that is not moving yet; the others have length 1
_URGENT = 0.5  # a resting port that would move this share of the largest move is woken at once


class ScreenedLoop:
    """A `LinearizedLoop` for `Box` ports, which are screened at each restart.

    A port that had to be woken never rests again, so it cannot mislead the loop twice. The live
    ports are picked out by lists of their numbers, which is many times quicker than by a mask.
    """

    _sides: tuple[Vector, Vector] | None  # the ports' values and slopes, once asked for

    def __init__(self, B: Any, weights: Vector, *, anchored: bool) -> None:
        B = banded(as_stored(B))
        self._columns, self._anchored, self._weights = B.columns, anchored, weights
        self._scales = np.sqrt(weights)
        self._scales[: self._columns] **= -1
        self._scales = _unit_length_scales(B, self._scales, np.inf)
        self._whole_weights = _weights_for(self._scales, self._columns)
        self._whole = LinearizedLoop(B, self._whole_weights, anchored=anchored)

    @property
    def age(self) -> int:
        return self._loop.age

    def connect(self, form: AsyncForm) -> None:
        ports = form.ports()
        assert isinstance(ports, Box)
        self._form, self._box = form, ports
        self._whole.connect(form)
        self._loop, self._live_weights = self._whole, self._whole_weights
        self._woken = np.zeros(len(ports.cost), bool)
        self._live, self._resting = np.arange(len(ports.cost)), np.arange(0)
        self._steps, self._is_misled = 0, False

    def restart(self, primal: Vector, dual: Vector, impedances: Vector) -> None:
        self._balance = float(np.mean(impedances / self._weights))
        if self._steps >= _FIRST_STEPS:
            self._screen(primal, dual)
        self._origin, self._sides, self._is_misled = (primal, dual), None, False
        self._units = self._scales.copy()  # puts a column's slope and a row's value on one scale
        self._units[: self._columns] /= self._balance
        self._loop.restart(primal[self._live], dual[self._live], self._balance * self._live_weights)

    def run(self, count: int) -> None:
        if self._is_misled:
            self.restart(*self.port_side(), self._balance * self._weights)
        self._loop.run(count)
        self._steps += count
        self._sides = None

    def residual(self) -> float:
        return self._loop.residual()

    def balancing_moves(
        self, primal_move: Vector, dual_move: Vector, residuals: Residuals
    ) -> tuple[Vector, Vector]:
        """The moves for the balance to follow: of x and y alone, as the live weights see them.

        The dual move is overstated while the primal residual lags, which lengthens y's steps.
        """
        lag = np.clip(((residuals.primal + _TINY) / (residuals.dual + _TINY)) ** 0.25, 0.5, 2.0)
        gains, n = np.ones(len(self._weights)), self._columns
        gains[self._live] = np.sqrt(self._live_weights / self._weights[self._live])
        primal_move, dual_move = primal_move * gains, dual_move * (lag / gains)
        primal_move[n:] = dual_move[:n] = 0.0
        return primal_move, dual_move

    def port_side(self) -> tuple[Vector, Vector]:
        if self._sides is None:
            is_whole = self._loop is self._whole
            self._sides = self._whole.port_side() if is_whole else self._complete()
        return self._sides

    block_side = port_side

    def _complete(self) -> tuple[Vector, Vector]:
        """Every port's value and slope. Notes whether a resting port now wants to move."""
        B, n, count = self._whole.B, self._columns, self._loop.columns
        (values, slopes), (live_values, live_slopes) = (
            np.empty((2, sum(B.shape))),
            self._loop.port_side(),
        )
        columns, rows = self._live[:count], self._live[count:]
        values[:n], slopes[n:] = self._origin[0][:n], self._origin[1][n:]
        values[columns], slopes[rows] = live_values[:count], live_slopes[count:]
        values[n:], slopes[:n] = B.times(values[:n]), B.transposed_times(-slopes[n:])
        values[rows] = live_values[count:] + self._held
        slopes[columns] = live_slopes[:count] - self._priced
        margins = self._margins(values, slopes, self._units)
        misfit = largest(self._loop.misfits() * self._units[self._live])
        self._is_misled = -margins[self._resting].min(initial=0.0) > _URGENT * misfit
        return values, slopes

    def _margins(self, values: Vector, slopes: Vector, units: Vector) -> Vector:
        margins, box = units.copy(), self._box
        _multiply_by_margins(
            box.lower, box.upper, box.cost[: self._columns], values, slopes, margins
        )
        return margins

    def _screen(self, values: Vector, slopes: Vector) -> None:
        n, margins = self._columns, self._margins(values, slopes, self._scales)
        moves, resting = np.empty(len(margins)), self._resting
        np.subtract(slopes[:n], self._origin[1][:n], out=moves[:n])
        np.subtract(values[n:], self._origin[0][n:], out=moves[n:])
        np.abs(moves, out=moves)
        moves *= self._scales
        for side in np.split(moves, [n]):
            side += root_mean_square(side)
        self._woken[resting[margins[resting] < 0]] = True
        is_live = self._woken | ~(margins > _SAFETY * moves)
        is_threatened = (margins < moves)[resting].any()
        is_smaller = np.count_nonzero(is_live) < _WORTHWHILE * len(self._live)
        if is_threatened or is_smaller or self._is_stale():
            self._keep(is_live, margins > 0, values)

    def _is_stale(self) -> bool:
        return self._loop is not self._whole and self._steps >= _STALE * self._screened_at

    def _keep(self, is_live: Flags, is_idle: Flags, values: Vector) -> None:
        """Make the loop of the live ports, in which the others are part of the bounds and costs."""
        box, B, n, live = self._box, self._whole.B, self._columns, np.flatnonzero(is_live)
        columns, rows = np.split(live, [live.searchsorted(n)])
        part = banded_part(as_stored(self._form.B), rows - n, columns)
        self._held = B.times(values[:n] * ~is_live[:n])[rows - n]
        prices = box.cost[n:] * ~is_live[n:]
        self._priced = (
            B.transposed_times(prices)[columns] if prices.any() else np.zeros(len(columns))
        )
        x = Box.trusting(box.lower[columns], box.upper[columns], box.cost[columns] + self._priced)
        z = Box.trusting(box.lower[rows] - self._held, box.upper[rows] - self._held, box.cost[rows])
        scales = _scales_for_moving_ports(part, self._scales[live], is_idle[live])
        self._screened_at, self._live_weights = self._steps, _weights_for(scales, len(columns))
        self._live, self._resting = live, np.flatnonzero(~is_live)
        self._loop = LinearizedLoop(part, self._live_weights, anchored=self._anchored)
        self._loop.connect(
            AsyncForm.trusting(part, {"x": (len(columns), x)}, {"z": (len(rows), z)})
        )


@kernel
def _multiply_by_margins(
    lower: Vector, upper: Vector, costs: Vector, values: Vector, slopes: Vector, out: Vector
) -> None:
    """By how far a column's slope, or a row's value, may go before its port moves."""
    for k in range(len(out)):
        below, above = values[k] - lower[k], upper[k] - values[k]
        if k < len(costs):
            reduced_cost = costs[k] - slopes[k]
            below = -reduced_cost if below > 0 else np.inf
            above = reduced_cost if above > 0 else np.inf
        out[k] *= below if below < above else above


def _scales_for_moving_ports(B: BandedMap, first: Vector, is_idle: Flags) -> Vector:
    """Equilibrate the moving ports among themselves, and then fit the idle ones in."""
    scales, idle = _unit_length_scales(B, first * ~is_idle, _MOST_GAIN), np.flatnonzero(is_idle)
    scales[idle] = first[idle]
    lengths = np.sqrt(B.squared_norms(scales)[idle])
    scales[idle] *= _IDLE_LENGTH / np.maximum(lengths, _IDLE_LENGTH / 1.5)
    return scales


def _unit_length_scales(B: BandedMap, scales: Vector, most_gain: float) -> Vector:
    """Go on from `scales` towards lines of equal 2-norm, raising none by more than `most_gain`."""
    ceiling = most_gain * scales
    for _ in range(_LENGTH_PASSES):
        checkpoint()
        norms = B.squared_norms(scales)
        norms += norms == 0
        np.sqrt(np.sqrt(norms, out=norms), out=norms)
        scales = np.minimum(np.divide(scales, norms, out=norms), ceiling, out=norms)
    return scales


def _weights_for(scales: Vector, columns: int) -> Vector:
    return np.append(1 / scales[:columns] ** 2, scales[columns:] ** 2)
