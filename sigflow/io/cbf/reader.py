"""Reading CBF: first the blocks that give the shape, and then those that list coefficients."""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sigflow._inputs import Array, InputError
from sigflow.io.cbf.composite import with_composites_built
from sigflow.io.cbf.cones import LONGEST_DOUBLE, ROOT_TWO, Weights, kind_named, packed
from sigflow.io.lines import Cursor, Lines, Places
from sigflow.io.source import INTEGERS, Source, quoted
from sigflow.nonlinearities.cones import Cone, SemidefiniteCone
from sigflow.problems.conic import ConeProgram

_NEWEST_VERSION = 4
_COMMENT = re.compile(rb"#[^\n]*")
_WEIGHTED = re.compile(r"@(\d{1,9}):(.*)")
_SHAPES = ("POWCONES", "POW*CONES", "PSDVAR", "VAR", "PSDCON", "CON")
# What a block's lines point to on the side of the rows, and on that of the columns. With neither
# a scalar nor a matrix, it is the objective's row, or the column of constants.
_COEFFICIENTS = {
    "OBJFCOORD": (None, "matrix"),
    "OBJACOORD": (None, "scalar"),
    "FCOORD": ("scalar", "matrix"),
    "ACOORD": ("scalar", "scalar"),
    "BCOORD": ("scalar", None),
    "HCOORD": ("matrix", "scalar"),
    "DCOORD": ("matrix", None),
}


class _Entries(NamedTuple):
    """Row 0 is the objective, and column 0 holds the constants."""

    rows: Places
    columns: Places
    values: Array
    lines: Places


