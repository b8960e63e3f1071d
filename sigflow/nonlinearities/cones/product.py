"""Any number of cones side by side, shifted and priced, as one nonlinearity."""

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Self

import numpy as np

from sigflow._jit import Flags, Integers, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.cones.base import Cone
from sigflow.nonlinearities.cones.nonsymmetric import ExponentialCone, PowerCone
from sigflow.nonlinearities.cones.orthants import IntervalCone
from sigflow.nonlinearities.cones.second_order import SecondOrderCone
from sigflow.nonlinearities.linear import Box


class ConeProduct(Nonlinearity):
    """f(z) = cost · z on z − apex ∈ K₁ × K₂ × …

    Attributes:
        families: One cone of each family that occurs.
        family_of: Each cone's place in `families`.
        starts: Where each cone starts, and where the last one stops.
        group_starts: The same for the groups, in which an `IntervalCone` falls into its entries.
    """

    starts: Integers
    family_of: Integers
    group_starts: Integers
    family_of_group: Integers
    projections: Sequence[Callable[[Vector], None]]
    cost: Vector
    apex: Vector

    def __init__(self, cones: Sequence[Cone]) -> None:
        self._cones = cones
        # A long list usually repeats a few objects, and each is looked at once.
        distinct = {id(cone): cone for cone in cones}
        families: dict[Hashable, tuple[int, Cone]] = {}
        described = {
            key: (families.setdefault(cone.family, (len(families), cone))[0], cone.size)
            for key, cone in distinct.items()
        }
        table = np.array([described[id(cone)] for cone in cones], np.int64).reshape(-1, 2)
        table = table[table[:, 1] > 0]
        self.families = [cone for _, cone in families.values()]
        self.projections = [cone.project for cone in self.families]
        self.family_of = table[:, 0].copy()
        self.starts = np.concatenate([[0], np.cumsum(table[:, 1])])
        self.cost = self.apex = np.zeros(self.size)
        pieces = np.where(self.are(IntervalCone), table[:, 1], 1)
        self.family_of_group = np.repeat(self.family_of, pieces)
        lengths = np.repeat(table[:, 1] // pieces, pieces)
        self.group_starts = np.concatenate([[0], np.cumsum(lengths)])

    def placed(self, *, cost: Vector | None = None, apex: Vector | None = None) -> Self:
        """The same cones with another cost or apex."""
        moved = copy.copy(self)
        moved.cost = self.cost if cost is None else cost
        moved.apex = self.apex if apex is None else apex
        return moved

    def simplified(self) -> Nonlinearity:
        """The same function, as a Box if it is one."""
        return Box(*self.enclosure(self.size), self.cost) if self.polyhedral else self

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def label(self) -> str:
        return " × ".join(dict.fromkeys(cone.label for cone in self.families))

    @property
    def polyhedral(self) -> bool:
        return bool(self.are(IntervalCone).all())

    def are(self, kind: type[Cone]) -> Flags:
        """Which of the cones are of this class."""
        return np.array([isinstance(cone, kind) for cone in self.families], bool)[self.family_of]

    def entries_in(self, kind: type[Cone]) -> Flags:
        """Which of the entries lie in a cone of this class."""
        return np.repeat(self.are(kind), np.diff(self.starts))

    def alphas(self) -> Vector:
        """For each entry, its power cone's alpha; 1 in an exponential cone, and 0 in any other."""
        of_families = [
            cone.alpha if isinstance(cone, PowerCone) else float(isinstance(cone, ExponentialCone))
            for cone in self.families
        ]
        return np.repeat(np.array(of_families)[self.family_of], np.diff(self.starts))

    def groups(self, size: int) -> Integers:
        return np.diff(self.group_starts)

    def second_order_runs(self) -> list[tuple[int, int]]:
        """Where each second-order cone starts and stops."""
        cones = np.flatnonzero(self.are(SecondOrderCone))
        return list(zip(self.starts[cones].tolist(), self.starts[cones + 1].tolist(), strict=True))

    def sums(self, values: Vector) -> Vector:
        """The sum over each group."""
        return np.add.reduceat(values, self.group_starts[:-1])

    def peaks(self, values: Vector) -> Vector:
        """For each entry, the largest magnitude in its group."""
        by_group = np.maximum.reduceat(np.abs(values), self.group_starts[:-1])
        return np.repeat(by_group, self.groups(self.size))

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        bounds = [
            (cone.lower, cone.upper) if isinstance(cone, IntervalCone) else (-np.inf, np.inf)
            for cone in self.families
        ]
        by_cone = np.reshape(bounds, (-1, 2))[self.family_of]
        lower, upper = np.repeat(by_cone.T, np.diff(self.starts), axis=1)
        return lower + self.apex, upper + self.apex

    def interior(self) -> Vector:
        """A point well inside each cone that knows one."""
        points = {cone: cone.interior() for cone in set(self._cones)}
        return np.concatenate([np.zeros(0), *map(points.__getitem__, self._cones)])

    def nearest(self, z: Vector) -> Vector:
        """The projection of z on the cones, with their apex at the origin."""
        nearest = z.copy()
        self.project(nearest)
        return nearest

    def nearest_dual(self, z: Vector) -> Vector:
        """The projection of z on the dual cones."""
        return z + self.nearest(-z)

    @kernel
    def project(self, z: Vector) -> None:
        for k in range(len(self.family_of)):
            self.projections[self.family_of[k]](z[self.starts[k] : self.starts[k + 1]])

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        for i in range(len(point)):
            out[i] = point[i] - step[i] * self.cost[i] - self.apex[i]
        self.project(out)
        for i in range(len(point)):
            out[i] += self.apex[i]

    @kernel
    def prox_group(self, group: int, point: Vector, step: Vector, out: Vector) -> None:
        """The prox of one group, given its part of each vector."""
        start = self.group_starts[group]
        for i in range(len(point)):
            out[i] = point[i] - step[i] * self.cost[start + i] - self.apex[start + i]
        self.projections[self.family_of_group[group]](out)
        for i in range(len(point)):
            out[i] += self.apex[start + i]

    def _value(self, z: Vector) -> float:
        return float(self.cost @ z)
