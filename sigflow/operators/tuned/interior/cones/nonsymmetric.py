"""Exponential and power cones, with the scaling and the corrector of Dahl and Andersen (2022).

These cones have no scaling that keeps the cone. Instead H = WᵀW is made to take the slack s to the
force f, and the shadow s̃, where the barrier's gradient is −f, to the shadow f̃ = −∇F(s). With
V = W⁻ᵀ, a step has W Δs + V Δf = aim.
"""

import math

import numpy as np

from sigflow._jit import Integers, Matrix, Vector, kernel
from sigflow.linalg.maps import SparseMatrix
from sigflow.nonlinearities.cones import ExponentialCone
from sigflow.operators.tuned.interior.cones import barrier
from sigflow.operators.tuned.interior.cones.barrier import Triple, combine, inner, mix, times
from sigflow.operators.tuned.interior.cones.base import CurvedCones, Terms, short_of_the_boundary
from sigflow.operators.tuned.interior.point import Move, Point

_CENTRED = 1e-4  # a pair as close as this to its own central path has no use for the shadows
_ASTRAY, _PAUSE = 60.0, 0.3
_HALVINGS = 16
_FURTHEST = 2.0  # no longer step is of interest


class NonsymmetricCones(CurvedCones):
    """Any number of such cones. Each has its ports in the order that `barrier` uses."""

    alphas: Vector  # 1 for an exponential cone
    slacks: Vector
    forces: Vector
    of_u: Matrix  # three rows for each cone: W on the inputs, or V on the outputs
    of_w: Matrix  # the other
    scaled: Vector  # the first entry of W s = V f, whose others are zero
    aim: Vector
    goals: Vector  # the least product that each cone may aim at

    def __init__(self, point: Point, terms: Terms, pairs: slice, alphas: Vector) -> None:
        super().__init__(point, terms, pairs)
        self.alphas, self.slacks, self.forces = alphas, point.slacks[pairs], point.forces[pairs]
        ports, centre = self.ports.reshape(-1, 3), self.centre.reshape(-1, 3)
        ports[alphas == 1] = ports[alphas == 1][:, [1, 2, 0]]
        centre[:, 0], centre[:, 1] = np.sqrt(1 + alphas), np.sqrt(2 - alphas)
        centre[alphas == 1] = ExponentialCone().interior()[[1, 2, 0]]
        self.of_u, self.of_w = np.zeros((2, len(self.ports), 3))
        self.scaled, self.goals = np.zeros((2, len(alphas)))
        self.aim = np.zeros(len(self.ports))

    @kernel
    def linearize(self) -> float:
        total, terms = 0.0, self.terms
        for k in range(len(self.alphas)):
            if not self._match(k):
                return np.nan
            _put(self.aim, k, (-self.scaled[k], 0.0, 0.0))
            total += self.scaled[k] ** 2
        for k in range(len(self.ports)):
            terms.push[self.ports[k]] = 2 * self.w[k]
            terms.imbalance[self.ports[k]] += self.w[k] if self.is_input else 0.0
        return total

    @kernel
    def _match(self, k: int) -> bool:
        """Find W and V for one cone. False if its pair is not inside."""
        alpha, s, f = self.alphas[k], _get(self.slacks, k), _get(self.forces, k)
        shadow, mu = barrier.conjugate(alpha, f), inner(s, f) / 3
        if not (barrier.is_inside(alpha, s) and shadow[0] > 0 and mu > 0):
            return False
        at = barrier.frame_at(alpha, s)
        # f / μ − f̃ and s − μ s̃ lie in a plane across s, whose points are complex numbers here.
        # The Hessian is the identity there, and H is its BFGS update for these two.
        force = complex(inner(at.u1, f), inner(at.u2, f)) / mu
        slack = -mu * complex(inner(at.t1, shadow), inner(at.t2, shadow))
        overlap, g, n, cosine, stretch = (force * slack.conjugate()).real, 1 + 0j, 1 + 0j, 1.0, 1.0
        if overlap > _CENTRED**2:
            g, n = force / abs(force), slack / abs(slack)
            cosine, stretch = overlap / (abs(force) * abs(slack)), abs(force) / math.sqrt(overlap)
        root, first, second = math.sqrt(3 * mu), stretch * math.sqrt(mu), math.sqrt(mu)
        W, V = (self.of_u, self.of_w) if self.is_input else (self.of_w, self.of_u)
        _put_row(W, 3 * k, times(1 / root, f))
        _put_row(W, 3 * k + 1, mix(first * g.real, at.t1, first * g.imag, at.t2))
        _put_row(W, 3 * k + 2, mix(-second * n.imag, at.t1, second * n.real, at.t2))
        _put_row(V, 3 * k, times(1 / root, s))
        for row, line in enumerate((n / (first * cosine), 1j * g / (second * cosine))):
            weights = -(force * line.conjugate()).real / 3, line.real, line.imag
            _put_row(V, 3 * k + 1 + row, combine(weights, s, at.u1, at.u2))
        # A pair that has strayed from its central path would jam, unless it stops to come back.
        self.scaled[k], self.goals[k] = root, mu * min(overlap / _ASTRAY, _PAUSE)
        return abs(overlap) < np.inf

    @kernel
    def load(self, cut: float) -> float:
        total = 0.0
        for k in range(len(self.alphas)):
            share = _transposed(self.of_u, k, _get(self.aim, k))
            for i in range(3):
                self.terms.load[self.ports[3 * k + i]] += share[i]
            total += self.scaled[k] * (self.aim[3 * k] + cut * self.scaled[k])
        return total

    @kernel
    def follow(self, cut: float, move: Move) -> None:
        ds, df = move.slacks[self.first :], move.forces[self.first :]
        du, dw = (ds, df) if self.is_input else (df, ds)
        for k in range(len(self.ports)):
            port = self.ports[k]
            du[k] = move.dv[port] if self.is_input else move.dy[port - self.point.columns]
        primal = dual = _FURTHEST
        for k in range(len(self.alphas)):
            solved, alpha = _get(du, k), self.alphas[k]
            rest = mix(1.0, _get(self.aim, k), -1.0, _applied(self.of_u, k, solved))
            _put(du, k, mix(1.0, solved, move.dtau, _get(self.u, k)))
            _put(dw, k, mix(1.0, _transposed(self.of_u, k, rest), -move.dtau, _get(self.w, k)))
            primal = _reach(alpha, _get(self.slacks, k), _get(ds, k), primal)
            force = barrier.from_dual(alpha, _get(self.forces, k))
            dual = _reach(alpha, force, barrier.from_dual(alpha, _get(df, k)), dual)
        move.primal = short_of_the_boundary(move.primal, primal)
        move.dual = short_of_the_boundary(move.dual, dual)

    @kernel
    def correct(self, move: Move, goal: float, trust: float) -> None:
        """Δf + H Δs = goal f̃ − f + ½ F‴[Δs, F″⁻¹ Δf], with the last move on the right."""
        ds, df = move.slacks[self.first :], move.forces[self.first :]
        V = self.of_w if self.is_input else self.of_u
        for k in range(len(self.alphas)):
            at, change = barrier.frame_at(self.alphas[k], _get(self.slacks, k)), _get(df, k)
            weights = inner(at.u0, change), inner(at.u1, change), inner(at.u2, change)
            echo = combine(weights, at.u0, at.u1, at.u2)
            curve = barrier.third_derivative(self.alphas[k], at, _get(ds, k), echo)
            wanted = mix(max(goal, self.goals[k]) * math.sqrt(3), at.t0, trust / 2, curve)
            _put(self.aim, k, _applied(V, k, wanted))
            self.aim[3 * k] -= self.scaled[k]

    @kernel
    def recenter(self, move: Move, primal: float, dual: float, goal: float) -> None:
        self.correct(move, goal, 1.0)

    def pattern(self, size: int, limit: float) -> tuple[Integers, Integers, Vector]:
        heads = self.ports.reshape(-1, 3).min(axis=1).astype(np.int64)[:, None]
        return (
            (heads + np.array([1, 2, 2])).ravel(),
            (heads + np.array([0, 0, 1])).ravel(),
            np.zeros(0),
        )

    @kernel
    def assemble(self, diagonal: Vector, lower: SparseMatrix) -> None:
        """A cone's ports are neighbours, so its entries are the last ones of their rows."""
        rows, ports = self.of_u, self.ports
        for k in range(len(self.alphas)):
            for i in range(3):
                column = rows[3 * k, i], rows[3 * k + 1, i], rows[3 * k + 2, i]
                line, port = times(self.sign, _transposed(rows, k, column)), ports[3 * k + i]
                diagonal[port] += line[i]
                for j in range(3):
                    if ports[3 * k + j] < port:
                        lower.values[lower.starts[port + 1] - (port - ports[3 * k + j])] += line[j]

    @kernel
    def multiply(self, vector: Vector, plain: Vector, out: Vector) -> None:
        for k in range(len(self.alphas)):
            a, b, c = self.ports[3 * k], self.ports[3 * k + 1], self.ports[3 * k + 2]
            scaled = _applied(self.of_u, k, times(self.sign, (vector[a], vector[b], vector[c])))
            out[a], out[b], out[c] = _transposed(self.of_u, k, scaled)

    def depth(self, x: Vector) -> float:
        return self._depth(x, False)

    def dual_depth(self, x: Vector) -> float:
        return self._depth(x, True)

    @kernel
    def _depth(self, x: Vector, is_force: bool) -> float:
        least = np.inf
        for k in range(len(self.alphas)):
            alpha, given, centre = self.alphas[k], _get(x, k), _get(self.centre, k)
            lift = 10 * math.sqrt(inner(given, given))  # which is sure to bring it inside
            if is_force:
                given, centre = barrier.from_dual(alpha, given), barrier.from_dual(alpha, centre)
            drop = _reach(alpha, mix(1.0, given, lift, centre), times(-lift, centre), _FURTHEST)
            least = min(least, lift * (drop - 1))
        return least


