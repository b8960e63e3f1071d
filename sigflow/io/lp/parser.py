"""From the sections of an LP file to the model that MPS files fill too."""

import itertools
import re
from typing import Any

import numpy as np
import scipy.sparse

from sigflow.io.lines import Places, as_numbers
from sigflow.io.lp import statements
from sigflow.io.lp.scanning import NAME
from sigflow.io.lp.sections import Section, sections
from sigflow.io.lp.statements import Objective, Sides, Terms
from sigflow.io.lp.tokens import Lexer, Tokens
from sigflow.io.polyhedral.model import Bound, Entries, Model, Row
from sigflow.io.polyhedral.names import unused
from sigflow.io.source import INTEGERS, Source, quoted

_GLPK_CONSTANT = re.compile(rb"\\\* constant term = ([-+\d.e]{1,40}) \*\\")
_INDENT = re.compile(rb"\n[ \t]")
_UNSUPPORTED = {
    b"la": "lazy constraints",
    b"us": "user cuts",
    b"ge": "general constraints",
    b"pw": "piecewise linear objectives",
    b"so": "special ordered sets",
    b"se": "semi-continuous variables",
}
_OBJECTIVE = b""  # the name of row 0, which no other row can have
_NO_PLACES = np.zeros(0, np.intp)
_NO_SIDES = Sides(_NO_PLACES, np.zeros(0), np.zeros(0), _NO_PLACES)


def parse(source: Source, relax: bool) -> Model:
    parser = _Parser(source, relax)
    for section in sections(source):
        parser.read(section)
    return parser.finish()


