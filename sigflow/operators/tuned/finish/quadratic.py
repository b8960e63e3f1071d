"""The exact finish of a QP, from a point that is nearly optimal.

Where a bound is active with a zero multiplier, an interior point's x is right only to the square
root of its gap. So the active set is guessed, and its equations are solved by the proximal method
of multipliers (Rockafellar, 1976). With ports v = (x, B x), each round minimises

    ½ xᵀP x + cᵀv + ½ Σ εⱼ (xⱼ − x̄ⱼ)² + ½ Σ wᵢ dist(vᵢ + λᵢ/wᵢ, its bounds)²

by Newton steps through the G block, and then moves x̄ and λ. A wrong guess mends itself in this way,
and dependent rows or a flat objective do no harm: the answer stays near the given point.
"""

import math
from collections.abc import Callable

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.maps import LinearMap, StoredMatrix, as_map, as_stored
from sigflow.linalg.projectors import Projector
from sigflow.linalg.vectors import dot
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate
from sigflow.operators.tuned.stage import Workspace

_STIFF = 1e6  # w, over a port's natural weight
_SOFT = 1e-6  # ε, likewise
_EXACT = 1e-13
_NEARLY_EXACT = 1e-8
_KEPT = 0.75  # the share of its multiplier that marks a port as active
_MOST_FACTORS = 20  # one or two are usual; a corner with no interior around it takes many
_MOST_STEPS = 40


def can_finish(space: Workspace) -> bool:
    form = space.form
    return form.quadratic is not None and isinstance(form.ports(), Box) and space.block.direct


def finished(space: Workspace, point: Estimate) -> Estimate:
    """Both points are in the user's terms."""
    form, box = space.form, space.form.ports()
    assert isinstance(box, Box)
    x, y = (each.copy() for each in space.presolve.reduce(point)[:2])
    method = _Multipliers(as_map(form.B), as_stored(form.quadratic), space.block, space.natural)
    method.run(box.cost, box.lower, box.upper, x, y)
    space.block.weights = method.weights
    return space.presolve.restored(Estimate(x, y))


