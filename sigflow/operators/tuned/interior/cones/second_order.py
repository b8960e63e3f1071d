"""Second-order cones, whose scaling is a multiple of the identity and two spikes.

Of a pair, u is the one that Newton's equations solve for: the slack on an input, and the force on
an output. The other is w. Nesterov and Todd's scaling WᵀW takes u to w and keeps the cone, so that
seen through W the two are one point, λ = W u = W⁻ᵀw. A step then has W Δu + W⁻ᵀΔw = aim.

The formulas for the axis p, η and λ are in Vandenberghe, "The CVXOPT linear and quadratic
cone program solvers". J is diag(1, −1, …, −1).
"""

import math

import numpy as np

from sigflow._jit import Flags, Integers, Vector, kernel
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.vectors import dot, ramps
from sigflow.operators.tuned.interior.cones.base import CurvedCones, Terms, short_of_the_boundary
from sigflow.operators.tuned.interior.point import Move, Point

_ROOT_HALF = math.sqrt(0.5)


class SecondOrderCones(CurvedCones):
    """WᵀW = η² (2 p pᵀ − J) with pᵀJ p = 1, for each cone.

    A rotated cone's first two entries are turned as they enter W, which makes it a plain one.
    """

    starts: Integers
    rotated: Integers  # the heads of the rotated cones
    axis: Vector
    eta: Vector
    determinants: Vector  # λᵀJ λ, which is found without cancellation
    first_spike: int
    scaled: Vector  # λ
    aim: Vector
    du: Vector  # W Δu, of the last move
    work: Vector
    other: Vector
    is_predicting: bool

    def __init__(
        self, point: Point, terms: Terms, pairs: slice, starts: Integers, is_rotated: Flags
    ) -> None:
        super().__init__(point, terms, pairs)
        self.starts, self.rotated = starts, starts[:-1][is_rotated]
        self.centre[starts[:-1]] = 1.0
        self.centre[self.rotated] = self.centre[self.rotated + 1] = _ROOT_HALF
        room = np.zeros((6, len(self.ports)))
        self.axis, self.scaled, self.aim, self.du, self.work, self.other = room
        self.eta, self.determinants = np.ones((2, len(is_rotated)))

    @kernel
    def linearize(self) -> float:
        if not self.match(self.u, self.w):
            return np.nan
        self.unscale(self.scaled, self.work)
        for k in range(len(self.ports)):
            self.aim[k], self.terms.push[self.ports[k]] = -self.scaled[k], 2 * self.work[k]
            self.terms.imbalance[self.ports[k]] += self.w[k] if self.is_input else 0.0
        self.is_predicting = True
        return dot(self.scaled, self.scaled)

    @kernel
    def load(self, cut: float) -> float:
        self.unscale(self.aim, self.work)
        total = 0.0
        for k in range(len(self.ports)):
            self.terms.load[self.ports[k]] += self.work[k]
            total += self.scaled[k] * (self.aim[k] + cut * self.scaled[k])
        return total

    @kernel
    def follow(self, cut: float, move: Move) -> None:
        first, stop, columns = self.first, self.first + len(self.ports), self.point.columns
        for k in range(len(self.ports)):
            port = self.ports[k]
            self.work[k] = move.dv[port] if self.is_input else move.dy[port - columns]
        du, dw = move.slacks[first:stop], move.forces[first:stop]
        du, dw = (du, dw) if self.is_input else (dw, du)
        self.complete(move, du, dw)
        of_u, greatest = self.extremes(self.du)
        of_w = -1 - greatest  # a predictor's two changes sum to −λ, so one spectrum serves both
        if not self.is_predicting:
            for k in range(len(self.ports)):
                self.other[k] = self.aim[k] - self.du[k]
            of_w = self.extremes(self.other)[0]
        move.primal = _reach(move.primal, of_u if self.is_input else of_w)
        move.dual = _reach(move.dual, of_w if self.is_input else of_u)

    @kernel
    def correct(self, move: Move, goal: float, trust: float) -> None:
        for k in range(len(self.ports)):
            self.other[k] = trust * (self.aim[k] - self.du[k])
        self.centring(goal, self.du, self.other, self.aim)
        self.is_predicting = False

    @kernel
    def recenter(self, move: Move, primal: float, dual: float, goal: float) -> None:
        """Mehrotra's corrector once more, with the second-order term of the corrected move."""
        self.correct(move, goal, 1.0)

    def depth(self, x: Vector) -> float:
        self.match(self.centre, self.centre)
        self.unscale(x, self.work)
        return self.extremes(self.work)[0]

    @kernel
    def _turn(self, x: Vector, out: Vector) -> None:
        for i in range(len(x)):
            out[i] = x[i]
        for head in self.rotated:
            first, second = _ROOT_HALF * x[head], _ROOT_HALF * x[head + 1]
            out[head], out[head + 1] = first + second, first - second

    @kernel
    def match(self, u: Vector, w: Vector) -> bool:
        """Find W and λ. False if u or w is not inside."""
        self._turn(u, self.work)
        self._turn(w, self.other)
        u, v = self.work, self.other
        for k in range(len(self.eta)):
            head, stop = self.starts[k], self.starts[k + 1]
            u_size, v_size = _depth(u, head, stop), _depth(v, head, stop)
            if not (u_size > 0 and v_size > 0):
                return False
            u_head, v_head = u[head] / u_size, v[head] / v_size
            cosh = u_head * v_head + _tails(u, v, head, stop) / (u_size * v_size)
            gamma, size = math.sqrt((1 + max(cosh, 1.0)) / 2), math.sqrt(u_size * v_size)
            share = size / (u_head + v_head + 2 * gamma)
            for i in range(head + 1, stop):
                u_unit, v_unit = u[i] / u_size, v[i] / v_size
                self.axis[i] = (v_unit - u_unit) / (2 * gamma)
                self.scaled[i] = share * ((gamma + u_head) * v_unit + (gamma + v_head) * u_unit)
            self.axis[head] = math.sqrt(1 + _tails(self.axis, self.axis, head, stop))
            self.scaled[head] = size * gamma
            self.eta[k], self.determinants[k] = math.sqrt(v_size / u_size), size * size
        return True

    @kernel
    def _stretch(self, x: Vector, out: Vector) -> None:
        """out = W x, for plain cones."""
        w = self.axis
        for k in range(len(self.eta)):
            head, stop, eta = self.starts[k], self.starts[k + 1], self.eta[k]
            along = _tails(w, x, head, stop)
            lift = x[head] + along / (1 + w[head])
            out[head] = eta * (w[head] * x[head] + along)
            for i in range(head + 1, stop):
                out[i] = eta * (x[i] + lift * w[i])

    @kernel
    def unscale(self, x: Vector, out: Vector) -> None:
        """out = Wᵀx."""
        self._stretch(x, out)
        self._turn(out, out)

    @kernel
    def complete(self, move: Move, du: Vector, dw: Vector) -> None:
        """Fill in Δu, Δw and `self.du`, given the solved unknowns in `work`."""
        self._turn(self.work, self.other)
        self._stretch(self.other, self.du)
        for k in range(len(du)):
            du[k] = self.work[k] + move.dtau * self.u[k]
            self.du[k] += move.dtau * self.scaled[k]
            self.other[k] = self.aim[k] - self.du[k]
        self.unscale(self.other, dw)

    @kernel
    def multiply(self, vector: Vector, plain: Vector, out: Vector) -> None:
        for k in range(len(self.ports)):
            self.work[k] = vector[self.ports[k]]
        self._turn(self.work, self.work)
        self._stretch(self.work, self.other)
        self.unscale(self.other, self.work)
        for k in range(len(self.ports)):
            out[self.ports[k]] = self.sign * self.work[k]

    def pattern(self, size: int, limit: float) -> tuple[Integers, Integers, Vector]:
        """Each cone has two more unknowns, whose rows hold its spikes, so that it stays sparse."""
        self.first_spike, lengths = size, np.repeat(np.diff(self.starts), 2)
        entries = np.repeat(np.repeat(self.starts[:-1], 2), lengths) + ramps(lengths)
        rows = np.repeat(size + np.arange(len(lengths)), lengths)
        return rows, self.ports[entries], np.tile([-self.sign, self.sign], len(self.eta))

    @kernel
    def assemble(self, diagonal: Vector, lower: SparseMatrix) -> None:
        """WᵀW = η² I + a aᵀ − b bᵀ along its two odd eigenvectors, so η² I − b bᵀ is definite."""
        a, b = self.work, self.other
        w = self.axis
        for k in range(len(self.eta)):
            head, stop, eta = self.starts[k], self.starts[k + 1], self.eta[k]
            norm = math.sqrt(_tails(w, w, head, stop))
            stretch = w[head] + norm
            a_size, b_size = eta * math.sqrt(norm * stretch), eta * math.sqrt(norm / stretch)
            for i in range(head, stop):
                unit = w[i] / max(norm, 1e-300)
                a[i], b[i] = a_size * unit, -b_size * unit
                diagonal[self.ports[i]] += self.sign * eta**2
            a[head], b[head] = a_size, b_size
        self._turn(a, a)
        self._turn(b, b)
        for k in range(len(self.eta)):
            head, stop, row = self.starts[k], self.starts[k + 1], self.first_spike + 2 * k
            diagonal[row], diagonal[row + 1] = -self.sign, self.sign
            spikes = lower.values[lower.starts[row] :]
            for i in range(head, stop):
                spikes[i - head], spikes[stop + i - 2 * head] = a[i], b[i]

    @kernel
    def centring(self, goal: float, du: Vector, dw: Vector, out: Vector) -> None:
        """Solve λ ∘ (λ + out) = goal e − du ∘ dw, in the cones' Jordan product."""
        point = self.scaled
        for k in range(len(self.eta)):
            head, stop = self.starts[k], self.starts[k + 1]
            wanted = goal - du[head] * dw[head] - _tails(du, dw, head, stop)
            for i in range(head + 1, stop):
                out[i] = -du[head] * dw[i] - dw[head] * du[i]
            first = (point[head] * wanted - _tails(point, out, head, stop)) / self.determinants[k]
            out[head] = first - point[head]
            for i in range(head + 1, stop):
                out[i] = (out[i] - first * point[i]) / point[head] - point[i]

    @kernel
    def extremes(self, change: Vector) -> tuple[float, float]:
        """The least and the greatest eigenvalue of a scaled change, relative to λ."""
        point, least, greatest = self.scaled, np.inf, -np.inf
        for k in range(len(self.eta)):
            head, stop, size = self.starts[k], self.starts[k + 1], math.sqrt(self.determinants[k])
            middle = (point[head] * change[head] - _tails(point, change, head, stop)) / size
            lift, squares = (middle + change[head]) / (point[head] + size), 0.0
            for i in range(head + 1, stop):
                squares += (change[i] - lift * point[i]) ** 2
            least = min(least, (middle - math.sqrt(squares)) / size)
            greatest = max(greatest, (middle + math.sqrt(squares)) / size)
        return least, greatest


@kernel
def _tails(x: Vector, y: Vector, head: int, stop: int) -> float:
    total = 0.0
    for i in range(np.uint64(head + 1), np.uint64(stop)):  # unsigned, so that it vectorises
        total += x[i] * y[i]
    return total


@kernel
def _depth(x: Vector, head: int, stop: int) -> float:
    """√(xᵀJ x) inside the cone, and zero elsewhere."""
    norm = math.sqrt(_tails(x, x, head, stop))
    return math.sqrt(x[head] - norm) * math.sqrt(x[head] + norm) if x[head] > norm else 0.0


@kernel
def _reach(longest: float, least_rate: float) -> float:
    return longest if least_rate >= 0 else short_of_the_boundary(longest, -1 / least_rate)