@kernel
def _reach(alpha: float, point: Triple, change: Triple, longest: float) -> float:
    """The longest step that stays inside. Few of the cones shorten it, so bisection will do."""
    if barrier.is_inside(alpha, mix(1.0, point, longest, change)):
        return longest
    step = longest / 2
    while step > 1e-12 and not barrier.is_inside(alpha, mix(1.0, point, step, change)):
        step /= 2
    more = step
    for _ in range(_HALVINGS):
        more /= 2
        step += more if barrier.is_inside(alpha, mix(1.0, point, step + more, change)) else 0.0
    return step


@kernel
def _get(vector: Vector, k: int) -> Triple:
    return vector[3 * k], vector[3 * k + 1], vector[3 * k + 2]


@kernel
def _put(vector: Vector, k: int, values: Triple) -> None:
    vector[3 * k], vector[3 * k + 1], vector[3 * k + 2] = values


@kernel
def _row(rows: Matrix, i: int) -> Triple:
    return rows[i, 0], rows[i, 1], rows[i, 2]


@kernel
def _put_row(rows: Matrix, i: int, values: Triple) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2] = values


@kernel
def _applied(rows: Matrix, k: int, x: Triple) -> Triple:
    return (
        inner(_row(rows, 3 * k), x),
        inner(_row(rows, 3 * k + 1), x),
        inner(_row(rows, 3 * k + 2), x),
    )


@kernel
def _transposed(rows: Matrix, k: int, x: Triple) -> Triple:
    return combine(x, _row(rows, 3 * k), _row(rows, 3 * k + 1), _row(rows, 3 * k + 2))
