"""An interior point, how far it is from solving the problem, and a direction to move it in."""

import numpy as np

from sigflow._jit import Flags, Indices, Integers, Record, Vector, kernel
from sigflow.linalg.refinement import SaddleMatrix


class Move(Record):
    """A direction. `dv` and `dy` leave out the share `dtau` of the point itself."""

    dv: Vector
    dy: Vector
    slacks: Vector
    forces: Vector
    dtau: float
    # The longest steps that stay inside the cones.
    primal: float
    dual: float
    steps: Vector  # the last primal and dual step along it, and then their totals

    def __init__(self, point: "Point") -> None:
        self.dv, self.dy = np.empty(len(point.v) + 1), np.empty(len(point.y))
        self.slacks, self.forces = np.empty((2, len(point.slacks)))
        self.steps = np.empty(4)


class Point(Record):
    """The ports' values v = (x, z), the rows' multipliers y, and pairs of a slack and a force.

    Slack k stands for `signs[k] · v[ports[k]] − offsets[k]`, and its force is its multiplier. The
    first `curved` pairs lie in curved cones, and equal what they stand for. Then comes one for
    each finite bound, and the last is the embedding's τ, which is kept at 1, and κ.
    """

    v: Vector
    y: Vector
    ports: Indices
    signs: Vector
    offsets: Vector
    slacks: Vector
    forces: Vector
    curved: int
    pairs: int
    centre: Vector  # a point well inside the curved cones; its squares sum to their degree
    degree: float

    miss: Vector  # B x − z
    slopes: Vector  # each port's reduced cost, which its forces have to bear; zero if it is held
    tau: float  # what τ would be, had the point never been rescaled
    mu: float  # the mean product of a pair
    roots: Vector  # a value times this, or a slope over it, is in equilibrated units
    # How large each side is in those units. Neither is zero.
    primal_size: float
    dual_size: float

    columns: int
    lower: Vector  # for a curved cone, its apex
    upper: Vector
    cost: Vector
    is_curved: Flags
    is_held: Flags  # fixed, or an output in a curved cone: Newton's equations do not move it
    matrix: SaddleMatrix

    def __init__(
        self, matrix: SaddleMatrix, natural: Vector, curved: Integers, room: int | None = None
    ) -> None:
        """`room` is the most finite bounds that it may be given, if not two for each port."""
        size, self.matrix, self.columns, self.curved = (
            len(natural),
            matrix,
            matrix.columns,
            len(curved),
        )
        self.v, self.slopes = np.zeros((2, size))
        self.lower = self.upper = self.cost = self.v
        self.y, self.miss = np.zeros((2, size - self.columns))
        self.ports = np.empty((2 * size - len(curved) if room is None else room) + 1, np.uint32)
        self.signs, self.offsets, self.slacks, self.forces = np.empty((4, len(self.ports)))
        self.is_curved, self.is_held = np.zeros((2, size), bool)
        self.roots, self.centre = np.sqrt(natural), np.zeros(len(curved))
        if len(curved):
            self.ports[: len(curved)], self.is_curved[curved] = curved, True

    def pose(self, lower: Vector, upper: Vector, cost: Vector) -> None:
        self.lower, self.upper, self.cost = lower, upper, cost
        self.list_pairs()

    @kernel
    def list_pairs(self) -> None:
        lower, upper, k, degree = self.lower, self.upper, 0, 1.0
        while k < self.curved:
            self.signs[k], self.offsets[k] = 1.0, lower[self.ports[k]]
            k, degree = k + 1, degree + self.centre[k] ** 2 - 1
        for j in range(len(lower)):
            self.is_held[j] = j >= self.columns if self.is_curved[j] else lower[j] == upper[j]
        for side in range(2):
            bounds, sign = upper if side else lower, 1.0 - 2 * side
            for j in range(len(bounds)):
                if sign * bounds[j] > -np.inf and not (self.is_curved[j] or self.is_held[j]):
                    self.ports[k], self.signs[k], self.offsets[k] = j, sign, sign * bounds[j]
                    k += 1
        self.ports[k], self.signs[k], self.offsets[k] = 0, 0.0, -1.0
        self.pairs, self.degree = k + 1, degree + k

    @kernel
    def mean_product_after(self, move: Move, primal: float, dual: float) -> float:
        total = 0.0
        for k in range(self.pairs):
            slack = self.slacks[k] + primal * move.slacks[k]
            total += slack * (self.forces[k] + dual * move.forces[k])
        return total / self.degree

    @kernel
    def advance(self, move: Move, primal: float, dual: float) -> None:
        """Take the steps, and rescale each side to τ = 1."""
        primal_scale, dual_scale = 1 / (1 + primal * move.dtau), 1 / (1 + dual * move.dtau)
        self.tau /= primal_scale if primal > dual else dual_scale
        for k in range(self.pairs):
            self.slacks[k] = (self.slacks[k] + primal * move.slacks[k]) * primal_scale
            self.forces[k] = (self.forces[k] + dual * move.forces[k]) * dual_scale
        for j in range(len(self.v)):
            self.v[j] += primal * primal_scale * move.dv[j]
        for i in range(len(self.y)):
            self.y[i] += dual * dual_scale * move.dy[i]
        self.follow_curved_pairs()

    @kernel
    def retreat(self, move: Move, share: float) -> None:
        """Go this share of the way back to where the move began."""
        steps = move.steps
        for side in range(2):  # `advance` has rescaled the point, and the move has to follow
            scale, changes = 1 / (1 + steps[side] * move.dtau), move.dy if side else move.dv
            for j in range(len(changes)):
                changes[j] *= scale
            steps[side] = -share * scale * steps[2 + side]
            steps[2 + side] *= (1 - share) * scale
        self.advance(move, steps[0], steps[1])

    @kernel
    def follow_curved_pairs(self) -> None:
        for k in range(self.curved):
            port = self.ports[k]
            self.v[port] = self.offsets[k] + self.slacks[k]
            if port >= self.columns:
                self.y[port - self.columns] = self.forces[k] - self.cost[port]

    @kernel
    def find_residuals(self) -> None:
        columns, slopes, cost, is_held = self.columns, self.slopes, self.cost, self.is_held
        matrix = self.matrix
        matrix.forward(self.v[:columns], self.miss)
        matrix.backward(self.y, slopes[:columns])
        if matrix.is_quadratic:
            matrix.curve(self.v[:columns], matrix.bend)
        for j in range(columns):
            slopes[j] = matrix.bend[j] - slopes[j]
        z, of_z = self.v[columns:], slopes[columns:]
        for i in range(len(z)):
            of_z[i] = self.y[i]
            self.miss[i] -= z[i]
        for j in range(len(slopes)):
            slopes[j] = 0.0 if is_held[j] else cost[j] + slopes[j]

    @kernel
    def find_sizes(self) -> None:
        """A side that is vanishing is still as large as μ over the other's largest entry."""
        roots, of_z = self.roots, self.roots[self.columns :]
        primal = dual = total = most_slack = most_force = 0.0
        for j in range(len(roots)):
            primal += (self.v[j] * roots[j]) ** 2
            dual += (self.slopes[j] / roots[j]) ** 2
        for i in range(len(of_z)):
            primal += (self.miss[i] * of_z[i]) ** 2
            dual += (self.y[i] / of_z[i]) ** 2
        for k in range(self.pairs):
            total += self.slacks[k] * self.forces[k]
        for k in range(self.pairs - 1):
            root = roots[self.ports[k]]
            if self.slacks[k] * root > most_slack:
                most_slack = self.slacks[k] * root
            if self.forces[k] > most_force * root:
                most_force = self.forces[k] / root
        self.mu = mu = total / self.degree
        primal = (primal / len(roots)) ** 0.5 + (mu / most_force if most_force else 0.0)
        dual = (dual / len(roots)) ** 0.5 + (mu / most_slack if most_slack else 0.0)
        self.primal_size, self.dual_size = primal if primal else 1.0, dual if dual else 1.0
