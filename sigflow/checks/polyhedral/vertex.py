"""The check that a feasible point is a vertex: its active constraints have full column rank."""

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.checks.polyhedral.check import PolyhedralCheck
from sigflow.linalg.editable import NONE
from sigflow.linalg.lu import SparseLU
from sigflow.linalg.maps import SparseMatrix
from sigflow.problems.result import Vertex

_ROUNDING = 1e-11  # of a row's terms
_LEAST_PIVOT = 1e-13
_RECOVERY = 1e-3


def vertex_of(check: PolyhedralCheck, is_basic: Flags) -> Vertex | None:
    """What is active at the point that `check` measured last; None unless it is a vertex.

    Every port outside the basis must be on a bound, and together they must leave x no freedom.
    """
    columns, units = len(check.x), check.scales.units
    slack = np.zeros(len(units))
    typical = np.abs(check.x * units[:columns]).mean() if columns else 0.0
    slack[columns:] = _ROUNDING * (check.terms[columns:] + typical / 10 * units[columns:])
    is_low, is_high = (np.abs(check.values - each) <= slack for each in (check.lower, check.upper))
    if not (is_basic | is_low | is_high).all() or not _has_full_rank(
        check.A.sparse(), units, is_basic
    ):
        return None
    sides = np.where(is_low & ~(is_high & (check.slopes < 0)), -1, is_high).astype(np.int8)
    return Vertex(sides[:columns], sides[columns:], is_basic[:columns], is_basic[columns:])


def _has_full_rank(A: SparseMatrix, units: Vector, is_basic: Flags) -> bool:
    """Whether the rows outside the basis determine the basic variables.

    Small pivots can hide a dependence, so the factors must also recover a random vector from its
    product with the matrix, which those of a singular matrix cannot.
    """
    free, rows = is_basic[: A.columns], (~is_basic[A.columns :]).nonzero()[0]
    if len(rows) != np.count_nonzero(free):
        return False
    is_kept, places = free[A.indices], (free.cumsum() - 1).astype(np.uint32)
    values = A.values / units[A.indices] / units[A.columns :].repeat(A.lengths())
    starts = np.concatenate([[0], is_kept.cumsum()]).astype(np.uint32)[A.starts]
    part = SparseMatrix.from_rows(starts, places[A.indices[is_kept]], values[is_kept], len(rows))
    lu = SparseLU(part)
    lu.factor(rows, _LEAST_PIVOT)
    if (lu.chosen == NONE).any():
        return False
    hidden = np.random.default_rng(0).uniform(1, 2, len(rows))
    found = part.times(hidden)[lu.chosen]
    lu.etas.solve_fully(found, np.empty(len(found) + 1, np.int64), True)
    return bool((np.abs(found - hidden) < _RECOVERY).all())
