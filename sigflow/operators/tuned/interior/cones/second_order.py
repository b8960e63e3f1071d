"""Second-order cones, whose scaling is a multiple of the identity and two spikes.

The formulas for the axis p, η and λ are in Vandenberghe, "The CVXOPT linear and quadratic
cone program solvers". J is diag(1, −1, …, −1).
"""

import math

import numpy as np

from sigflow._jit import Flags, Integers, Vector, kernel
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.vectors import ramps
from sigflow.operators.tuned.interior.cones.base import Terms
from sigflow.operators.tuned.interior.cones.self_dual import SelfDualCones
from sigflow.operators.tuned.interior.point import Move, Point

_ROOT_HALF = math.sqrt(0.5)


class SecondOrderCones(SelfDualCones):
    """WᵀW = η² (2 p pᵀ − J) with pᵀJ p = 1, for each cone.

    A rotated cone's first two entries are turned as they enter W, which makes it a plain one.
    """

    starts: Integers
    rotated: Integers  # the heads of the rotated cones
    axis: Vector
    eta: Vector
    determinants: Vector  # λᵀJ λ, which is found without cancellation
    first_spike: int

    def __init__(
        self, point: Point, terms: Terms, pairs: slice, starts: Integers, is_rotated: Flags
    ) -> None:
        super().__init__(point, terms, pairs)
        self.starts, self.rotated = starts, starts[:-1][is_rotated]
        self.centre[starts[:-1]] = 1.0
        self.centre[self.rotated] = self.centre[self.rotated + 1] = _ROOT_HALF
        self.axis = np.zeros(len(self.ports))
        self.eta, self.determinants = np.ones((2, len(is_rotated)))

    @kernel
    def _turn(self, x: Vector, out: Vector) -> None:
        for i in range(len(x)):
            out[i] = x[i]
        for head in self.rotated:
            first, second = _ROOT_HALF * x[head], _ROOT_HALF * x[head + 1]
            out[head], out[head + 1] = first + second, first - second

    @kernel
    def match(self, u: Vector, w: Vector) -> bool:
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
        self._stretch(x, out)
        self._turn(out, out)

    @kernel
    def take_residual(self) -> None:
        pass

    @kernel
    def complete(self, cut: float, move: Move, du: Vector, dw: Vector) -> None:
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
