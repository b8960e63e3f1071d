"""The grammar of free-format MPS: which section a line is in, and what its words mean."""

import dataclasses
import itertools

import numpy as np

from sigflow.io.lines import Lines, Mask, Places, as_numbers, blocks_of_lines
from sigflow.io.mps.keywords import (
    BOUND_KINDS,
    QUADRATIC,
    REMARK_FIELDS,
    ROW_KINDS,
    SECTIONS,
    SEMI_CONTINUOUS,
    SENSES,
    UNSUPPORTED,
    WITH_ARGUMENT,
)
from sigflow.io.polyhedral.model import Bound, Entries, Model, Row
from sigflow.io.source import INTEGERS, Source, quoted

_FORMATS = "sigflow reads MPS, QPS, LP, CBF, SDPA and .mat"


def parse(source: Source, text: bytes, relax: bool) -> Model:
    parser = _Parser(source, relax, has_dollars=b"$" in text)
    for lines in blocks_of_lines(source, text):
        parser.read(lines[lines.margin != ord("*")])
    if not parser.section:
        raise source.error("the file is empty but for comments")
    if parser.section != "ENDATA":
        raise source.error("the file is cut short: it ends without ENDATA")
    for needed in ("ROWS", "COLUMNS"):
        if needed not in parser.model.sections:
            raise source.error(f"there is no {needed} section")
    return parser.model


