"""From the matrices that a modelling language builds to the problem class that suits them."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sigflow._inputs import as_bound, as_matrix
from sigflow._jit import Flags, Vector
from sigflow.linalg.maps import as_map
from sigflow.nonlinearities.cones import (
    Cone,
    ExponentialCone,
    FreeCone,
    NonnegativeCone,
    PowerCone,
    RotatedCone,
    SecondOrderCone,
    SemidefiniteCone,
    ZeroCone,
)
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import LinearProgram, PolyhedralProgram
from sigflow.problems.quadratic import QuadraticProgram
from sigflow.problems.result import Result

_NO_BOUND = 1e30  # a cone program takes this for infinity


class Stuffed(NamedTuple):
    """Minimise ½ xᵀP x + cᵀx + offset over lower ≤ x ≤ upper, with A x − b in these cones."""

    P: Any
    c: Vector
    offset: float
    A: Any
    b: Vector
    lower: Any
    upper: Any
    zero: int
    nonnegative: int
    second_order: tuple[int, ...]
    semidefinite: tuple[int, ...]
    exponential: int
    powers: tuple[float, ...]


class Translation:
    """A problem, and the way back from its Result to the stuffed problem's variables."""

    problem: PolyhedralProgram | ConeProgram
    _vectors: tuple[str, ...]

    def primal(self, result: Result) -> Vector:
        return result.x

    def duals(self, result: Result) -> Vector:
        """The rows' multipliers, or those of the proof of infeasibility."""
        return result.y if result.certificate is None else result.certificate

    def changes_from(self, earlier: Any) -> dict[str, Any] | None:
        """The update that makes an earlier problem of the same shape this one, if any does."""
        problem = self.problem
        if type(earlier) is not type(problem) or _cones(earlier) != _cones(problem):
            return None
        if not all(_same(vars(earlier).get(name), vars(problem).get(name)) for name in "AP"):
            return None
        new = {name: getattr(problem, name) for name in self._vectors}
        return {k: each for k, each in new.items() if not np.array_equal(each, getattr(earlier, k))}


def translate(data: Stuffed) -> Translation:
    size = len(data.c)
    P: Any = None if data.P is None else as_matrix("P", (data.P + data.P.T) / 2)
    data = data._replace(
        P=P if P is not None and abs(P).sum() else None,
        A=scipy.sparse.csr_array(as_matrix("A", data.A)),
        lower=as_bound("lower", data.lower, size, -np.inf),
        upper=as_bound("upper", data.upper, size, np.inf),
    )
    return _Conic(data) if len(data.b) > data.zero + data.nonnegative else _Polyhedral(data)


class _Polyhedral(Translation):
    _vectors = ("c", "offset", "lower", "upper", "row_lower", "row_upper")

    def __init__(self, data: Stuffed) -> None:
        row_upper = np.where(np.arange(len(data.b)) < data.zero, data.b, np.inf)
        bounds: dict[str, Any] = {"lower": data.lower, "upper": data.upper, "offset": data.offset}
        bounds |= {"row_lower": data.b, "row_upper": row_upper}
        if data.P is None:
            self.problem = LinearProgram(data.c, data.A, **bounds)
        else:
            self.problem = QuadraticProgram(data.P, data.c, data.A, **bounds)


