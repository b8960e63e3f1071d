"""The two files of an export as they are built up: tables, state and code, within a limit."""

import re
import string
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import InputError
from sigflow._output import printable, replacing
from sigflow.export import library

_WIDTH = 100
_TYPES: dict[str, Any] = {"float": np.float32, "double": np.float64} | {
    f"{sign}int{bits}_t": np.dtype(f"{sign}int{bits}").type
    for sign in ("", "u")
    for bits in (8, 16, 32, 64)
}
_MATH = ("EXP", "FABS", "FLOOR", "FMOD", "LOG", "POW", "RINT", "SQRT", "TRUNC")
_STANDARD_HEADERS = {"complex", "ctype", "errno", "features", "float", "limits", "math", "stddef"}
_STANDARD_HEADERS |= {"stdint", "stdio", "stdlib", "string", "strings", "time"}
_CODE_BYTES = 40  # for each statement: more than GCC makes at -O2 for a Cortex-M4


class TooLarge(InputError):
    """The export would pass its `max_bytes`."""


class Exported(NamedTuple):
    """The files of an export, and the bytes that it needs. The size of its code is an estimate."""

    header: Path
    source: Path
    flash: int
    ram: int


class _Array(NamedTuple):
    ctype: str
    size: int | None  # None for a single number
    values: Any = None
    note: str = ""