class _Multipliers(Record):
    """Vectors list the ports. Each round measures `moves` from `values`, which keeps λ's digits."""

    columns: int
    natural: Vector
    balance: float  # a typical multiplier over a typical value
    size: float
    stiff: float
    soft: float
    curvature: float
    multiply: Callable[[Vector, Vector], None]
    multiply_transposed: Callable[[Vector, Vector], None]
    curve: Callable[[Vector, Vector], None]
    factor: Callable[[Vector], bool]
    solve: Callable[[Vector], None]

    cost: Vector
    values: Vector
    multipliers: Vector
    low: Vector  # the bounds, less the values
    high: Vector
    moves: Vector
    forces: Vector  # the multipliers after the moves
    gradient: Vector
    step: Vector
    weights: Vector
    work: Vector
    factors: int

    def __init__(self, B: LinearMap, P: StoredMatrix, block: Projector, natural: Vector) -> None:
        self.columns, self.natural = B.columns, natural
        self.curvature = float(P.diagonal() @ (1 / natural[: B.columns])) / max(B.columns, 1)
        self.multiply, self.multiply_transposed = B.multiply, B.multiply_transposed
        self.curve, self.factor, self.solve = P.multiply, block.factor, block.solve
        arrays = np.zeros((11, len(natural)))
        self.cost, self.values, self.multipliers, self.low, self.high, self.moves = arrays[:6]
        self.forces, self.gradient, self.step, self.weights, self.work = arrays[6:]

    @kernel
    def run(self, cost: Vector, lower: Vector, upper: Vector, x: Vector, y: Vector) -> None:
        """Overwrite x and y. It is for the check to say whether they are better."""
        columns, values, multipliers = self.columns, self.values, self.multipliers
        for k in range(len(values)):
            self.cost[k], self.weights[k] = cost[k], 0.0
            values[k] = x[k] if k < columns else 0.0
            self.forces[k] = 0.0 if k < columns else -y[k - columns] - cost[k]
        self._take_scale()
        self._guess_active_set(lower, upper)
        self.factors, error, is_stiffened = 0, np.inf, False
        for _ in range(_MOST_STEPS):
            if self._newton_step():
                error, before = self._end_round(lower, upper), error
                if error < _EXACT or (is_stiffened and 0.5 * before < error < _NEARLY_EXACT):
                    break
                if error > 0.1 * before and not is_stiffened:  # some rows are nearly dependent
                    self.stiff, error, is_stiffened = 100 * self.stiff, np.inf, True
            elif self.factors >= _MOST_FACTORS:
                break
        for k in range(len(values)):
            if k >= columns:
                y[k - columns] = -multipliers[k] - cost[k]
            else:
                bound = upper[k] if multipliers[k] > 0 else lower[k]
                x[k] = bound if multipliers[k] != 0 and abs(bound) < np.inf else values[k]

    @kernel
    def _take_scale(self) -> None:
        """Fill in the rows' values and the variables' multipliers, and set w and ε by them."""
        columns, values, forces = self.columns, self.values, self.forces
        self.multiply(values[:columns], values[columns:])
        for k in range(len(values)):
            self.moves[k] = 0.0
        self._find_gradient()
        primal = dual = 1e-300
        for k in range(len(values)):
            forces[k] -= self.gradient[k]
            primal += values[k] ** 2 * self.natural[k]
            dual += (forces[k] ** 2 + self.cost[k] ** 2 + self.step[k] ** 2) / self.natural[k]
        self.balance, self.size = math.sqrt(dual / primal), math.sqrt(primal / len(values))
        # Where every multiplier is near zero, only the curvature gives a scale.
        self.stiff = _STIFF * max(self.balance, 1e-2 * self.curvature)
        self.soft = _SOFT * max(self.balance, 1e-4 * self.curvature)

    @kernel
    def _guess_active_set(self, lower: Vector, upper: Vector) -> None:
        """Take one affine-scaling step, and guess the active set by Tapia's indicator.

        The step keeps nearly all of an active port's multiplier, none of an inactive one's, and
        half where slack and multiplier vanish together. Those last are best left free.
        """
        columns, forces, step, weights = self.columns, self.forces, self.step, self.weights
        for k in range(len(forces)):
            low, high = lower[k] - self.values[k], upper[k] - self.values[k]
            slack = high if forces[k] > 0 else -low
            self.low[k], self.high[k], self.multipliers[k] = low, high, forces[k]
            weights[k] = self.stiff * self.natural[k]
            if low < high and weights[k] * slack >= abs(forces[k]):
                weights[k], forces[k] = abs(forces[k]) / max(slack, 1e-300), 0.0
            else:
                forces[k] -= weights[k] * (high if forces[k] > 0 else low)
            weights[k] += self._least_weight(k)
        self.factor(weights)
        self._find_gradient()
        for k in range(len(step)):
            step[k] = -self.gradient[k]
        self.solve(step)
        for k in range(len(step)):
            after = forces[k] + step[k] * (weights[k] if k < columns else 1.0)
            if self.low[k] == self.high[k]:
                continue
            is_felt = weights[k] > 100 * self.soft * self.natural[k]
            if forces[k] != 0 or (is_felt and after / self.multipliers[k] > _KEPT):
                self.low[k] = self.high[k] = (
                    self.high[k] if self.multipliers[k] > 0 else self.low[k]
                )
            else:
                self.multipliers[k] = 0.0
                self._relax(k, _NEARLY_EXACT)

    @kernel
    def _relax(self, k: int, share: float) -> None:
        """A free port may rest on its bound, and must not catch on it through rounding."""
        margin = share * self.size / math.sqrt(self.natural[k])
        self.low[k], self.high[k] = self.low[k] - margin, self.high[k] + margin

    @kernel
    def _least_weight(self, k: int) -> float:
        return float(self.natural[k] * self.soft * (1.0 if k < self.columns else 1e-12))

    @kernel
    def _force(self, k: int, move: float) -> float:
        weight = self.stiff * self.natural[k]
        above = self.multipliers[k] + weight * (move - self.high[k])
        below = self.multipliers[k] + weight * (move - self.low[k])
        return float(max(above, 0.0) + min(below, 0.0))

    @kernel
    def _find_gradient(self) -> None:
        """Leaves P x in `step`."""
        columns, work, gradient = self.columns, self.work, self.gradient
        for k in range(len(work)):
            work[k], self.step[k] = self.cost[k] + self.forces[k], 0.0
        for j in range(columns):
            work[j] = self.values[j] + self.moves[j]
        self.curve(work[:columns], self.step[:columns])
        self.multiply_transposed(work[columns:], gradient[:columns])
        for j in range(columns):
            pull = self.soft * self.natural[j] * self.moves[j]
            gradient[j] += self.step[j] + self.cost[j] + self.forces[j] + pull

    @kernel
    def _weight(self, k: int) -> float:
        """The curvature that the penalties add at a port."""
        is_active = self.forces[k] != 0 or self.low[k] == self.high[k]
        return float(self.stiff * self.natural[k]) if is_active else self._least_weight(k)

    @kernel
    def _newton_step(self) -> bool:
        """True if no port changed branch, so that the step reached the round's minimum."""
        columns, step, weights, is_factored = self.columns, self.step, self.weights, True
        for k in range(len(step)):
            self.forces[k] = self._force(k, self.moves[k])
            is_factored &= weights[k] == self._weight(k)
            weights[k] = self._weight(k)
        if not is_factored:
            self.factors += 1
            self.factor(weights)
        self._find_gradient()
        for k in range(len(step)):
            step[k] = -self.gradient[k]
        self.solve(step)
        self.multiply(step[:columns], self.work[columns:])
        is_whole = True
        for k in range(len(step)):
            if k >= columns:  # for an active row, the change of its multiplier is the more exact
                is_active = weights[k] == self.stiff * self.natural[k]
                step[k] = step[k] / weights[k] if is_active else self.work[k]
            after = self._force(k, self.moves[k] + step[k])
            is_same = np.sign(after) == np.sign(self.forces[k]) or self.low[k] == self.high[k]
            is_whole &= is_same
        length = 1.0 if is_whole else self._line_search()
        for k in range(len(step)):
            self.moves[k] += length * step[k]
        return is_whole

    @kernel
    def _line_search(self) -> float:
        """The slope along the step is piecewise linear and rising: bisect for its zero."""
        columns, step = self.columns, self.step
        self.curve(step[:columns], self.work[:columns])
        start, bend = dot(self.gradient[:columns], step), dot(self.work[:columns], step)
        for j in range(columns):
            bend += self.soft * self.natural[j] * step[j] ** 2
        short, long = 1e-14, 1.0
        while long > (1 + 1e-6) * short:
            length = math.sqrt(short * long)
            slope = start + length * bend
            for k in range(len(step)):
                change = self._force(k, self.moves[k] + length * step[k]) - self.forces[k]
                slope += change * step[k]
            short, long = (length, long) if slope < 0 else (short, length)
        return long

    @kernel
    def _end_round(self, lower: Vector, upper: Vector) -> float:
        """Move the centre and the multipliers. Returns the error that their moves stand for."""
        columns, values, error = self.columns, self.values, 0.0
        for k in range(len(values)):
            force, root = self._force(k, self.moves[k]), math.sqrt(self.natural[k])
            change = max(abs(force - self.multipliers[k]), abs(self.gradient[k]))
            error = max(error, change / (self.stiff * root))
            if k < columns:
                error = max(error, _SOFT * abs(self.moves[k]) * root)
            values[k], self.multipliers[k], self.moves[k] = values[k] + self.moves[k], force, 0.0
        self.multiply(values[:columns], values[columns:])
        for k in range(len(values)):
            self.low[k], self.high[k] = lower[k] - values[k], upper[k] - values[k]
            if self.multipliers[k] == 0 and lower[k] < upper[k]:
                self._relax(k, 100 * _EXACT)
        return error / self.size