class _Side:
    """The variables or the constraints: scalars in cones, and then matrices."""

    def __init__(self, noun: str) -> None:
        self.noun = noun
        self.cones: list[Cone] = []
        self.places = np.zeros(0, np.intp)  # where each of the file's scalars goes
        self.orders = np.zeros(0, np.intp)

    @property
    def starts(self) -> Places:
        """Where each packed matrix starts, and where the last one stops."""
        return np.cumsum(np.append(len(self.places), self.orders * (self.orders + 1) // 2))

    def all_cones(self) -> list[Cone]:
        matrices = {order: SemidefiniteCone(order) for order in set(self.orders.tolist())}
        return self.cones + [matrices[order] for order in self.orders.tolist()]

    def indices(self, lines: Lines, field: int, kind: str) -> Places:
        size = len(self.places if kind == "scalar" else self.orders)
        cause = f"there is no {kind} {self.noun} {{}}; there are {size:,}, counted from 0"
        return lines.integers(lines.first + field, 0, size - 1, cause)


def read_cbf(source: Source, relax: bool = False) -> ConeProgram:
    reader = _Reader(source, relax)
    while not reader.at_end():
        reader.read_block()
    return with_composites_built(reader.finish())


class _Reader(Cursor):
    def __init__(self, source: Source, relax: bool) -> None:
        super().__init__(source, _COMMENT.sub(b"", source.utf8()))
        self._relax = relax
        self._seen: set[str] = set()
        self._rows, self._columns = _Side("constraint"), _Side("variable")
        self._weights: dict[str, list[Weights]] = {}
        self._entries = [_Entries(*np.zeros((4, 0), np.intp))]
        self._maximize, self._offset = False, 0.0

    def read_block(self) -> None:
        match keyword := self._keyword():
            case "VER":
                (version,) = self._counts(1, "the version")
                if not 1 <= version <= _NEWEST_VERSION:
                    raise self.source.error(f"CBF version {version} is not known", self.line)
            case "OBJSENSE":
                sense = self._line(1, "MIN or MAX").line(0)[0].upper()
                if sense not in (b"MIN", b"MAX"):
                    raise self.source.error(f"expected MIN or MAX, not {quoted(sense)}", self.line)
                self._maximize = sense == b"MAX"
            case "POWCONES" | "POW*CONES":
                self._read_weights(keyword.removesuffix("CONES"))
            case "VAR" | "CON":
                self._read_cones(self._columns if keyword == "VAR" else self._rows)
            case "PSDVAR" | "PSDCON":
                self._read_orders(self._columns if keyword == "PSDVAR" else self._rows)
            case "INT":
                self._read_integers()
            case "OBJBCOORD":
                line = self._line(1, "the objective's constant")
                self._offset = float(line.numbers(line.first)[0])
            case "CHANGE":
                raise self.source.error("a series of problems (CHANGE) is not supported", self.line)
            case _:
                (count,) = self._counts(1, f"the number of lines in {keyword}", limited=False)
                for lines in self.take(count, f"the {count:,} lines of {keyword} do"):
                    self._entries.append(self._coefficients(lines, keyword))

    def _keyword(self) -> str:
        line = self.one("a keyword")
        keyword = b" ".join(line.line(0)).decode().upper()
        others = ("VER", "OBJSENSE", "INT", "OBJBCOORD", "CHANGE")
        if not self._seen and keyword != "VER":
            cause = "a CBF file starts with VER, not {}"
        elif keyword not in (*others, *_SHAPES, *_COEFFICIENTS):
            cause = "expected a keyword on a line of its own, but found {}; is a count too small?"
        elif keyword in self._seen:
            cause = "there is a second {} block"
        elif keyword in _SHAPES and not self._seen.isdisjoint(_COEFFICIENTS):
            cause = "{} must come before the coefficients"
        else:
            self._seen.add(keyword)
            return keyword
        raise line.error(line.first[0], cause)

    def _line(self, width: int, what: str) -> Lines:
        return _of_width(self.one(what), width, what)

    def _counts(self, width: int, what: str, *, limited: bool = True) -> list[int]:
        line = self._line(width, what)
        places = line.first[0] + np.arange(width)
        counts: list[int] = line.integers(places, 0, 2**62, "{} is not a count").tolist()
        if limited:
            self.source.require_dimension(max(counts), what, self.line)
        return counts

    def _read_weights(self, name: str) -> None:
        self._weights[name] = []
        for _ in range(self._counts(2, "the number of cones and of weights")[0]):
            (count,) = self._counts(1, "the number of a cone's weights")
            pieces = (_of_width(each, 1, "a weight") for each in self.take(count, "a weight"))
            weights = [weight for lines in pieces for weight in lines.numbers(lines.first).tolist()]
            self._weights[name].append(tuple(weights))

    def _read_cones(self, side: _Side) -> None:
        total, count = self._counts(2, f"the number of {side.noun}s and of cones")
        self.source.require_bytes(8 * total, f"a vector of {total:,} {side.noun}s", self.line)
        header, start = self.line, 0
        side.places = np.arange(total)
        made: dict[tuple[bytes, int], tuple[Cone, bool]] = {}
        for lines in self.take(count, f"the {count:,} cones do"):
            first = _of_width(lines, 2, "a cone and its size").first
            sizes = lines.integers(first + 1, 0, total, f"a size of {{}} does not fit in {total:,}")
            for place, size in zip(first.tolist(), sizes.tolist(), strict=True):
                if (key := (lines.words[place], size)) not in made:
                    try:
                        made[key] = self._cone(*key)
                    except InputError as error:
                        raise self.source.error(str(error), lines.word_lines[place]) from None
                cone, backwards = made[key]
                side.cones.append(cone)
                if backwards:
                    side.places[start : start + size] = side.places[start : start + size][::-1]
                start += size
        if start != total:
            raise self.source.error(f"the cones have {start:,} entries, not {total:,}", header)

    def _cone(self, word: bytes, size: int) -> tuple[Cone, bool]:
        weighted = _WEIGHTED.fullmatch(name := word.decode().upper())
        kind = kind_named(weighted[2] if weighted else name)
        weights: Weights = ()
        if weighted:
            if int(weighted[1]) >= len(listed := self._weights.get(weighted[2], [])):
                raise InputError(f"no weights have been given for {quoted(word)}")
            weights = listed[int(weighted[1])]
        return kind.make(size, weights) if kind.make else kind.cone(size), kind.backwards

    def _read_orders(self, side: _Side) -> None:
        (count,) = self._counts(1, f"the number of matrix {side.noun}s")
        orders = [side.orders]
        for lines in self.take(count, f"the {count:,} matrices' orders do"):
            first = _of_width(lines, 1, "a matrix's order").first
            orders.append(lines.integers(first, 1, 2**62, "{} cannot be a matrix's order"))
        side.orders = np.concatenate(orders)
        size = int((side.orders * (side.orders + 1.0) / 2).sum())
        self.source.require_dimension(size, "the number of entries in the matrices", self.line)
        self.source.require_bytes(8 * size, "a vector of these matrices", self.line)

    def _read_integers(self) -> None:
        (count,) = self._counts(1, "the number of integer variables")
        if count and not self._relax:
            raise self.source.error(INTEGERS, self.line)
        for lines in self.take(count, f"the {count:,} integer variables do"):
            self._columns.indices(_of_width(lines, 1, "a variable"), 0, "scalar")

    def _coefficients(self, lines: Lines, keyword: str) -> _Entries:
        """A line gives an index for each side that it has, any matrix's entry, and a value."""
        kinds = _COEFFICIENTS[keyword]
        indices = sum(kind is not None for kind in kinds)
        width = indices + 2 * ("matrix" in kinds) + 1
        last = _of_width(lines, width, f"a line of {keyword}").first + width - 1
        values, where = lines.numbers(last), []
        for side, kind, field in zip(
            (self._rows, self._columns), kinds, (0, indices - 1), strict=True
        ):
            if kind is None:
                where.append(np.zeros(len(lines), np.intp))
            elif kind == "scalar":
                where.append(1 + side.places[side.indices(lines, field, kind)])
            else:
                matrix = side.indices(lines, field, kind)
                within, values = _packed(lines, last, side.orders[matrix], values)
                where.append(1 + side.starts[matrix] + within)
        return _Entries(where[0], where[1], values, lines.word_lines[last])

    def finish(self) -> ConeProgram:
        if "OBJSENSE" not in self._seen:
            raise self.source.error("there is no OBJSENSE block")
        if self._seen.isdisjoint(("VAR", "PSDVAR")):
            raise self.source.error("there is no VAR or PSDVAR block")
        height, width = int(self._rows.starts[-1]), int(self._columns.starts[-1])
        self.source.require_dimension(max(height, width), "the number of rows or columns")
        rows, columns, values, lines = map(np.concatenate, zip(*self._entries, strict=True))
        order = np.lexsort((columns, rows))
        (repeats,) = ((np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)).nonzero()
        if len(repeats):
            earlier, later = lines[order[repeats[0] : repeats[0] + 2]]
            raise self.source.error(f"line {earlier} has already given this entry", later)
        c, b = np.zeros(width), np.zeros(height)
        c[columns[rows == 0] - 1] = values[rows == 0]
        b[rows[columns == 0] - 1] = -values[columns == 0]
        inner = (rows > 0) & (columns > 0)
        A = scipy.sparse.csr_array(
            (values[inner], (rows[inner] - 1, columns[inner] - 1)), (height, width)
        )
        return ConeProgram(
            c,
            A,
            b,
            self._columns.all_cones(),
            row_cones=self._rows.all_cones(),
            offset=self._offset,
            maximize=self._maximize,
        )


def _of_width(lines: Lines, width: int, what: str) -> Lines:
    words = "one word" if width == 1 else f"{width} words"
    lines.require(lines.first, lines.count == width, f"expected {what}, in {words}, at {{}}")
    return lines


def _packed(lines: Lines, last: Places, orders: Places, values: Array) -> tuple[Places, Array]:
    """The places and the values that matrices' entries have once they are packed."""
    i, j = (
        lines.integers(last - back, 0, orders - 1, "{} is outside its matrix") for back in (2, 1)
    )
    with np.errstate(over="ignore"):
        values = np.where(i == j, values, ROOT_TWO * values)
    lengths = np.fromiter(map(len, lines.words[last]), np.intp, len(last))
    (long,) = ((i != j) & (lengths > LONGEST_DOUBLE)).nonzero()
    values[long] = [packed(word) for word in lines.words[last[long]]]
    lines.require(last, np.isfinite(values), "{} is too large")
    row, column = np.maximum(i, j), np.minimum(i, j)
    return row * (row + 1) // 2 + column, values