class _Conic(Translation):
    """Bounds become rows. A semidefinite cone whose rows only pick out variables goes onto those.

    That is how a matrix variable is stuffed, and there a Newton step costs a system with an unknown
    for each other row, rather than for each entry of the matrix. So x = T w + origin.
    """

    _vectors = ("c", "b", "offset")

    def __init__(self, data: Stuffed) -> None:
        data = data._replace(b=np.where(data.b == -np.inf, -_NO_BOUND, data.b))
        A, size = data.A, len(data.c)
        blocks = [SemidefiniteCone(order) for order in data.semidefinite]
        stop = len(data.b) - 3 * (data.exponential + len(data.powers))
        is_moved = _only_pick_variables(A[:stop], blocks)
        sizes = [block.size for block in blocks]
        self._moved = np.zeros(len(data.b), bool)
        self._moved[stop - sum(sizes) : stop] = np.repeat(is_moved, sizes)
        picks = A[self._moved]
        order = np.concatenate([picks.indices, np.delete(np.arange(size), picks.indices)])
        gains = np.concatenate([1 / picks.data, np.ones(size - picks.nnz)])
        self._T = T = scipy.sparse.csr_array((gains, (order, np.arange(size))), (size, size))
        self._origin = origin = T[:, : picks.nnz] @ data.b[self._moved]

        turn, second_order = _rotations(data)
        self._mix = turn[~self._moved]
        identity = scipy.sparse.eye_array(size, format="csr")
        sides = np.concatenate([data.lower, -data.upper])
        bounds = scipy.sparse.vstack([identity, -identity], format="csr")[sides > -np.inf]
        rows = scipy.sparse.vstack([self._mix @ A, bounds], format="csr")
        b = np.concatenate([self._mix @ data.b, sides[sides > -np.inf]])

        powers = {alpha: PowerCone(alpha) for alpha in set(data.powers)}
        row_cones: list[Cone] = [
            ZeroCone(data.zero),
            NonnegativeCone(data.nonnegative),
            *second_order,
            *(block for block, moved in zip(blocks, is_moved, strict=True) if not moved),
            *[ExponentialCone()] * data.exponential,
            *map(powers.__getitem__, data.powers),
            NonnegativeCone(bounds.shape[0]),
        ]
        cones = [block for block, moved in zip(blocks, is_moved, strict=True) if moved]
        bend = np.zeros(size) if data.P is None else data.P @ origin
        self.problem = ConeProgram(
            T.T @ (data.c + bend),
            rows @ T,
            b - rows @ origin,
            [*cones, FreeCone(size - picks.nnz)],
            row_cones=row_cones,
            P=None if data.P is None else T.T @ data.P @ T,
            offset=data.offset + (data.c + bend / 2) @ origin,
        )

    def primal(self, result: Result) -> Vector:
        x: Vector = self._T @ result.x + self._origin
        return x

    def duals(self, result: Result) -> Vector:
        y = super().duals(result)
        reduced = result.reduced_costs
        if result.certificate is not None:
            reduced = -as_map(self.problem.A).transposed_times(y)
        duals: Vector = self._mix.T @ y[: self._mix.shape[0]]
        duals[self._moved] = reduced[: self._moved.sum()]
        return duals


def _rotations(data: Stuffed) -> tuple[Any, list[Cone]]:
    """A map of the rows, and the cones that take the second-order ones' place after it.

    ‖u‖² ≤ s t arrives as ‖(s − t, 2 u)‖ ≤ s + t, whose digits cancel if s and t are far apart.
    Where the first two rows are such a sum and difference, a rotated cone takes them apart again.
    """
    sizes, rows = np.array(data.second_order, int), len(data.b)
    heads = data.zero + data.nonnegative + np.cumsum(sizes) - sizes
    is_rotated = sizes > 2
    first, second = abs(data.A[heads[is_rotated]]), abs(data.A[heads[is_rotated] + 1])
    is_rotated[sizes > 2] = (first.sum(axis=1) > 0) & ((first != second).sum(axis=1) == 0)
    heads, diagonal = heads[is_rotated], np.ones(rows)
    diagonal[heads], diagonal[heads + 1] = 0.5, -1.0
    entries = np.concatenate([diagonal, np.repeat([0.5, 1.0], len(heads))])
    places = np.hstack([np.tile(np.arange(rows), (2, 1)), [heads, heads + 1], [heads + 1, heads]])
    kinds = list(zip(is_rotated.tolist(), data.second_order, strict=True))
    cones = {kind: (RotatedCone if kind[0] else SecondOrderCone)(kind[1]) for kind in set(kinds)}
    turn = scipy.sparse.csr_array((entries, (places[0], places[1])), (rows, rows))
    return turn, [cones[kind] for kind in kinds]


def _only_pick_variables(A: Any, blocks: list[SemidefiniteCone]) -> Flags:
    """Which of the last cones have one entry in each row, in columns of their own."""
    taken, found = np.zeros(A.shape[1], bool), np.zeros(len(blocks), bool)
    start = A.shape[0] - sum(block.size for block in blocks)
    for index, block in enumerate(blocks):
        starts = A.indptr[start : start + block.size + 1]
        columns = A.indices[starts[0] : starts[-1]]
        is_single = (np.diff(starts) == 1).all() and len(np.unique(columns)) == block.size
        if is_single and not taken[columns].any():
            taken[columns] = found[index] = True
        start += block.size
    return found


def _cones(problem: Any) -> list[tuple[Hashable, int]]:
    cones = [*problem.cones, *problem.row_cones] if isinstance(problem, ConeProgram) else []
    return [(cone.family, cone.size) for cone in cones]


def _same(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    return not (first != second).sum()