class _Parser:
    _objective: Objective

    def __init__(self, source: Source, relax: bool) -> None:
        self._source, self._relax = source, relax
        self._lexer = Lexer(source)
        self._model = Model(objective=_OBJECTIVE)
        self._terms, self._rows = Terms(_NO_PLACES, _NO_PLACES, np.zeros(0)), _NO_SIDES
        self._last = Section("", b"", b"", 0, False)
        self._bounds = [_NO_SIDES]
        self._integers = {"general": _NO_PLACES, "binary": _NO_PLACES}

    def read(self, section: Section) -> None:
        if self._continues_list(section):
            section = section._replace(kind=self._last.kind, text=section.keyword + section.text)
        self._last = section
        if section.kind == "unsupported" and section.text.strip():
            what = f"{_UNSUPPORTED[section.keyword[:2].lower()]} ({section.keyword.decode()})"
            raise self._source.error(f"{what} are not supported", section.line)
        tokens = self._lexer.tokens(section.text, section.line)
        match section.kind:
            case "minimize" | "maximize" if self._model.maximize is None:
                self._model.maximize = section.kind == "maximize"
                self._objective = statements.objective(tokens)
            case "rows" if self._rows is _NO_SIDES:
                self._terms, self._rows = statements.rows(tokens)
            case "minimize" | "maximize" | "rows":
                cause = f"there is a second {quoted(section.keyword)} section"
                raise self._source.error(cause, section.line)
            case "bounds":
                self._bounds.append(statements.bounds(tokens))
            case "general" | "binary":
                self._read_integers(tokens, section.kind)

    def _continues_list(self, section: Section) -> bool:
        """In a list of integers, "gen" is a column if there is one, unless the margin says not."""
        if self._last.kind not in self._integers or section.keyword not in self._lexer.names:
            return False
        return section.is_indented or not _INDENT.search(self._last.text + section.text)

    def _read_integers(self, tokens: Tokens, kind: str) -> None:
        if len(tokens) and not self._relax:
            raise tokens.error(1, INTEGERS)
        places = np.arange(1, len(tokens) + 1)
        tokens.require(places, tokens.kinds[places] == NAME, "{} is not the name of a column")
        self._integers[kind] = np.append(self._integers[kind], tokens.words(places))

    def finish(self) -> Model:
        model, (linear, quadratic, constant) = self._model, self._objective
        bounds = Sides(*map(np.concatenate, zip(*self._bounds, strict=True)))
        # Not every name is a column: "free" and "inf" need not be.
        is_column = np.zeros(len(self._lexer.names), np.bool_)
        for used in (linear.second, *quadratic[:2], self._terms.second, *self._integers.values()):
            is_column[used] = True
        is_idle = ~is_column[bounds.subjects]
        is_column[bounds.subjects] = True
        column_of = is_column.cumsum() - 1
        names = itertools.compress(self._lexer.names, is_column.tolist())
        model.columns = dict(zip(names, itertools.count()))
        idle = column_of[bounds.subjects[is_idle]].tolist()
        model.first_named_in_bounds = dict(zip(idle, bounds.lines[is_idle].tolist(), strict=True))
        model.constant = constant + self._constant_in_comment()
        self._add_rows()

        width, terms = len(model.columns), self._terms
        rows, values = (
            np.append(linear.first, terms.first + 1),
            np.append(linear.values, terms.values),
        )
        columns = column_of[np.append(linear.second, terms.second)]
        model.sections["COLUMNS"] = [_summed(rows, columns, values, (len(model.rows), width))]
        if len(quadratic.values):
            i, j = np.sort(column_of[np.stack(quadratic[:2])], axis=0)
            values = np.where(i == j, 1.0, 0.5) * quadratic.values
            model.sections["QUADOBJ"] = [_summed(i, j, values, (width, width))]
        self._add_bounds(bounds, column_of)
        return model

    def _constant_in_comment(self) -> float:
        text = self._source.utf8()
        found = _GLPK_CONSTANT.search(text, 0, text.rfind(b"\\") + 1)
        if not found or not np.isfinite(constant := float(as_numbers([found[1]])[0])):
            return 0.0
        self._warn(f"the objective's constant, {constant:g}, is taken from GLPK's comment")
        return constant

    def _add_rows(self) -> None:
        model, (subjects, lower, upper, lines) = self._model, self._rows
        names = [self._lexer.labels[label] if label >= 0 else b"" for label in subjects.tolist()]
        if (subjects < 0).any():  # such a row is called after its place: c1, c2 and so on
            taken = set(map(bytes.decode, names))
            names = [name or unused(f"c{row}", taken).encode() for row, name in enumerate(names, 1)]
        for row, name in enumerate([_OBJECTIVE, *names]):
            if model.rows.setdefault(name, row) != row:
                cause = f"there is a second row named {quoted(name)}"
                raise self._source.error(cause, lines[row - 1])
        if model.rows.keys() & {b"bounds", b"Bounds", b"BOUNDS"}:
            self._warn("'Bounds:' names a row; to start the bounds, leave out the colon")
        is_less, rows = np.isnan(lower), np.arange(1, len(model.rows))
        model.row_kinds = [Row.N, *np.where(is_less, Row.L, Row.G).tolist()]
        model.sections["RHS"] = [Entries(rows, 0 * rows, np.where(is_less, upper, lower), lines)]
        model.sections["UPPER"] = [Entries(rows, 0 * rows, np.fmin(upper, np.inf), lines)]

    def _add_bounds(self, bounds: Sides, column_of: Places) -> None:
        columns, every = column_of[bounds.subjects], np.arange(len(self._model.columns))
        lower, upper = sides = np.full((2, len(every)), np.nan)
        for side, given in zip(sides, (bounds.lower, bounds.upper), strict=True):
            side[columns[~np.isnan(given)]] = given[~np.isnan(given)]  # the later one counts
        if len(crossed := np.flatnonzero(np.isnan(lower) & (upper < 0))):
            name = quoted(list(self._model.columns)[crossed[0]])
            self._warn(f"column {name} has a negative upper bound, but its lower bound is still 0")
        lower[np.isnan(lower)], upper[np.isnan(upper)] = 0.0, np.inf
        binary = column_of[self._integers["binary"]]
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        self._model.sections["BOUNDS"] = [
            Entries(np.full(len(every), kind), every, side, 0 * every)
            for kind, side in ((Bound.LO, lower), (Bound.UP, upper))
        ]

    def _warn(self, message: str) -> None:
        self._model.warnings.append(self._source.locate(message))


def _summed(rows: Places, columns: Places, values: Any, shape: tuple[int, int]) -> Entries:
    """A term that comes twice in a sum gets the sum of its coefficients."""
    keys = np.sort(rows * shape[1] + columns)
    if (keys[1:] != keys[:-1]).all():
        return Entries(rows, columns, values, 0 * rows)
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape)
    rows = np.arange(shape[0]).repeat(np.diff(matrix.indptr))
    return Entries(rows, matrix.indices.astype(np.intp), matrix.data, 0 * rows)
