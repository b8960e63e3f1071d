"""What the interior-point driver asks of a kind of cone.

Near the point, a cone's forces f answer its slacks s by Δf = t − H Δs. The scaling H takes s to f,
and the cone's *aim* t says where the step should take their products.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow.linalg.maps import SparseMatrix
from sigflow.operators.tuned.interior.point import Move, Point


class Terms(Record):
    """Each port's terms in Newton's equations, to which the cones add."""

    matched: Vector  # H, where it is diagonal
    imbalance: Vector  # the forces less the slope
    tilt: Vector  # H times the distance by which the slacks are out of true
    push: Vector  # how the forces change with τ: 2 f + tilt
    load: Vector  # the right side

    def __init__(self, size: int) -> None:
        self.matched, self.imbalance, self.tilt, self.push, self.load = np.empty((5, size))


class ConeFamily(Record):
    """Any number of cones of one kind, on a run of a point's pairs. Every method is a kernel."""

    @abstractmethod
    def linearize(self) -> float:
        """Find H, add to the terms, and aim at zero. Return sᵀH s, or NaN outside the cones."""

    @abstractmethod
    def load(self, cut: float) -> float:
        """Add the aim to the load, and return its share of τ's equation.

        `cut` is the share of each residual that the step is to remove.
        """

    @abstractmethod
    def follow(self, cut: float, move: Move) -> None:
        """Complete a move of the ports with that of the pairs, and shorten it to stay inside."""

    @abstractmethod
    def correct(self, move: Move, goal: float, trust: float) -> None:
        """Aim at products of `goal`, allowing for `trust` times the move's second-order term."""

    @abstractmethod
    def recenter(self, move: Move, primal: float, dual: float, goal: float) -> None:
        """Amend the aim that gave this move, so that steps as long as these become possible."""


class CurvedCones(ConeFamily):
    """Cones on one side of B whose H is not diagonal, and so enters the factor in its own way.

    The kernels below work on the KKT matrix K = [[P + H, Bᵀ], [B, −H⁻¹]] and on its vectors.
    """

    is_eliminated: ClassVar[bool] = False  # whether `reduce` takes the ports out of the factor

    point: Point
    terms: Terms
    ports: Indices
    is_input: bool
    sign: float  # of the ports' diagonal in K
    first: int  # of its pairs
    u: Vector  # the slacks on the inputs, or the forces on the outputs
    w: Vector  # the others
    centre: Vector

    def __init__(self, point: Point, terms: Terms, pairs: slice) -> None:
        """A subclass fills in `centre`, which is its part of the point's."""
        self.point, self.terms, self.first = point, terms, pairs.start
        self.ports, self.centre = point.ports[pairs], point.centre[pairs]
        self.is_input = self.ports[0] < point.columns
        self.sign, sides = (
            1.0 if self.is_input else -1.0,
            [point.slacks[pairs], point.forces[pairs]],
        )
        self.u, self.w = sides if self.is_input else sides[::-1]
        self.cost = 600.0 * len(self.ports)  # operations in a step

    @abstractmethod
    def pattern(self, size: int, limit: float) -> tuple[Integers, Integers, Vector]:
        """The rows and columns of the entries that it adds below the diagonal of K.

        It may add unknowns, numbered from `size` on. The third array is their pivots' signs.
        """

    @abstractmethod
    def assemble(self, diagonal: Vector, lower: SparseMatrix) -> None:
        """Kernel: add the scaling to K."""

    @abstractmethod
    def multiply(self, vector: Vector, plain: Vector, out: Vector) -> None:
        """Kernel: its ports' part of `vector` in their own coordinates, and its product with ±H."""

    @abstractmethod
    def depth(self, x: Vector) -> float:
        """The largest t for which x − t · `centre` lies in the cones."""

    def dual_depth(self, x: Vector) -> float:
        """The same for the dual cones."""
        return self.depth(x)


@kernel
def short_of_the_boundary(longest: float, reach: float) -> float:
    """A curved cone is left further behind than a bound, and the more so after a short step."""
    reach *= 0.9 + 0.09 * (reach if reach < 1 else 1.0)
    return longest if longest < reach else reach
