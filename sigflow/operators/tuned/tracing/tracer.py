"""The dual active-set method (Goldfarb and Idnani, 1983; Arnström, Bemporad and Axehill, 2022).

Circuit theory knows it as Katzenelson's method (1965). The ports are v = v_free − H λ, where λ is
nonzero only on the active set S. One pass is:

1. Solve H_SS λ* = v_free − bounds, on S.
2. Move λ towards λ*. If an entry would change sign, stop there, drop its port, and go to 1.
3. Compute v. If a bound is broken, add the worst port to S. If none is, v is the answer.

If the system needed damping D, the cost gains ½ (x − centre)ᵀD (x − centre), and the method is
repeated with the answer as the centre until it stays put: the proximal-point method.
"""

import math

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.operators.tuned.tracing.active_set import ActiveSet
from sigflow.operators.tuned.tracing.responses import Responses
from sigflow.operators.tuned.tracing.unconstrained import Unconstrained

RUNNING, SOLVED, INFEASIBLE, FAILED = range(4)

MOST_ACTIVE = 1500
_SLICE = 1e8  # operations between checks
_SLACK = 1e-12  # a violation that is only rounding, relative to the ports' size
_DEGENERATE = 3e-8  # the same, for a port that the active ones hold in place
_DEPENDENT = 1e-11  # a pivot, relative to its diagonal entry
_RIGID = 1e-13  # a diagonal entry of H in balanced units, where the equalities fix the port
_REFINEMENTS = 3
_MOST_CENTRES = 30
_AT_REST = 1e-10  # a move of the centre, relative to x


