"""Semidefinite programs in SDPA's sparse format.

A file states SDPA's primal: minimise cᵀx subject to F₁x₁ + … + Fₘxₘ − F₀ ⪰ 0, for block-diagonal
Fᵢ. It gives m, the number of blocks, their orders (negative for a diagonal block), c, and then a
line `matrix block row column value` for each entry of one triangle.
"""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sigflow._jit import Integers, Vector
from sigflow.io.lines import Cursor, Lines, as_numbers
from sigflow.io.source import INTEGERS, Source, quoted
from sigflow.nonlinearities.cones import Cone, NonnegativeCone, SemidefiniteCone
from sigflow.problems.conic import ConeProgram

_PUNCTUATION = bytes.maketrans(b"{}(),", b"     ")
_REMARK = re.compile(rb'["*=][^\n]*')
_INTEGER_SECTION = re.compile(rb"\n\*INTEGER(?=\s+\*\d)")  # an extension that hides in comments
_STARTS_A_NUMBER = b"0123456789+-."


class _Entries(NamedTuple):
    matrix: Integers
    place: Integers  # the row of the cone program
    value: Vector
    line: Integers


def read_sdpa(source: Source, relax: bool = False) -> ConeProgram:
    """The primal, with the blocks as cones on the rows."""
    text = source.utf8()
    if not relax and (section := _INTEGER_SECTION.search(text)):
        raise source.error(
            INTEGERS,
            text.count(b"\n", 0, section.end()) + 1,
        )
    text = _REMARK.sub(b"", text).translate(_PUNCTUATION)
    header = _Header(source, text)
    count = header.count("the number of variables")
    orders = header.integers(header.count("the number of blocks"), "block sizes")
    if not orders.all():
        raise source.error("a block has size 0", header.line)
    sizes = np.where(orders > 0, orders * (orders + 1) // 2, -orders)
    rows = int(sizes.sum(dtype=float))
    source.require_dimension(rows, "the number of entries in the blocks", header.line)
    source.require_bytes(8 * rows, "a matrix with these blocks", header.line)
    c = header.numbers(count, "costs")

    starts = np.cumsum(sizes) - sizes
    pieces = [_entries(lines, count, orders, starts) for lines in header.rest()]
    if not pieces:
        raise source.error("the file ends before the first entry of a matrix")
    entries = _without_repeats(source, _Entries(*map(np.concatenate, zip(*pieces, strict=True))))
    F = scipy.sparse.csr_array((entries.value, (entries.place, entries.matrix)), (rows, count + 1))
    cones = {order: _cone(order) for order in set(orders.tolist())}
    row_cones = [cones[order] for order in orders.tolist()]
    return ConeProgram(c, F[:, 1:], F[:, :1].toarray().ravel(), row_cones=row_cones)


def _cone(order: int) -> Cone:
    return SemidefiniteCone(order) if order > 0 else NonnegativeCone(-order)


class _Header(Cursor):
    """Reads lists of numbers. A list starts on a new line, and a remark may follow its end."""

    def numbers(self, count: int, what: str) -> Vector:
        parts, missing = [np.zeros(0)], count
        while missing:
            words = self.one(what).line(0)
            parts.append(as_numbers(words[:missing]))
            if not np.isfinite(parts[-1]).all():
                word = quoted(words[np.argmin(np.isfinite(parts[-1]))])
                raise self.source.error(f"expected {what}, but found {word}", self.line)
            if len(words) > missing and all(
                word[0] in _STARTS_A_NUMBER for word in words[missing:]
            ):
                raise self.source.error(
                    f"expected {what}, {count} in all, but the line holds more", self.line
                )
            missing -= len(parts[-1])
        return np.concatenate(parts)

    def integers(self, count: int, what: str) -> Integers:
        values = self.numbers(count, what)
        if (values != np.round(values)).any():
            raise self.source.error(f"{what} must be whole", self.line)
        self.source.require_dimension(int(np.abs(values).max()), f"one of {what}", self.line)
        return values.astype(np.int64)

    def count(self, what: str) -> int:
        (value,) = self.numbers(1, what)
        if value < 1 or value != round(value):
            raise self.source.error(f"{what} must be a whole number above 0", self.line)
        self.source.require_dimension(int(value), what, self.line)
        return int(value)


def _entries(lines: Lines, count: int, orders: Integers, starts: Integers) -> _Entries:
    first = lines.first
    lines.require(
        first, lines.count == 5, "an entry needs five numbers: matrix, block, row, column, value"
    )
    matrix = lines.integers(first, 0, count, f"there is no matrix {{}}; they run from 0 to {count}")
    block = lines.integers(
        first + 1, 1, len(orders), f"there is no block {{}}; they run from 1 to {len(orders)}"
    )
    order = orders[block - 1]
    row = lines.integers(first + 2, 1, abs(order), "row {} is outside its block") - 1
    column = lines.integers(first + 3, 1, abs(order), "column {} is outside its block") - 1
    lines.require(
        first, (order > 0) | (row == column), "the entry is off a diagonal block's diagonal"
    )
    row, column = np.maximum(row, column), np.minimum(row, column)
    place = starts[block - 1] + np.where(order > 0, row * (row + 1) // 2 + column, row)
    with np.errstate(over="ignore"):
        value = lines.numbers(first + 4) * np.where(row == column, 1.0, np.sqrt(2))
    lines.require(first + 4, np.isfinite(value), "{} is too large")
    return _Entries(matrix, place, value, lines.word_lines[first])


def _without_repeats(source: Source, entries: _Entries) -> _Entries:
    """Count once an entry that both triangles give. Readers disagree on any other repeat."""
    order = np.lexsort((entries.matrix, entries.place))
    matrix, place, value, line = (field[order] for field in entries)
    repeats = (matrix[1:] == matrix[:-1]) & (place[1:] == place[:-1])
    if len(clashes := np.flatnonzero(repeats & (value[1:] != value[:-1]))):
        clash = clashes[0]
        raise source.error(f"line {line[clash]} gave this entry another value", line[clash + 1])
    kept = np.append(True, ~repeats)
    return _Entries(matrix[kept], place[kept], value[kept], line[kept])
