"""Semidefinite cones that the data leave block-diagonal, split into their blocks.

Where no line of B, no cost and no apex joins two sets of a matrix's rows, the entries between them
may be zero in both the slack and its multiplier.
"""

from typing import Any

import numpy as np

from sigflow._jit import Flags, Integers, Vector
from sigflow.linalg.maps import as_stored
from sigflow.linalg.symmetric import diagonal_blocks
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.cones import Cone, NonnegativeCone, SemidefiniteCone
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.operators.base import Estimate, Proposer
from sigflow.operators.tuned.presolve.reduction import Presolve
from sigflow.problems.async_form import AsyncForm

_LARGE = 300  # entries; a smaller matrix gains less than the search costs
_WORTH = 0.9  # the most of its work that a split may leave


class SplitBlocks(Presolve):
    """Keeps some inputs and outputs, in another order. The rest are zero."""

    def __init__(
        self, reduced: AsyncForm, shape: tuple[int, int], rows: Integers, columns: Integers
    ) -> None:
        super().__init__(reduced)
        self._shape, self.rows, self.columns = shape, rows, columns

    def reduce(self, point: Estimate) -> Estimate:
        return Estimate(point.x[self.columns], point.y[self.rows])

    def restored(self, estimate: Estimate) -> Estimate:
        (x, y, rays, proofs), (rows, columns) = estimate, self._shape
        x, *rays = (_spread(each, self.columns, columns) for each in (x, *rays))
        y, *proofs = (_spread(each, self.rows, rows) for each in (y, *proofs))
        return Estimate(x, y, rays, proofs)

    def restoring(self, propose: Proposer) -> None:
        return None


def has_large_matrix(function: Nonlinearity, entries: int = _LARGE) -> bool:
    """Whether it holds a semidefinite cone of so many entries or more."""
    if not isinstance(function, ConeProduct) or function.size < entries:
        return False
    return bool((np.diff(function.starts)[function.are(SemidefiniteCone)] >= entries).any())


def split_blocks(form: AsyncForm, earlier: Presolve | None) -> Presolve | None:
    """None if no cone falls apart. `earlier` was made for the same matrices."""
    sides = [each.function for each in form.inputs + form.outputs]
    if not (len(form.inputs) == len(form.outputs) == 1 and any(map(has_large_matrix, sides))):
        return None
    if not form.is_stored:
        return None
    B = as_stored(form.B).sparse().array
    P = None if form.quadratic is None else as_stored(form.quadratic).sparse().array
    is_used = np.zeros(B.shape[1], bool) if P is None else np.diff(P.indptr) > 0
    is_used[B.indices] = True
    (x, columns), (z, rows) = _split(sides[0], is_used), _split(sides[1], np.diff(B.indptr) > 0)
    if (len(rows), len(columns)) == form.shape:
        return None
    is_same = isinstance(earlier, SplitBlocks) and np.array_equal(earlier.rows, rows)
    if isinstance(earlier, SplitBlocks) and is_same and np.array_equal(earlier.columns, columns):
        B, P = earlier.reduced.B, earlier.reduced.quadratic
    else:
        B, P = B[rows][:, columns], None if P is None else P[columns][:, columns]
    reduced = AsyncForm.trusting(B, {"x": (len(columns), x)}, {"z": (len(rows), z)}, P)
    return SplitBlocks(reduced, form.shape, rows, columns)


def _split(side: Any, is_used: Flags) -> tuple[Nonlinearity, Integers]:
    """One side's function on the ports that it keeps, and those ports."""
    if not has_large_matrix(side):
        return side, np.arange(len(is_used))
    is_used = is_used | (side.cost != 0) | (side.apex != 0)
    cones, parts, start = list[Cone](), [], 0
    for cone in side._cones:
        pieces, entries = [cone], np.arange(cone.size)
        if isinstance(cone, SemidefiniteCone) and cone.size >= _LARGE:
            ends, blocks = diagonal_blocks(is_used[start : start + cone.size].astype(float))
            orders = np.sqrt(2 * np.diff(ends)).astype(np.int64)
            if (orders**3).sum() <= _WORTH * cone.order**3:
                pieces = [SemidefiniteCone(k) if k > 1 else NonnegativeCone(1) for k in orders]
                entries = blocks
        cones += pieces
        parts.append(start + entries)
        start += cone.size
    kept = np.concatenate(parts)
    return ConeProduct(cones).placed(cost=side.cost[kept], apex=side.apex[kept]).simplified(), kept


def _spread(values: Vector, places: Integers, size: int) -> Vector:
    whole = np.zeros(size)
    whole[places] = values
    return whole