class Tracer(Record):
    """Keeps the active set and its factor from one solve to the next.

    Attributes:
        answer: In the order of `Responses`.
        state: If `INFEASIBLE`, the multipliers that were last proposed are a certificate.
        work: The operations of this solve, in which those of `Responses` count by `solve_share`.
        budget: The work at which it stops. Each solve starts with `allowance`.
    """

    responses: Responses
    free: Unconstrained
    active: ActiveSet
    lower: Vector
    upper: Vector
    cost: Vector
    centre: Vector
    answer: Vector
    step: Vector
    size: float
    slack: float
    state: int
    is_stale: bool
    centres: int
    passes: int
    work: float
    budget: float
    allowance: float
    solve_share: float

    def __init__(self, responses: Responses) -> None:
        self.responses, self.free = responses, Unconstrained(responses)
        freedom = min(responses.columns, responses.ports, MOST_ACTIVE)
        if len(responses.owners) < len(responses.units):
            freedom = min(freedom, len(responses.owners) - 2)
        capacity = freedom + 1  # a certificate has one port more
        self.active = ActiveSet(capacity)
        self.step = np.empty(capacity)
        self.lower, self.upper = np.empty(responses.ports), np.empty(responses.ports)
        self.cost, self.centre = np.empty(responses.columns), np.zeros(responses.columns)
        self.answer = np.zeros(len(responses.units))

    @kernel
    def load(
        self, c: Vector, lower: Vector, upper: Vector, row_lower: Vector, row_upper: Vector
    ) -> bool:
        """Start a solve with these costs and bounds. False if an equality is one no longer."""
        responses, active, columns = self.responses, self.active, len(c)
        for j in range(columns):
            self.cost[j], self.lower[j], self.upper[j] = c[j], lower[j], upper[j]
        for i in range(len(responses.inequalities)):
            row = responses.inequalities[i]
            self.lower[columns + i], self.upper[columns + i] = row_lower[row], row_upper[row]
        for i in range(len(responses.equalities)):
            row = responses.equalities[i]
            if row_lower[row] != row_upper[row]:
                return False
            self.free.side[responses.ports + i] = row_lower[row]
        if self.state == INFEASIBLE:
            active.size = 0
        for place in range(active.size - 1, -1, -1):
            if abs(self._bound(place)) == np.inf:
                active.drop(place)
            elif active.multipliers[place] * active.sides[place] < 0:
                active.multipliers[place] = 0.0
        self.state, self.is_stale, self.slack, self.work = RUNNING, True, _SLACK, 0.0
        self.budget, self.centres = self.allowance, 0
        return True

    @kernel
    def propose(self, x: Vector, y: Vector, most: int, excess: float) -> int:
        """Run up to `most` passes, write the point, and return how many passes there were."""
        responses, passes, pause = self.responses, 0, min(self.work + _SLICE, self.budget)
        while self.state == RUNNING and passes < most and self.work < pause:
            passes, responses.work = passes + 1, 0.0
            self._pass()
            if passes > len(self.step) + 20:  # rounding may have it going round in circles
                self.slack = max(self.slack, min(2 * self.slack, _DEGENERATE))
            self.work += self.solve_share * responses.work
            if self.state == RUNNING and passes > 10 * len(self.step) + 100:
                self.state = FAILED
        if passes:
            self.passes += passes
            self.write(x, y)
        return passes

    @kernel
    def write(self, x: Vector, y: Vector) -> None:
        responses, active, columns = self.responses, self.active, len(x)
        for j in range(columns):
            x[j] = self.answer[j]
        for i in range(len(responses.inequalities)):
            y[responses.inequalities[i]] = 0.0
        for i in range(len(responses.equalities)):
            y[responses.equalities[i]] = -self.answer[responses.ports + i]
        for place in range(active.size):
            port = active.ports[place]
            if port >= columns:
                y[responses.inequalities[port - columns]] = -active.multipliers[place]

    @kernel
    def _pass(self) -> None:
        responses, active, free = self.responses, self.active, self.free
        if self.is_stale:
            for j in range(responses.columns):
                free.side[j] = responses.damping[j] * self.centre[j] - self.cost[j]
            self.is_stale = False
            if not free.follow(active.ports[: active.size]):
                self.state = FAILED
                return
        while not self._reach_target():
            self.work += 4.0 * active.size**2
        self._evaluate(0, responses.ports, 1.0)
        self._refine()
        port = self._worst_port()
        if port >= 0:
            self._add(port)
            return
        self._evaluate(responses.ports, len(self.answer), 1.0)
        if not (responses.is_damped and self._recentre()):
            self.state = SOLVED

    @kernel
    def _bound(self, place: int) -> float:
        port = self.active.ports[place]
        return float(self.upper[port] if self.active.sides[place] > 0 else self.lower[port])

    @kernel
    def _solve_misses(self, answer: Vector) -> None:
        """Put in `step` the multipliers that would bring the active ports to their bounds."""
        for place in range(self.active.size):
            self.step[place] = answer[self.active.ports[place]] - self._bound(place)
        self.active.forward(self.step)
        self.active.backward(self.step)

    @kernel
    def _reach_target(self) -> bool:
        self._solve_misses(self.free.answer)
        for place in range(self.active.size):
            self.step[place] -= self.active.multipliers[place]
        return self._move(1.0) == 1.0

    @kernel
    def _move(self, longest: float) -> float:
        """Move λ along `step` until a multiplier reaches zero, drop its port, and say how far."""
        active, length, blocker = self.active, longest, -1
        for place in range(active.size):
            port, fall = active.ports[place], -active.sides[place] * self.step[place]
            if fall > 0 and self.lower[port] < self.upper[port]:
                reach = max(active.sides[place] * active.multipliers[place], 0.0) / fall
                if reach < length:
                    length, blocker = reach, place
        if length < np.inf:
            for place in range(active.size):
                active.multipliers[place] += length * self.step[place]
        if blocker >= 0:
            active.drop(blocker)
        return length

    @kernel
    def _evaluate(self, start: int, stop: int, share: float) -> None:
        """Some entries of: answer = share × the free answer − Σ λ × response."""
        active, out, free = self.active, self.answer[start:stop], self.free.answer[start:stop]
        for k in range(len(out)):
            out[k] = share * free[k]
        self.responses.subtract(active.ports[: active.size], active.multipliers, start, out)
        self.work += (10 + 0.5 * active.size) * len(out) + 2.0 * active.size**2

    @kernel
    def _worst_port(self) -> int:
        """The port that is furthest outside its bounds, in balanced units; −1 if none is."""
        active, values, units = self.active, self.answer, self.responses.units
        for place in range(active.size):
            values[active.ports[place]] = self._bound(place)
        port, worst = -1, self.slack * self.size
        for k in range(len(self.lower)):
            miss = max(values[k] - self.upper[k], self.lower[k] - values[k])
            if miss > worst * units[k]:
                port, worst = k, miss / units[k]
        return port

    @kernel
    def _add(self, port: int) -> None:
        """If the active ports hold this one in place, it takes the place of one of them."""
        responses, active, step = self.responses, self.active, self.step
        is_full = active.size + 1 == len(step) and active.size < responses.columns
        if is_full or not responses.learn(port, active.ports[: active.size]):
            self.state = FAILED
            return
        response, unit = responses.table[responses.slots[port]], responses.units[port]
        side, multiplier = 1.0 if self.answer[port] > self.upper[port] else -1.0, 0.0
        miss = (
            max(self.answer[port] - self.upper[port], self.lower[port] - self.answer[port]) / unit
        )
        is_rigid = response[port] * responses.stiffness <= _RIGID * unit**2
        while multiplier * side < np.inf:
            for place in range(active.size):
                step[place] = 0.0 if is_rigid else response[active.ports[place]]
            pivot = response[port] - active.forward(step)
            if pivot > _DEPENDENT * response[port] and not is_rigid and active.size + 1 < len(step):
                active.add(port, side, multiplier, step, pivot)
                return
            if miss <= _DEGENERATE * self.size:
                self.slack = 2 * miss / self.size
                return
            active.backward(step)
            for place in range(active.size):
                is_noise = abs(step[place]) * responses.units[active.ports[place]] < 1e-8 * unit
                step[place] *= 0.0 if is_noise else -side
            multiplier += side * self._move(np.inf)
        self._refute(port, side)

    @kernel
    def _refute(self, port: int, side: float) -> None:
        """No port can make way, so `step` is a proof of infeasibility."""
        active = self.active
        for place in range(active.size):
            active.multipliers[place] = self.step[place]
        active.add(port, side, side, self.step, 1.0)
        self._evaluate(self.responses.ports, len(self.answer), 0.0)
        self.state = INFEASIBLE

    @kernel
    def _refine(self) -> None:
        """H_SS has the square of the ports' condition number, so its solve may need a second."""
        active, values, units = self.active, self.answer[: len(self.lower)], self.responses.units
        for _ in range(_REFINEMENTS):
            squares = worst = 0.0
            for k in range(len(values)):
                squares += (values[k] / units[k]) ** 2
            self.size = math.sqrt(squares / len(values))
            for place in range(active.size):
                port = active.ports[place]
                worst = max(worst, abs(values[port] - self._bound(place)) / units[port])
            if worst <= 0.1 * _SLACK * self.size:
                return
            self._solve_misses(values)
            self.responses.subtract(active.ports[: active.size], self.step, 0, values)
            for place in range(active.size):
                active.multipliers[place] += self.step[place]

    @kernel
    def _recentre(self) -> bool:
        """Move the centre to the answer. False if it was there already, or never will be."""
        moved = free = 0.0
        for j in range(len(self.centre)):
            moved = max(moved, abs(self.answer[j] - self.centre[j]) / self.responses.units[j])
            free = max(free, abs(self.free.answer[j]) / self.responses.units[j])
            self.centre[j] = self.answer[j]
        self.centres += 1
        self.is_stale = moved > _AT_REST * self.size + 1e-13 * free and self.centres < _MOST_CENTRES
        return self.is_stale
