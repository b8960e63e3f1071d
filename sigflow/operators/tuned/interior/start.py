"""Where the steps start: far inside every cone, or close to an earlier answer."""

from collections.abc import Callable, Sequence

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.norms import median
from sigflow.nonlinearities.linear import clip
from sigflow.operators.tuned.interior.cones.base import CurvedCones
from sigflow.operators.tuned.interior.newton import Newton
from sigflow.operators.tuned.interior.point import Point

_STIFFNESS = 1e3  # of a fixed port in the least-squares fit; a free port has its reciprocal
_FAR = 1e4  # a bound this many times the median one says nothing of the solution's size
_LEANING = 3.0
_LEAST_SHIFT = 1e-9
_MARGIN = 3.0  # a warm start's shift over its error; with less, some are slower than cold ones
_COLDNESS = 0.01  # how far inside its curved cones a warm start is put
_CENTRED = 10.0  # no product of a pair starts more than about this far above the usual one


class Start(Record):
    point: Point
    factor: Callable[[Vector], bool]
    solve: Callable[[Vector], None]
    find_residuals: Callable[[], None]
    weights: Vector
    rhs: Vector
    saved: Vector
    error: float  # of the last warm start, relative to its size

    def __init__(self, newton: Newton, curved: Sequence[CurvedCones]) -> None:
        self.point, self.find_residuals = newton.point, newton.point.find_residuals
        self.factor, self.solve = newton.factor, newton.border.solve_main
        self.weights, self.rhs, self._curved = newton.weights, newton.rhs[:-1], curved
        self.saved = newton.terms.load  # which is free between steps

    def cold(self, reach: tuple[float, float] = (1.0, 1.0)) -> None:
        """Least-squares values and multipliers, shifted inwards (Mehrotra, 1992).

        With curved cones, the slacks and the forces are `reach` times as large as the data suggest.
        """
        point = self.point
        pairs = slice(point.curved, point.pairs - 1)
        bounds = np.abs(point.offsets[pairs]) * point.roots[point.ports[pairs]]
        usual = median(bounds) if len(bounds := bounds[bounds > 0]) else 0.0
        if not self._curved:
            self._fit(usual)
            self._shift(min(usual / 100, 100), 0.0)
            return
        point.v[:], point.y[:] = np.clip(0.0, point.lower, point.upper), 0.0
        point.slacks[: point.curved] = point.forces[: point.curved] = 0.0
        point.follow_curved_pairs()
        point.find_residuals()
        primal = np.abs(point.miss * point.roots[point.columns :]).max(initial=0.0)
        primal = max(primal, min(usual / 100, 100), np.sqrt(np.mean((point.v * point.roots) ** 2)))
        dual = np.abs(point.slopes / point.roots).max()
        self._shift(reach[0] * (primal or 1.0), reach[1] * (dual or 1.0))
        point.follow_curved_pairs()

    @kernel
    def _fit(self, usual_bound: float) -> None:
        point, weights, rhs = self.point, self.weights, self.rhs
        lower, upper, v = point.lower, point.upper, point.v
        slope = signal = 0.0
        for j in range(len(v)):
            root = point.roots[j]
            for bound in (abs(lower[j]) * root, abs(upper[j]) * root):
                signal += bound**2 if bound <= _FAR * usual_bound or point.is_held[j] else 0.0
            slope += 0.0 if point.is_held[j] else (point.cost[j] / root) ** 2
        # Only beside a quadratic term does the size of the weights matter.
        balance = (slope / signal) ** 0.5 if point.matrix.is_quadratic and slope and signal else 1.0
        for j in range(len(v)):
            is_free = lower[j] == -np.inf and upper[j] == np.inf
            stiffness = _STIFFNESS if point.is_held[j] else 1 / _STIFFNESS if is_free else 1.0
            weights[j] = balance * stiffness * point.roots[j] ** 2
            v[j], rhs[j] = 0.0, clip(0.0, lower[j], upper[j])
        for i in range(len(point.y)):
            point.y[i] = 0.0
        self.factor(weights)
        self._fit_values()
        self.find_residuals()
        self._fit_multipliers()
        self.find_residuals()

    @kernel
    def _fit_values(self) -> None:
        """Move the ports, from where z = B x, as nearly by `rhs` as the matrix lets them."""
        point, weights, rhs, columns = self.point, self.weights, self.rhs, self.point.columns
        for j in range(len(rhs)):
            point.v[j] += 0.0 if j < columns else rhs[j]
            rhs[j] *= weights[j] if j < columns else 1.0
        self.solve(rhs)
        for j in range(len(rhs)):
            move = rhs[j] if j < columns else rhs[j] / weights[j]
            point.v[j] = point.lower[j] if point.is_held[j] else point.v[j] + move

    @kernel
    def _fit_multipliers(self) -> None:
        """Move y so that the slopes are least where the weights are."""
        point, rhs, columns = self.point, self.rhs, self.point.columns
        for j in range(len(rhs)):
            rhs[j] = -point.slopes[j] / (1.0 if j < columns else self.weights[j])
        self.solve(rhs)
        for i in range(len(point.y)):
            point.y[i] -= rhs[columns + i]

    @kernel
    def _shift(self, primal: float, dual: float) -> None:
        """Put each pair at least this far inside, in equilibrated units."""
        point, roots, last = self.point, self.point.roots, self.point.pairs - 1
        values = misses = slopes = costs = total = 0.0
        for j in range(len(roots)):
            values += (point.v[j] * roots[j]) ** 2 / len(roots)
            slopes += (point.slopes[j] / roots[j]) ** 2 / len(roots)
            costs += (point.cost[j] / roots[j]) ** 2 / len(roots)
        for i in range(len(point.y)):
            misses += (point.miss[i] * roots[point.columns + i]) ** 2 / len(point.y)
        for k in range(point.curved, last):
            port = point.ports[k]
            point.slacks[k] = (point.signs[k] * point.v[port] - point.offsets[k]) * roots[port]
            primal = clip(-point.slacks[k], primal, np.inf)
        primal = clip(clip(values, misses, np.inf) ** 0.5, primal, np.inf)
        dual = clip(slopes**0.5 + costs**0.5 / 100, dual, np.inf)
        primal, dual = primal if primal else 1.0, dual if dual else 1.0
        if not point.curved:  # the fit has found the size of x better than that of y
            primal, dual = primal / _LEANING, dual * _LEANING
        for k in range(last):
            port = point.ports[k]
            if k < point.curved:
                slack, force = primal * point.centre[k], dual * point.centre[k]
            else:
                slack = clip(point.slacks[k], 0.0, np.inf) + primal
                force = clip(point.signs[k] * point.slopes[port] / roots[port], 0.0, np.inf) + dual
                force *= clip(_CENTRED * primal / slack, 0.0, 1.0)
            point.slacks[k], point.forces[k] = slack / roots[port], force * roots[port]
            total += slack * force
        point.slacks[last] = 1.0
        point.forces[last] = total / (point.degree - 1) if last else primal * dual

    def warm(self, x: Vector, y: Vector, before: tuple[Vector, Vector, Vector]) -> bool:
        """Shift an earlier answer inwards, by as much as it is now wrong.

        Returns False if the answer is too poor to give the scale of the problem. `before` is for
        `mend_and_shift`; the point's own bounds and costs ask for no mending.
        """
        point = self.point
        point.v[: len(x)], point.y[: len(y)], point.y[len(y) :] = x, y, 0.0
        point.matrix.forward(x, point.v[len(x) :])
        if not self.mend_and_shift(*before):
            return False
        for cones in self._curved:
            ports, roots = cones.ports, point.roots[cones.ports]
            forces = (
                point.slopes[ports]
                if cones.is_input
                else point.y[ports - len(x)] + point.cost[ports]
            )
            for pairs, guess, size, units in (
                (point.slacks, point.v[ports] - point.lower[ports], point.primal_size, 1 / roots),
                (point.forces, forces, point.dual_size, roots),
            ):
                depth = cones.depth if pairs is point.slacks else cones.dual_depth
                shift = max(-depth(guess / units), 0.0) + _COLDNESS * size
                pairs[cones.first : cones.first + len(ports)] = guess + shift * units * cones.centre
        point.follow_curved_pairs()
        return True

    @kernel
    def mend_and_shift(self, lower: Vector, upper: Vector, cost: Vector) -> bool:
        """Given the bounds and costs that the point answers, and the factor that found it.

        The last weights are huge on the active bounds and tiny elsewhere. So a fit keeps the
        active set, and is the new answer if that set is still right. It is undone if it is worse.
        """
        point, v, saved, is_moved, is_repriced = self.point, self.point.v, self.saved, False, False
        self.error = self._find_error()
        balance = point.dual_size / point.primal_size
        for j in range(len(v)):
            is_low = abs(v[j] - lower[j]) < abs(v[j] - upper[j])
            move = point.lower[j] - lower[j] if is_low else point.upper[j] - upper[j]
            share = self.weights[j] / (self.weights[j] + balance * point.roots[j] ** 2)
            saved[j], self.rhs[j] = v[j], share * move if abs(move) < np.inf else 0.0
            is_moved |= 0 < abs(move) < np.inf
            is_repriced |= cost[j] != point.cost[j]
        if is_moved:
            self._fit_values()
            self._keep_if_better(v)
        if is_repriced:
            for j in range(len(v)):
                point.slopes[j] = point.cost[j] - cost[j]
            for i in range(len(point.y)):
                saved[i] = point.y[i]
            self._fit_multipliers()
            self._keep_if_better(point.y)
        for j in range(len(v)):
            v[j] = point.lower[j] if point.lower[j] == point.upper[j] else v[j]
        self._shift_by_error()
        return self.error < np.inf

    @kernel
    def _keep_if_better(self, changed: Vector) -> None:
        error = self._find_error()
        if not error < self.error:
            for j in range(len(changed)):
                changed[j] = self.saved[j]
            error = self._find_error()
        self.error = error

    @kernel
    def _find_error(self) -> float:
        """The fixed-point residual of the loop, with the ports' natural impedances."""
        point, roots = self.point, self.point.roots
        v, lower, upper, columns = point.v, point.lower, point.upper, point.columns
        self.find_residuals()
        primal = dual = error = 0.0
        for j in range(len(v)):
            primal += (v[j] * roots[j]) ** 2
            dual += (point.slopes[j] / roots[j]) ** 2
        for i in range(len(point.y)):
            dual += (point.y[i] / roots[columns + i]) ** 2
            error += (point.miss[i] * roots[columns + i]) ** 2
        primal, dual = (primal / len(v)) ** 0.5, (dual / len(v)) ** 0.5
        if not (0 < primal < np.inf and 0 < dual < np.inf):
            return np.inf
        point.primal_size, point.dual_size, step = primal, dual, primal / dual
        for j in range(len(v)):
            pushed = clip(v[j] - step * point.slopes[j] / roots[j] ** 2, lower[j], upper[j])
            error += 0.0 if point.is_curved[j] else ((v[j] - pushed) * roots[j]) ** 2
        return float((error / len(v)) ** 0.5 / primal)

    @kernel
    def _shift_by_error(self) -> None:
        point, roots, last = self.point, self.point.roots, self.point.pairs - 1
        v, primal, dual = point.v, point.primal_size, point.dual_size
        shift = max(_MARGIN * self.error, _LEAST_SHIFT)
        if point.curved:
            shift = max(self.error, _COLDNESS)
        total = shift * shift * primal * dual
        for k in range(point.curved, last):
            port, sign = point.ports[k], point.signs[k]
            gap = (sign * v[port] - point.offsets[k]) * roots[port]
            slack = clip(gap, 0.0, np.inf) + shift * primal
            force = clip(sign * point.slopes[port] / roots[port], 0.0, np.inf)
            force += shift * dual * clip(_CENTRED * primal / slack, 0.0, 1.0)
            point.slacks[k], point.forces[k] = slack / roots[port], force * roots[port]
            total += slack * force
        point.slacks[last], point.forces[last] = 1.0, total / (last + 1 - point.curved)