class Source:
    """`real` and `index_t` are the C's own names for the type of a signal and of an index.

    Attributes:
        summary: What the export is, for the top of each file.
        constants: Lines for the header.
        definitions: Lines for the top of the source.
        entry: The declaration of the public function.
        functions: The code of the public functions.
    """

    def __init__(self, name: Any, dtype: Any, max_bytes: int) -> None:
        if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,39}", name):
            raise InputError(
                f"name must be a letter and then up to 39 letters, digits or underscores, "
                f"not {name!r:.60}"
            )
        if name.lower() in _STANDARD_HEADERS:
            raise InputError(f"name cannot be {name!r}, since {name}.h would hide C's own header")
        self.name, self.max_bytes, self.has_dtype = name, max_bytes, dtype is not None
        self.real = _as_real(dtype)
        self.summary = self.entry = ""
        self.constants: list[str] = []
        self.definitions: list[str] = []
        self.functions: list[str] = []
        self._tables: dict[str, _Array] = {}
        self._members: dict[str, _Array] = {}
        self._shared: dict[tuple[str, bytes], str] = {}
        self._index, self._bytes = "uint16_t", 0

    def bytes_of(self, ctype: str = "real") -> int:
        return int(np.dtype(self._numpy_type(ctype)).itemsize)

    def require(self, count: float, ctype: str = "real") -> None:
        """Refuse now if so many more numbers would pass the limit."""
        if (total := self._bytes + count * self.bytes_of(ctype)) > self.max_bytes:
            raise TooLarge(
                f"the export needs at least {total:,.0f} bytes, and max_bytes is {self.max_bytes:,}"
            )

    def table(self, name: str, values: Any, ctype: str = "real", *, shared: bool = False) -> str:
        """Add a constant array, and return its name: if `shared`, perhaps that of an equal one."""
        values = np.ravel(values)
        if ctype == "index_t" and values.max(initial=0) >= 2**16:
            self._index = "uint32_t"
        values = self._cast(values, "uint32_t" if ctype == "index_t" else ctype)
        if shared and (known := self._shared.setdefault((ctype, values.tobytes()), name)) != name:
            return known
        self._spend(len(values), ctype)
        self._tables[name] = _Array(ctype, len(values), values)
        return name

    def member(self, name: str, size: int | None, ctype: str = "real", note: str = "") -> str:
        """Add a member to the state, or lengthen the one of that name. Returns its expression."""
        known = self._members.get(name)
        if known is None or (size or 0) > (known.size or 0):
            self._spend((size or 1) - (known.size or 0 if known else 0), ctype)
            self._members[name] = _Array(ctype, size, note=note)
        return f"state->{name}"

    def number(self, value: float, ctype: str = "real") -> str:
        return self._literals(self._cast(np.array([value]), ctype))[0]

    def function(self, signature: str, body: Iterable[str]) -> None:
        lines = (_folded(line) if line else "" for line in body)
        self.functions.append("\n".join([signature, "{", *lines, "}"]))

    def save(self, folder: Path) -> Exported:
        public = "\n\n".join(self.functions)
        code = "\n\n".join([*library.needed_by(public), public])
        tables = sum(self._size(each) for each in self._tables.values())
        flash = tables + _CODE_BYTES * code.count(";")
        # With the widest members first there is no padding, except at the end.
        members = sorted(self._members.items(), key=lambda each: each[1].size is None)
        members.sort(key=lambda each: -self.bytes_of(each[1].ctype))
        widest = self.bytes_of(members[0][1].ctype)
        ram = -(-sum(self._size(each) for _, each in members) // widest) * widest
        self._bytes = 0
        self.require(flash + ram, "uint8_t")
        header = string.Template(library.read("frame.h")).substitute(
            {"name": self.name, "NAME": self.name.upper()},
            summary=self.summary,
            real=self.real,
            flash=flash,
            tables=tables,
            ram=ram,
            constants="\n".join(self.constants),
            members="\n".join(self._declared(*each) for each in members),
            entry=self.entry,
        )
        parts = [self._preamble(code), *map(self._written, self._tables), code]
        paths = folder / f"{self.name}.h", folder / f"{self.name}.c"
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(paths[0]) as first, replacing(paths[1]) as second:
            first.write(header.encode("ascii"))
            first.flush()  # so that a full disk leaves both files as they were
            second.write("\n\n".join(parts).encode("ascii") + b"\n")
        return Exported(*paths, flash, ram)

    def _preamble(self, code: str) -> str:
        used, suffix = library.words_in(code), "f" * (self.real == "float")
        lines = [f"/* {self.name}: {self.summary} See {self.name}.h. */", ""]
        lines += [f'#include "{self.name}.h"', "", "#include <math.h>", "#include <string.h>", ""]
        lines += [f"typedef {self.name}_real real;", f"typedef {self.name}_state state_t;"]
        lines += [f"typedef {self._index} index_t;", ""]
        lines += [f"#define {each} {each.lower()}{suffix}" for each in _MATH if each in used]
        if "EPSILON" in used:
            lines.append(f"#define EPSILON {self.number(np.finfo(_TYPES[self.real]).eps)}")
        return "\n".join(lines + self.definitions).rstrip()

    def _declared(self, name: str, array: _Array) -> str:
        ctype = f"{self.name}_real" if array.ctype == "real" else array.ctype
        length = "" if array.size is None else f"[{max(array.size, 1)}]"
        return f"    {ctype} {name}{length};" + (f" {comment(array.note)}" if array.note else "")

    def _written(self, name: str) -> str:
        table = self._tables[name]
        words = self._literals(table.values) or ["0"]
        opening = f"static const {table.ctype} {name}[{len(words)}] = {{"
        count = max((_WIDTH - 4) // (max(map(len, words)) + 2), 1)
        rows = [", ".join(words[k : k + count]) for k in range(0, len(words), count)]
        if len(rows) == 1 and len(opening + rows[0]) + 2 <= _WIDTH:
            return f"{opening}{rows[0]}}};"
        return opening + "\n    " + ",\n    ".join(rows) + "\n};"

    def _numpy_type(self, ctype: str) -> Any:
        return _TYPES[{"real": self.real, "index_t": self._index}.get(ctype, ctype)]

    def _size(self, array: _Array) -> int:
        return (array.size or 1) * self.bytes_of(array.ctype)

    def _spend(self, count: int, ctype: str) -> None:
        self.require(count, ctype)
        self._bytes += count * self.bytes_of(ctype)

    def _cast(self, values: Any, ctype: str) -> Any:
        with np.errstate(over="ignore"):
            cast = values.astype(self._numpy_type(ctype))
        if len(lost := values[np.isnan(values) | (np.isfinite(values) & ~np.isfinite(cast))]):
            raise InputError(f"the number {lost[0]:g} cannot be held in a {self.real}")
        return cast

    @staticmethod
    def _literals(values: Any) -> list[str]:
        """The shortest text that gives each number's bits."""
        suffix = "f" * (values.dtype == np.float32)
        words = map(str, values if suffix else values.tolist())
        return [word.replace("inf", "INFINITY") if "n" in word else word + suffix for word in words]


def comment(text: str) -> str:
    """A comment, in which no text can do more than be read."""
    plain = printable(text).replace("′", "'").encode("ascii", "backslashreplace").decode()
    return "/* " + re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain) + " */"


def identifier(text: str) -> str:
    """The letters and digits of a name, for the end of an identifier that is unique without it."""
    return "_".join(re.findall("[A-Za-z0-9]+", text))[:24].rstrip("_")


def call(function: str, *arguments: object) -> str:
    return f"{function}({', '.join(map(str, arguments))});"


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _folded(line: str) -> str:
    if line.lstrip().startswith("/*"):
        return f"    {line}"
    hanging = " " * (len(line) - len(line.lstrip()) + 8)
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(f"    {line}", _WIDTH, subsequent_indent=hanging, **options)


def _as_real(dtype: Any) -> str:
    try:
        return {"float64": "double", "float32": "float"}[np.dtype(dtype).name]
    except (TypeError, KeyError):
        raise InputError(
            f"dtype must be 'float64' or 'float32', not {dtype!r}; Graph.quantize gives integers"
        ) from None