class _Parser:
    def __init__(self, source: Source, relax: bool, has_dollars: bool) -> None:
        self.model = Model()
        self.section = ""
        self._source, self._relax, self._has_dollars = source, relax, has_dollars
        self._inside_markers = False
        self._set_name: bytes | None = None

    def read(self, lines: Lines) -> None:
        may_be_header = (lines.count == 1) | (lines.margin > ord(" "))
        may_be_header[:1] |= not self.section
        (candidates,) = may_be_header.nonzero()
        start = 0
        for index, word in zip(
            candidates.tolist(), lines.words[lines.first[candidates]], strict=True
        ):
            keyword = word.upper().decode()
            if keyword in SECTIONS and self._is_header(keyword, lines.count[index]):
                if index > start:
                    self._read_data(lines[start:index])
                self._begin(keyword, lines, index)
                start = index + 1
        if start < len(lines):
            self._read_data(lines[start:])

    def _is_header(self, keyword: str, word_count: int) -> bool:
        """Data may start in the margin, and a set or a column may be called RHS or NAME."""
        if keyword == "NAME":
            return self.section in ("", "OBJSENSE", "OBJNAME", "ENDATA")
        return word_count == 1 or (keyword in WITH_ARGUMENT and word_count not in (3, 5))

    def _begin(self, keyword: str, lines: Lines, index: int) -> None:
        place, seen = lines.first[index], self.model.sections
        keyword = "OBJSENSE" if keyword == "OBJSENS" else keyword
        if keyword in UNSUPPORTED:
            raise lines.error(place, f"{UNSUPPORTED[keyword]} ({keyword}) are not supported")
        if keyword == "QSECTION" and lines.line(index)[1:] not in ([], [self.model.objective]):
            raise lines.error(place, "quadratic constraints (QSECTION) are not supported")
        if self.section == "OBJSENSE" and self.model.maximize is None:
            raise lines.error(place, "OBJSENSE is not followed by MAX or MIN")
        # A quadratic term may follow the linear model, under a NAME and an ENDATA of its own.
        if keyword in seen and keyword not in ("NAME", "ENDATA"):
            raise lines.error(place, f"there is a second {keyword} section")
        if keyword in QUADRATIC and any(name in seen for name in QUADRATIC):
            raise lines.error(place, "there is a second quadratic objective")
        seen[keyword] = []
        self.section, self._set_name = keyword, None
        if keyword in ("OBJSENSE", "OBJNAME") and lines.count[index] > 1:
            self._read_option(lines, place + 1)

    def _read_data(self, lines: Lines) -> None:
        if self._has_dollars:
            lines = self._without_remarks(lines)
        match self.section:
            case "ROWS":
                self._read_rows(lines)
            case "COLUMNS":
                self._read_columns(lines)
            case "RHS" | "RANGES":
                self._read_sides(lines)
            case "BOUNDS":
                self._read_bounds(lines)
            case "QUADOBJ" | "QMATRIX" | "QSECTION":
                self._read_quadratic(lines)
            case "OBJSENSE" | "OBJNAME":
                self._require_shape(lines, lines.count == 1, "one word")
                for place in lines.first:
                    self._read_option(lines, place)
            case "NAME" if len(lines) == 1 and lines.count[0] == 1:
                pass  # the name, on a line of its own
            case "ENDATA":
                pass  # notes may follow the model
            case _:
                cause = "expected an MPS section such as NAME or ROWS, but found {}"
                raise lines.error(lines.first[0], f"{cause}; {_FORMATS}")

    def _without_remarks(self, lines: Lines) -> Lines:
        """A $ starts a remark where the line could end, unless it starts a name that is known."""
        known = self.model.columns if self.section in ("BOUNDS", *QUADRATIC) else self.model.rows
        count = lines.count.copy()
        for field in reversed(REMARK_FIELDS.get(self.section, ())):
            (long,) = (count > field).nonzero()
            words = lines.words[lines.first[long] + field]
            is_remark = [word[:1] == b"$" and word not in known for word in words]
            count[long[is_remark]] = field
        return dataclasses.replace(lines, count=count)

    def _read_option(self, lines: Lines, place: int) -> None:
        word = lines.words[place]
        if self.section == "OBJNAME":
            self.model.objective = word
        elif word.upper() in SENSES and self.model.maximize is None:
            self.model.maximize = SENSES[word.upper()]
        else:
            raise lines.error(place, "OBJSENSE takes one MAX or MIN, not {}")

    def _read_rows(self, lines: Lines) -> None:
        self._require_shape(lines, lines.count == 2, "a kind and a name")
        kinds = lines.indices(lines.first, ROW_KINDS, "{} is not a kind of row: N, L, G or E")
        model, places = self.model, lines.first + 1
        names, before = lines.words[places].tolist(), len(model.rows)
        numbers = list(map(model.rows.setdefault, names, itertools.count(before)))
        if len(model.rows) < before + len(names):
            is_new = np.arange(before, before + len(names)) == numbers
            lines.require(places, is_new, "there is a second row named {}")
        model.row_kinds += kinds.tolist()
        if model.objective is None and Row.N in kinds:
            model.objective = names[kinds.argmin()]

    def _read_columns(self, lines: Lines) -> None:
        self._require_shape(
            lines, (lines.count == 3) | (lines.count == 5), "a column, then rows and values"
        )
        lines, marked = self._without_markers(lines)
        names, known = lines.words[lines.first], self.model.columns
        changes = np.ones(len(names), np.bool_)
        changes[1:] = names[1:] != names[:-1]
        runs = np.array([known.setdefault(name, len(known)) for name in names[changes]], np.intp)
        columns = runs[changes.cumsum() - 1]
        if marked is not None:
            self.model.marked_columns.append(columns[marked])
        self._add_pairs(lines, lines.first + 1, columns, self.model.rows)

    def _without_markers(self, lines: Lines) -> tuple[Lines, Mask | None]:
        """The other lines, and which of them lie between integer markers."""
        labels = lines.words[lines.first + 1].tolist()
        spellings = {b"'MARKER'", b"'marker'", b"'Marker'", b'"MARKER"', b"MARKER"}
        spellings = {word for word in spellings if word not in self.model.rows}
        if spellings.isdisjoint(labels):
            return lines, np.ones(len(lines), np.bool_) if self._inside_markers else None
        is_marker = np.array([label in spellings for label in labels])
        states = [self._inside_markers]
        for place in lines.first[is_marker] + 2:
            kind = lines.words[place].strip(b"'\"").upper()
            if kind not in (b"INTORG", b"INTEND"):
                raise lines.error(place, "the marker {} is not supported")
            if kind == b"INTORG" and not self._relax:
                raise lines.error(place, INTEGERS)
            states.append(kind == b"INTORG")
        self._inside_markers = states[-1]
        return lines[~is_marker], np.array(states)[is_marker.cumsum()][~is_marker]

    def _read_sides(self, lines: Lines) -> None:
        self._require_shape(lines, (lines.count >= 2) & (lines.count <= 5), "rows and values")
        self._notice_sets(lines, lines.first[lines.count % 2 == 1])
        start, column = lines.first + lines.count % 2, np.zeros(len(lines), np.intp)
        self._add_pairs(lines, start, column, self.model.rows)

    def _read_quadratic(self, lines: Lines) -> None:
        self._require_shape(
            lines, (lines.count == 3) | (lines.count == 5), "two columns and a value"
        )
        seconds = np.append(lines.first + 1, lines.first[lines.count == 5] + 3)
        self._columns(lines, np.sort(np.append(lines.first, seconds)))
        self._add_pairs(
            lines, lines.first + 1, self._columns(lines, lines.first), self.model.columns
        )

    def _columns(self, lines: Lines, places: Places) -> Places:
        """Look columns up. Pyomo leaves out of COLUMNS one that has no linear term."""
        known, names = self.model.columns, lines.words[places].tolist()
        return np.array([known.setdefault(name, len(known)) for name in names], np.intp)

    def _add_pairs(
        self, lines: Lines, start: Places, columns: Places, known: dict[bytes, int]
    ) -> None:
        """Record the one or two pairs of a name and a value that each line has from `start`."""
        pairs = lines.count // 2
        places = start.repeat(pairs)
        places[1:] += 2 * (places[1:] == places[:-1])
        rows = lines.indices(places, known, "row {} is not in ROWS")
        values = lines.numbers(places + 1, infinite=self.section in ("RHS", "RANGES"))
        entries = Entries(rows, columns.repeat(pairs), values, lines.word_lines[places])
        self.model.sections[self.section].append(entries)

    def _read_bounds(self, lines: Lines) -> None:
        first, count = lines.first, lines.count
        self._require_shape(lines, (count >= 2) & (count <= 4), "a kind, a column and a value")
        kinds = lines.indices(first, BOUND_KINDS, "{} is not a kind of bound")
        lines.require(
            first, kinds != SEMI_CONTINUOUS, "semi-continuous variables ({}) are not supported"
        )
        if not self._relax:
            lines.require(first, (kinds < Bound.LI) | (kinds > Bound.BV), INTEGERS)
        valued = self._have_values(lines, kinds)
        lines.require(first, count - valued >= 2, "a bound of kind {} needs a column and a value")
        named = count - valued == 3
        values = np.zeros(len(lines))
        values[valued] = lines.numbers((first + count - 1)[valued], infinite=True)
        self._notice_sets(lines, first[named] + 1)
        places, declared = first + 1 + named, len(self.model.columns)
        columns = self._columns(lines, places)
        self.model.first_named_in_bounds |= dict(
            zip(
                columns[columns >= declared],
                lines.word_lines[places[columns >= declared]],
                strict=True,
            )
        )
        entries = Entries(kinds, columns, values, lines.word_lines[places])
        self.model.sections["BOUNDS"].append(entries)

    def _have_values(self, lines: Lines, kinds: Places) -> Mask:
        """A bound such as BV needs no value but may have one, and the set's name is optional."""
        valued: Mask = (kinds <= Bound.UI) | (lines.count == 4)
        for index in (~valued & (lines.count == 3)).nonzero()[0]:
            last = lines.words[lines.first[index] + 2]
            valued[index] = last not in self.model.columns and not np.isnan(as_numbers([last])[0])
        return valued

    def _notice_sets(self, lines: Lines, places: Places) -> None:
        """A section may hold several named sets of values. They are merged, as HiGHS does."""
        names = lines.words[places].tolist()
        if not names or self.section in self.model.merged:
            return
        first = self._set_name = self._set_name or names[0]
        if names.count(first) < len(names):
            other = next(index for index, name in enumerate(names) if name != first)
            message = (
                f"{self.section} has more than one set, {quoted(first)} and "
                f"{quoted(names[other])}; they are merged, and of two values the earlier counts"
            )
            self.model.merged.add(self.section)
            self.model.warnings.append(
                self._source.locate(message, lines.word_lines[places[other]])
            )

    def _require_shape(self, lines: Lines, sound: Mask, expected: str) -> None:
        if sound.all():
            return
        index = int(sound.argmin())
        if index:  # an earlier line may have a fault of another kind
            self._read_data(lines[:index])
        words = lines.line(index)
        cause = f"a line of {self.section} needs {expected}, but this has {len(words)} words"
        if len(words) == 1:
            cause = f"{{}} is neither a known section nor a whole line of {self.section}"
        raise lines.error(lines.first[index], cause)
