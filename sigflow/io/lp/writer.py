"""A program as the text of an LP file, in the part of the format that all readers share."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from sigflow.io.lp.sections import KEYWORDS
from sigflow.io.polyhedral.listing import Listing, listing, spelt
from sigflow.io.polyhedral.names import Naming, unused
from sigflow.problems.linear import PolyhedralProgram

_RESERVED = b"|".join(KEYWORDS.values()).decode() + "|free|inf|infinity|nan|subject|such"
_NAMING = Naming(
    "LP",
    forbidden=re.compile(r"""[^A-Za-z0-9!"#$%&(),./;?@_`'{}|~]"""),
    reserved=re.compile(rf"[\d.,;(/].*|{_RESERVED}", re.IGNORECASE),
)
_WIDTH = 100


def lp_lines(problem: PolyhedralProgram) -> Iterator[str]:
    """HiGHS and GLPK read no row with two sides, so each such row is written as two."""
    lower, upper = problem.row_lower, problem.row_upper
    is_ranged = (lower != upper) & (lower > -np.inf) & (upper < np.inf)
    return _lines(problem, listing(problem, _NAMING, halved=is_ranged))


def _lines(problem: PolyhedralProgram, listed: Listing) -> Iterator[str]:
    columns, A = listed.columns, listed.A
    yield "Maximize" if problem.maximize else "Minimize"
    # Costs of zero are listed too, since the columns are numbered as they first appear.
    objective = [_term(*each) for each in zip(problem.c.tolist(), columns, strict=True)]
    if products := [
        _term(value, f"{columns[i]} ^ 2")
        if i == j
        else _term(2 * value, f"{columns[i]} * {columns[j]}")
        for i, j, value in listed.curvature
    ]:
        objective += ["+ [", *products, "] / 2"]
    if problem.offset:
        objective.append(_term(problem.offset, "").rstrip())
    yield from _wrapped(unused("obj", set(listed.rows)), objective)
    yield "Subject To"
    for row, (name, lower, upper) in enumerate(listed.sides()):
        span = slice(A.indptr[row], A.indptr[row + 1])
        entries = zip(A.data[span].tolist(), A.indices[span].tolist(), strict=True)
        terms = [_term(value, columns[column]) for value, column in entries]
        nothing = [_term(0.0, column) for column in columns[:1]]
        yield from _wrapped(name, [*(terms or nothing), _relation(lower, upper)])
    yield "Bounds"
    for name, lower, upper in zip(
        columns, problem.lower.tolist(), problem.upper.tolist(), strict=True
    ):
        if (lower, upper) == (-math.inf, math.inf):
            yield f" {name} free"
        elif (spelt(lower), upper) != ("0", math.inf):
            yield f" {_bound(lower)} <= {name} <= {_bound(upper)}"
    yield "End"


def _term(value: float, name: str) -> str:
    return f"{'-' if math.copysign(1, value) < 0 else '+'} {spelt(abs(value))} {name}"


def _relation(lower: float, upper: float) -> str:
    if lower == upper:
        return f"= {spelt(lower)}"
    return f">= {spelt(lower)}" if upper == math.inf else f"<= {spelt(upper)}"


def _bound(value: float) -> str:
    return spelt(value) if math.isfinite(value) else f"{value:+}"


def _wrapped(label: str, pieces: Sequence[str]) -> Iterator[str]:
    line = f" {label}:"
    for piece in pieces:
        if len(line) + len(piece) >= _WIDTH:
            yield line
            line = "  "
        line += f" {piece}"
    yield line
