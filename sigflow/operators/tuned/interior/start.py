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
_COLDNESS = 0.01  # how far inside its curved cones a warm start is put
_CENTRED = 10.0  # no product of a pair starts more than about this far above the usual one


class Start(Record):
    point: Point
    factor: Callable[[Vector], bool]
    solve: Callable[[Vector], None]
    find_residuals: Callable[[], None]
    weights: Vector
    rhs: Vector

    def __init__(self, newton: Newton, curved: Sequence[CurvedCones]) -> None:
        self.point, self.find_residuals = newton.point, newton.point.find_residuals
        self.factor, self.solve = newton.factor, newton.border.solve_main
        self.weights, self.rhs, self._curved = newton.weights, newton.rhs[:-1], curved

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
        point, weights, rhs, columns = self.point, self.weights, self.rhs, self.point.columns
        lower, upper, v, bend = point.lower, point.upper, point.v, point.matrix.bend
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
            v[j] = clip(0.0, lower[j], upper[j])
            rhs[j] = weights[j] * v[j] if j < columns else v[j]
        self.factor(weights)
        self.solve(rhs)
        for j in range(len(v)):
            if not point.is_held[j]:
                v[j] = rhs[j] if j < columns else v[j] + rhs[j] / weights[j]
        if point.matrix.is_quadratic:
            point.matrix.curve(v[:columns], bend)
        for j in range(len(v)):
            rhs[j] = -point.cost[j] - bend[j] if j < columns else -point.cost[j] / weights[j]
        self.solve(rhs)
        for i in range(len(point.y)):
            point.y[i] = -rhs[columns + i]
        self.find_residuals()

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

    def warm(self, x: Vector, y: Vector) -> bool:
        """Shift an earlier answer inwards, by as much as it is now wrong.

        Returns False if the answer is too poor to give the scale of the problem.
        """
        point = self.point
        point.v[: len(x)], point.y[: len(y)], point.y[len(y) :] = x, y, 0.0
        point.matrix.forward(x, point.v[len(x) :])
        if not self._shift_by_error():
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
    def _shift_by_error(self) -> bool:
        point, roots, last = self.point, self.point.roots, self.point.pairs - 1
        v, lower, upper, columns = point.v, point.lower, point.upper, point.columns
        for j in range(len(v)):
            v[j] = lower[j] if lower[j] == upper[j] else v[j]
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
            return False
        point.primal_size, point.dual_size, step = primal, dual, primal / dual
        # The fixed-point residual of the loop, with the ports' natural impedances.
        for j in range(len(v)):
            pushed = clip(v[j] - step * point.slopes[j] / roots[j] ** 2, lower[j], upper[j])
            error += 0.0 if point.is_curved[j] else ((v[j] - pushed) * roots[j]) ** 2
        error = (error / len(v)) ** 0.5 / primal
        shift = clip(error, _COLDNESS if point.curved else _LEAST_SHIFT, np.inf)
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
        return True
