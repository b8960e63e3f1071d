"""What an MPS or LP file says, in the terms of MPS's sections, before it is put together."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sigflow._inputs import Array
from sigflow.io.lines import Places

SPACE_IN_NAME = "\0"  # no text file holds this, and it does not part words
UPPER_HALF = "~upper"  # ends the name of the second of two rows that stand for one range


class Row(IntEnum):
    N = 0
    L = 1
    G = 2
    E = 3


class Bound(IntEnum):
    """The kinds up to UI take a value, and those from LI to BV make a column integer."""

    LO = 0
    UP = 1
    FX = 2
    LI = 3
    UI = 4
    BV = 5
    FR = 6
    MI = 7
    PL = 8


class Entries(NamedTuple):
    """Values in file order, each with two indices and its line."""

    rows: Places
    columns: Places
    values: Array
    lines: Places


_NONE = Entries(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0, np.intp))


@dataclass
class Model:
    """Rows count the N rows too. In the entries of BOUNDS, `rows` holds each kind of bound.

    One section is not MPS's. UPPER gives the upper side of a G row as it stands, since a range
    added to the lower side would be rounded.
    """

    rows: dict[bytes, int] = field(default_factory=dict)
    row_kinds: list[int] = field(default_factory=list)
    columns: dict[bytes, int] = field(default_factory=dict)
    marked_columns: list[Places] = field(default_factory=list)
    first_named_in_bounds: dict[int, int] = field(default_factory=dict)  # a column, and its line
    sections: dict[str, list[Entries]] = field(default_factory=dict)
    merged: set[str] = field(default_factory=set)
    objective: bytes | None = None
    maximize: bool | None = None
    constant: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def take(self, section: str) -> Entries:
        """All the entries of a section, which the model then forgets. The last one prevails."""
        parts = self.sections.pop(section, None) or [_NONE]
        order = -1 if section in self.merged else 1
        return Entries._make(np.concatenate(each)[::order] for each in zip(*parts, strict=True))
