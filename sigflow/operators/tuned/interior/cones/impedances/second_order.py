"""The impedance of second-order cones: a multiple of the identity, and two spikes.

The formulas for w, η and λ are in Vandenberghe, "The CVXOPT linear and quadratic cone program
solvers". J is diag(1, −1, …, −1).
"""

import math

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel


class SecondOrderImpedance(Record):
    """H = η² (2 w wᵀ − J) with wᵀJ w = 1, for each cone."""

    starts: Integers
    point: Vector
    w: Vector
    eta: Vector
    determinants: Vector  # λᵀJ λ, which is found without cancellation

    def __init__(self, sizes: Integers) -> None:
        self.starts = np.concatenate([[0], np.cumsum(sizes)])
        self.centre = np.zeros(self.starts[-1])
        self.centre[self.starts[:-1]] = 1.0
        self.point, self.w = self.centre.copy(), self.centre.copy()
        self.eta, self.determinants = np.ones((2, len(sizes)))

    @kernel
    def match(self, u: Vector, v: Vector) -> bool:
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
                self.w[i] = (v_unit - u_unit) / (2 * gamma)
                self.point[i] = share * ((gamma + u_head) * v_unit + (gamma + v_head) * u_unit)
            self.w[head] = math.sqrt(1 + _tails(self.w, self.w, head, stop))
            self.point[head] = size * gamma
            self.eta[k], self.determinants[k] = math.sqrt(v_size / u_size), size * size
        return True

    @kernel
    def scale(self, x: Vector, out: Vector) -> None:
        """out = W x."""
        w = self.w
        for k in range(len(self.eta)):
            head, stop, eta = self.starts[k], self.starts[k + 1], self.eta[k]
            along = _tails(w, x, head, stop)
            lift = x[head] + along / (1 + w[head])
            out[head] = eta * (w[head] * x[head] + along)
            for i in range(head + 1, stop):
                out[i] = eta * (x[i] + lift * w[i])

    @kernel
    def spikes(self, diagonal: Vector, rows: Vector) -> None:
        """For H = η² I + a aᵀ − b bᵀ, add η² to `diagonal`, and list each a and b in `rows`.

        a and b lie along H's two odd eigenvectors, so η² I − b bᵀ is positive definite.
        """
        w = self.w
        for k in range(len(self.eta)):
            head, stop, eta = self.starts[k], self.starts[k + 1], self.eta[k]
            norm = math.sqrt(_tails(w, w, head, stop))
            stretch = w[head] + norm
            a_size, b_size = eta * math.sqrt(norm * stretch), eta * math.sqrt(norm / stretch)
            a, b = rows[head:], rows[stop:]
            for i in range(head, stop):
                unit = w[i] / max(norm, 1e-300)
                a[i], b[i] = a_size * unit, -b_size * unit
                diagonal[i] += eta**2
            a[head], b[head] = a_size, b_size

    @kernel
    def centring(self, target: float, du: Vector, dv: Vector, out: Vector) -> None:
        point = self.point
        for k in range(len(self.eta)):
            head, stop = self.starts[k], self.starts[k + 1]
            wanted = target - du[head] * dv[head] - _tails(du, dv, head, stop)
            for i in range(head + 1, stop):
                out[i] = -du[head] * dv[i] - dv[head] * du[i]
            first = (point[head] * wanted - _tails(point, out, head, stop)) / self.determinants[k]
            out[head] = first - point[head]
            for i in range(head + 1, stop):
                out[i] = (out[i] - first * point[i]) / point[head] - point[i]

    @kernel
    def extremes(self, change: Vector) -> tuple[float, float]:
        point, least, greatest = self.point, np.inf, -np.inf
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
