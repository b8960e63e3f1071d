"""A program laid out for writing as MPS or LP."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sigflow._inputs import Array
from sigflow.io.lines import Mask
from sigflow.io.polyhedral.model import UPPER_HALF
from sigflow.io.polyhedral.names import Naming, unused
from sigflow.problems.linear import PolyhedralProgram


class Listing(NamedTuple):
    """The names and rows as they will be written, and each entry of one triangle of P."""

    columns: list[str]
    rows: list[str]
    A: Any
    row_lower: Array
    row_upper: Array
    curvature: list[tuple[int, int, float]]

    def sides(self) -> Iterator[tuple[str, float, float]]:
        return zip(self.rows, self.row_lower.tolist(), self.row_upper.tolist(), strict=True)


def listing(problem: PolyhedralProgram, naming: Naming, halved: Mask) -> Listing:
    """Each `halved` row becomes two, with one side each. Reading joins them again."""
    height, width = problem.shape
    columns = naming.fitted(problem.column_names or _numbered("x", width), "column")
    rows = naming.fitted(problem.row_names or _numbered("c", height), "row")
    origins = np.arange(height).repeat(1 + halved)
    (seconds,) = (np.diff(origins, prepend=-1) == 0).nonzero()
    lower, upper = problem.row_lower[origins], problem.row_upper[origins]
    lower[seconds], upper[seconds - 1] = -np.inf, np.inf
    rows, taken = [rows[row] for row in origins.tolist()], set(rows)
    for row in seconds.tolist():
        rows[row] = unused(rows[row] + UPPER_HALF, taken)
    A = scipy.sparse.csr_array(problem.A)[origins]
    return Listing(columns, rows, A, lower, upper, _triangle(getattr(problem, "P", None)))


def spelt(value: float) -> str:
    """The fewest digits that give the same bits back. Every reader knows 1e30 for infinity."""
    return repr(value if math.isfinite(value) else math.copysign(1e30, value)).removesuffix(".0")


def _numbered(letter: str, size: int) -> list[str]:
    return [f"{letter}{place + 1}" for place in range(size)]


def _triangle(P: Any) -> list[tuple[int, int, float]]:
    if P is None:
        return []
    upper = scipy.sparse.triu(scipy.sparse.csr_array(P), format="coo")
    return list(zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True))
