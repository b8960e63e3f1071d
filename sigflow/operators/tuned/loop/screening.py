"""The matrix-free loop, on only the ports that can still move.

A column that presses on a bound, or a row that has slack, is a constant to the rest of the loop.
Leaving such ports out makes an iteration cheaper. It also lets the rest be equilibrated among
themselves, which speeds up the rows and columns whose large entries have all gone.
"""

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.equilibration import unit_length_scales
from sigflow.linalg.maps import StoredMatrix, as_stored
from sigflow.linalg.norms import largest, root_mean_square
from sigflow.nonlinearities.linear import Box
from sigflow.operators.splittings.primal_dual.banded import LinearizedLoop
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Residuals

_SAFETY = 3.0  # a port rests if it is this many of its recent moves away from moving
_FIRST_STEPS = 80
_TINY = 1e-100
_WORTHWHILE = 0.9  # the share of the ports to which a screening must cut them
_STALE = 1.3  # or else it waits until the iterations have grown by this factor
_MOST_GAIN = 30.0  # in a port's scale, over its scale in the whole matrix
_IDLE_LENGTH = 0.7  # of the line of a live port that is not moving yet; the others have length 1
_URGENT = 0.5  # a resting port that would move this share of the largest move is woken at once


class ScreenedLoop:
    """A `LinearizedLoop` for `Box` ports, which are screened at each restart.

    A port that had to be woken never rests again, so it cannot mislead the loop twice.
    """

    _sides: tuple[Vector, Vector] | None  # the ports' values and slopes, once asked for

    def __init__(self, form: AsyncForm, weights: Vector, *, anchored: bool) -> None:
        self._columns, self._anchored, self._weights = form.shape[1], anchored, weights
        self._scales = np.sqrt(weights)
        self._scales[: self._columns] **= -1
        self._scales = unit_length_scales(as_stored(form.B), self._scales, np.inf)
        self._whole_weights = _weights_for(self._scales, self._columns)
        self._whole = LinearizedLoop(form, self._whole_weights, anchored=anchored)

    @property
    def age(self) -> int:
        return self._loop.age

    def connect(self, form: AsyncForm) -> None:
        ports = form.ports()
        assert isinstance(ports, Box)
        self._form, self._box = form, ports
        self._whole.connect(form)
        self._loop, self._live_weights = self._whole, self._whole_weights
        self._live, self._woken = np.ones(len(ports.cost), bool), np.zeros(len(ports.cost), bool)
        self._steps, self._is_misled = 0, False

    def restart(self, primal: Vector, dual: Vector, impedances: Vector) -> None:
        self._balance = float(np.mean(impedances / self._weights))
        if self._steps >= _FIRST_STEPS:
            self._screen(primal, dual)
        self._origin, self._sides, self._is_misled = (primal, dual), None, False
        live = self._live
        self._loop.restart(primal[live], dual[live], self._balance * self._live_weights)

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
        values, slopes = (each.copy() for each in self._origin)
        live, B, n = self._live, self._whole.B, self._columns
        values[live], slopes[live] = self._loop.port_side()
        values[live] += self._held[0]
        slopes[live] -= self._held[1]
        np.copyto(values[n:], B.times(values[:n]), where=~live[n:])
        np.copyto(slopes[:n], B.transposed_times(-slopes[n:]), where=~live[:n])
        pressing = -(self._margins(values, slopes) * self._units())[~live]
        self._is_misled = pressing.max(initial=0.0) > _URGENT * self._largest_misfit()
        return values, slopes

    def _units(self) -> Vector:
        """What puts a column's slope and a row's value on one scale."""
        units = self._scales.copy()
        units[: self._columns] /= self._balance
        return units

    def _largest_misfit(self) -> float:
        loop = self._loop
        of_x, of_y = np.split(loop.move, [loop.columns])
        misfits = np.append(of_x / loop.steps[: len(of_x)], of_y * loop.steps[len(of_x) :])
        return largest(misfits * self._units()[self._live])

    def _margins(self, values: Vector, slopes: Vector) -> Vector:
        """How far a column's slope, or a row's value, may go before its port moves."""
        box, n = self._box, self._columns
        margins = np.minimum(values - box.lower, box.upper - values)
        x, reduced_costs = values[:n], box.cost[:n] - slopes[:n]
        rising = np.where(x < box.upper[:n], reduced_costs, np.inf)
        falling = np.where(x > box.lower[:n], -reduced_costs, np.inf)
        margins[:n] = np.minimum(rising, falling)
        return margins

    def _screen(self, values: Vector, slopes: Vector) -> None:
        n, margins = self._columns, self._margins(values, slopes) * self._scales
        moves = np.append(slopes[:n] - self._origin[1][:n], values[n:] - self._origin[0][n:])
        moves = np.abs(moves) * self._scales
        for side in np.split(moves, [n]):
            side += root_mean_square(side)
        self._woken |= ~self._live & (margins < 0)
        live = self._woken | ~(margins > _SAFETY * moves)
        is_threatened = (~self._live & (margins < moves)).any()
        if is_threatened or live.sum() < _WORTHWHILE * self._live.sum() or self._is_stale():
            self._keep(live, margins[live] > 0, values)

    def _is_stale(self) -> bool:
        return self._loop is not self._whole and self._steps >= _STALE * self._screened_at

    def _keep(self, live: Flags, idle: Flags, values: Vector) -> None:
        """Make the loop of the live ports, in which the others are part of the bounds and costs."""
        box, B, n = self._box, self._whole.B, self._columns
        part = as_stored(self._form.B).part(np.flatnonzero(live[n:]), np.flatnonzero(live[:n]))
        held = B.times(np.where(live[:n], 0.0, values[:n]))
        priced = B.transposed_times(np.where(live[n:], 0.0, box.cost[n:]))
        cost = box.cost[:n] + priced
        x = Box.trusting(*(each[live[:n]] for each in (box.lower[:n], box.upper[:n], cost)))
        rows = box.lower[n:] - held, box.upper[n:] - held, box.cost[n:]
        z = Box.trusting(*(each[live[n:]] for each in rows))
        form = AsyncForm.trusting(part, {"x": (part.shape[1], x)}, {"z": (part.shape[0], z)})
        scales = _scales_for_moving_ports(as_stored(part), self._scales[live], idle)
        self._screened_at = self._steps
        self._live, self._live_weights = live, _weights_for(scales, part.shape[1])
        self._held = np.append(0 * priced, held)[live], np.append(priced, 0 * held)[live]
        self._loop = LinearizedLoop(form, self._live_weights, anchored=self._anchored)
        self._loop.connect(form)


def _scales_for_moving_ports(B: StoredMatrix, first: Vector, idle: Flags) -> Vector:
    """Equilibrate the moving ports among themselves, and then fit the idle ones in."""
    scales = np.where(idle, first, unit_length_scales(B, np.where(idle, 0.0, first), _MOST_GAIN))
    lengths = np.sqrt(B.scaled_norms(scales, squares=True))
    return np.where(idle, first * _IDLE_LENGTH / np.maximum(lengths, _IDLE_LENGTH / 1.5), scales)


def _weights_for(scales: Vector, columns: int) -> Vector:
    return np.append(1 / scales[:columns] ** 2, scales[columns:] ** 2)
