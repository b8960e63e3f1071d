"""A program as the text of a free-format MPS file."""

import math
import re
from collections.abc import Iterator

import numpy as np

from sigflow._inputs import INFINITE_BOUND, Array
from sigflow.io.mps.keywords import SECTIONS
from sigflow.io.polyhedral.listing import Listing, listing, spelt
from sigflow.io.polyhedral.names import Naming, unused
from sigflow.problems.linear import PolyhedralProgram

_NAMING = Naming(
    "MPS",
    forbidden=re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff]"),
    reserved=re.compile(rf"""[$*].*|['"]?MARKER['"]?|{"|".join(SECTIONS)}""", re.IGNORECASE),
)


def mps_lines(problem: PolyhedralProgram) -> Iterator[str]:
    """A row whose two sides no range gives exactly is written as two rows."""
    lower, upper = problem.row_lower, problem.row_upper
    is_ranged = (lower != upper) & (lower > -np.inf) & (upper < np.inf)
    is_inexact = np.isnan(_ranges(lower, upper))
    return _lines(problem, listing(problem, _NAMING, halved=is_ranged & is_inexact))


def _ranges(lower: Array, upper: Array) -> Array:
    """An R > 0 with lower + R = upper, or an R < 0 with upper + R = lower, or else NaN."""
    ranges = np.full(len(lower), np.nan)
    with np.errstate(invalid="ignore"):
        width = upper - lower
        for tried in (np.nextafter(width, np.inf), np.nextafter(width, 0), width):
            is_usable = (width > 0) & (tried < INFINITE_BOUND)
            ranges = np.where(is_usable & (upper - tried == lower), -tried, ranges)
            ranges = np.where(is_usable & (lower + tried == upper), tried, ranges)
    return ranges


def _lines(problem: PolyhedralProgram, listed: Listing) -> Iterator[str]:
    columns, rows, A = listed.columns, listed.rows, listed.A.tocsc()
    taken = {*columns, *rows}
    objective, side_set, range_set, bound_set = (
        unused(name, taken) for name in ("obj", "sides", "widths", "limits")
    )
    ranges = _ranges(listed.row_lower, listed.row_upper)
    is_less = (ranges < 0) | ((listed.row_lower == -np.inf) & (listed.row_upper < np.inf))
    kinds = np.select([listed.row_lower == listed.row_upper, is_less], ["E", "L"], "G")
    sides = np.where(is_less, listed.row_upper, listed.row_lower)

    yield "NAME          model FREE"  # CBC reads by columns without this word
    if problem.maximize:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {objective}")
    yield from (f" {kind}  {name}" for kind, name in zip(kinds.tolist(), rows, strict=True))
    yield "COLUMNS"
    for column, (name, cost) in enumerate(zip(columns, problem.c.tolist(), strict=True)):
        span = slice(A.indptr[column], A.indptr[column + 1])
        if spelt(cost) != "0" or span.start == span.stop:
            yield _card(name, objective, cost)
        for row, value in zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True):
            yield _card(name, rows[row], value)
    yield "RHS"
    if problem.offset:
        yield _card(side_set, objective, -problem.offset)
    for name, side in zip(rows, sides.tolist(), strict=True):
        if spelt(side) != "0":
            yield _card(side_set, name, side)
    if ranged := np.isfinite(ranges).nonzero()[0].tolist():
        yield "RANGES"
        yield from (_card(range_set, rows[row], abs(float(ranges[row]))) for row in ranged)
    yield "BOUNDS"
    for name, *bounds in zip(columns, problem.lower.tolist(), problem.upper.tolist(), strict=True):
        for kind, value in _bounds(*bounds):
            yield f" {kind} {bound_set:8}  {name:8}  {value}".rstrip()
    if listed.curvature:
        yield "QUADOBJ"
        yield from (_card(columns[i], columns[j], value) for i, j, value in listed.curvature)
    yield "ENDATA"


def _card(first: str, second: str, value: float) -> str:
    return f"    {first:8}  {second:8}  {spelt(value)}"


def _bounds(lower: float, upper: float) -> Iterator[tuple[str, str]]:
    if lower == upper:
        yield "FX", spelt(lower)
        return
    if lower == -math.inf:
        yield "FR" if upper == math.inf else "MI", ""
    elif spelt(lower) != "0" or upper < 0:
        yield "LO", spelt(lower)
    if upper < math.inf:
        yield "UP", spelt(upper)
