"""The KKT matrix when some cones are curved: the G block's, with what their scalings add."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Integers, Record, Vector, kernel
from sigflow.linalg.ldl import SparseLDL
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.vectors import ramps
from sigflow.operators.tuned.interior.cones.base import CurvedCones
from sigflow.operators.tuned.interior.point import Point
from sigflow.operators.tuned.stage import USUAL_FACTORIZATIONS

_ROUNDING = 1e-14  # the share of itself that a diagonal entry gains, to outweigh its rounding
_SHORT = 6  # a line of so few entries is eliminated first, with no search for the best order
_LONG, _BUNDLE = 48, 24  # lines of so many entries or more are eliminated so many at a time


class ConicKKT(Record):
    """Factors and solves as a `Projector` does. `TooMuchFill` is raised if `limit` is too low."""

    direct = True

    columns: int
    lower: SparseMatrix
    constants: Vector  # the values of `lower` that P and B give
    curvature: Vector
    diagonal: Vector
    work: Vector
    plain: Vector
    factorizations: int
    assemble: Sequence[Callable[[Vector, SparseMatrix], None]]
    multiply_cones: Sequence[Callable[[Vector, Vector, Vector], None]]
    reduce: Sequence[Callable[[Vector], None]]
    recover: Sequence[Callable[[Vector], None]]
    plain_product: Callable[[Vector, Vector], None]
    set_values: Callable[[Vector], None]
    decompose: Callable[[Vector], bool]
    substitute: Callable[[Vector], None]

    def __init__(
        self, point: Point, B: Any, P: Any, cones: Sequence[CurvedCones], limit: float
    ) -> None:
        self.columns, self.plain_product = point.columns, point.matrix.multiply
        eliminated: list[Any] = [each for each in cones if each.is_eliminated]
        self.assemble = [each.assemble for each in cones]
        self.multiply_cones = [each.multiply for each in cones]
        self.reduce = [each.reduce for each in eliminated]
        self.recover = [each.recover for each in eliminated]
        self.is_kept = np.ones(len(point.v), bool)
        for each in eliminated:
            self.is_kept[each.ports] = False

        signs = [np.ones(self.columns), -np.ones(len(point.y))]
        rows, columns, values = _constant_entries(B, P, self.is_kept)
        places = [(rows, columns), _bundles(B, self.columns, self.is_kept)]
        places.append(_bundles(B.T.tocsr(), 0, self.is_kept))
        for each in cones:
            rows, columns, more = each.pattern(sum(map(len, signs)), limit)
            places.append((rows, columns))
            signs.append(more)
        rows, columns = map(np.concatenate, zip(*places, strict=True))
        values, size = np.pad(values, (0, len(rows) - len(values))), sum(map(len, signs))
        self.lower = SparseMatrix(scipy.sparse.csr_array((values, (rows, columns)), (size, size)))
        self.constants = self.lower.values.copy()
        self.curvature = np.zeros(self.columns) if P is None else P.diagonal()
        self.diagonal, self.work, self.plain = np.zeros((3, size))

        leaves = self._leaves(point)
        ldl = SparseLDL(self.lower, np.concatenate(signs), leaves, limit, USUAL_FACTORIZATIONS)
        self.factor_cost, self.solve_cost = ldl.costs()
        self.set_values, self.decompose, self.substitute = ldl.set_values, ldl.factor, ldl.solve

    def _leaves(self, point: Point) -> Flags:
        """The short lines, in cones and not beside each other, of the side that has more."""
        lower, leaves = self.lower, np.zeros(self.lower.rows, bool)
        leaves[point.ports[: point.pairs - 1]] = True
        of_x, of_z = np.split(leaves[: len(self.is_kept)], [self.columns])
        (of_x if of_x.sum() < of_z.sum() else of_z)[:] = False
        leaves &= lower.lengths() + np.bincount(lower.indices, minlength=lower.rows) <= _SHORT
        rows = np.repeat(np.arange(lower.rows), lower.lengths())
        leaves[rows[leaves[lower.indices]]] = False
        leaves[: len(self.is_kept)] |= ~self.is_kept
        return leaves

    @kernel
    def factor(self, weights: Vector) -> bool:
        self.factorizations += 1
        diagonal, values = self.diagonal, self.lower.values
        for entry in range(len(values)):
            values[entry] = self.constants[entry]
        for j in range(len(weights)):
            diagonal[j] = weights[j] + self.curvature[j] if j < self.columns else -1 / weights[j]
        for family in range(len(self.assemble)):
            self.assemble[family](diagonal, self.lower)
        for j in range(len(weights)):
            diagonal[j] *= 1 + _ROUNDING
        self.set_values(values)
        return self.decompose(diagonal)

    @kernel
    def solve(self, rhs: Vector) -> None:
        work = self.work
        for j in range(len(work)):
            work[j] = rhs[j] if j < len(rhs) else 0.0
        for family in range(len(self.reduce)):
            self.reduce[family](work)
        self.substitute(work)
        for family in range(len(self.recover)):
            self.recover[family](work)
        for j in range(len(rhs)):
            rhs[j] = work[j]

    @kernel
    def multiply(self, vector: Vector, out: Vector) -> None:
        """The product with K, but for the weights. It means nothing on eliminated ports."""
        plain, scaled = self.plain[: len(vector)], self.work
        for j in range(len(vector)):
            plain[j], scaled[j] = vector[j], 0.0
        for family in range(len(self.multiply_cones)):
            self.multiply_cones[family](vector, plain, scaled)
        self.plain_product(plain, out)
        for j in range(len(out)):
            out[j] += scaled[j]


def _constant_entries(B: Any, P: Any, is_kept: Flags) -> tuple[Integers, Integers, Vector]:
    """The rows, columns and values of [[P, Bᵀ], [B, 0]] below its diagonal, on the kept ports."""
    whole = B if P is None else scipy.sparse.vstack([P, B], format="csr")
    first, columns = len(is_kept) - whole.shape[0], whole.indices.astype(np.int64)
    rows = np.repeat(np.arange(first, len(is_kept), dtype=np.int64), np.diff(whole.indptr))
    stays = (columns < rows) & is_kept[rows] & is_kept[columns]
    return rows[stays], columns[stays], whole.data[stays]


def _bundles(matrix: Any, first: int, is_kept: Flags) -> tuple[Integers, Integers]:
    """Links among neighbouring long rows of one shape, so that BLAS eliminates them together."""
    lengths = np.diff(matrix.indptr)
    lines = np.flatnonzero((lengths >= _LONG) & is_kept[first : first + len(lengths)])
    if not len(lines):
        return lines, lines
    ends = matrix.indices[[matrix.indptr[lines], matrix.indptr[lines + 1] - 1]]
    is_full = lengths[lines] > 0.8 * (ends[1] - ends[0])
    lines, ends = first + lines[is_full], ends[:, is_full]
    earlier = ramps(np.bincount(np.cumsum(np.diff(ends, prepend=-1).any(axis=0)))) % _BUNDLE
    later = np.repeat(np.arange(len(lines)), earlier)
    return lines[later], lines[later - 1 - ramps(earlier)]
