"""What presolve did, step by step, and the way back (Andersen and Andersen, 1995).

Vectors list the ports: the columns and then the rows. A column's slope is its reduced cost, and a
row's is its multiplier. Undoing a step never widens the duality gap, so it serves any point, not
only a vertex. With a `weight` of 0 for the constants, the same steps restore a ray or a proof.
"""

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow.linalg.editable import NONE
from sigflow.nonlinearities.linear import clip

# The kinds of step, with their lines, the entries that they keep, and their numbers.
FIX = 0  # a column; its entries; its value and cost
LEAN = 1  # a row, and the column that it bounds or NONE for all; the row; its multiplier's sign
SOLVE = 2  # a column and a row that it must satisfy; the row; the bounds of the row and the column
PRICE = 3  # a column and the row that took over its cost; the column; the cost
MERGE = 4  # a column, and the one that absorbed it; their ratio as an entry; the bounds of both
TWIN = 5  # a row, and the one that absorbed it; their ratio as an entry; which bounds it gave

_CANCELLED = 1e-13


@kernel
def difference(first: float, second: float) -> float:
    """Exactly zero if the two differ only by rounding, so that signs can be trusted."""
    return 0.0 if abs(first - second) < _CANCELLED * abs(second) else first - second


@kernel
def ordered(first: float, second: float) -> tuple[float, float]:
    return (first, second) if first <= second else (second, first)


class Journal(Record):
    """Entries are listed from `size` on, and a step that `add` makes keeps those up to its end."""

    steps: Integers  # five for each: the kind, two lines, and the start and end of its entries
    numbers: Matrix
    count: int
    lines: Integers
    entries: Vector
    size: int

    def __init__(self, steps: int, entries: int) -> None:
        self.steps, self.numbers = np.empty(5 * steps, np.int64), np.empty((steps, 4))
        self.lines, self.entries = np.empty(entries, np.int64), np.empty(entries)

    def grow(self, steps: int, entries: int) -> bool:
        """Double whichever has less room than this. False if neither had."""
        lacks_steps = self.count + steps > len(self.numbers)
        lacks_entries = self.size + entries > len(self.lines)
        for name in ("steps", "numbers") * lacks_steps + ("lines", "entries") * lacks_entries:
            setattr(self, name, np.concatenate([getattr(self, name)] * 2))
        return lacks_steps or lacks_entries

    @kernel
    def add(self, kind: int, line: int, other: int, start: int, end: int) -> Vector:
        """Returns the step's numbers, for the caller to fill in."""
        steps, at = self.steps, 5 * self.count
        steps[at], steps[at + 1], steps[at + 2] = kind, line, other
        steps[at + 3], steps[at + 4] = start, end
        self.count, self.size = self.count + 1, max(self.size, end)
        numbers: Vector = self.numbers[self.count - 1]
        return numbers

    @kernel
    def _step(self, step: int) -> tuple[int, int, int, int, int]:
        steps, at = self.steps, 5 * step
        return steps[at], steps[at + 1], steps[at + 2], steps[at + 3], steps[at + 4]

    @kernel
    def _split(self, start: int, end: int, line: int, vector: Vector) -> tuple[float, float]:
        """The entry at this line, and the product of the other entries with the vector."""
        own = rest = 0.0
        for k in range(start, end):
            if self.lines[k] == line:
                own = self.entries[k]
            else:
                rest += self.entries[k] * vector[self.lines[k]]
        return own, rest

    @kernel
    def undo_values(self, x: Vector, weight: float) -> None:
        """Fill in the removed columns, which must be zero."""
        for step in range(self.count - 1, -1, -1):
            kind, j, other, start, end = self._step(step)
            numbers = self.numbers[step]
            if kind == FIX:
                x[j] = weight * numbers[0]
            elif kind in (SOLVE, MERGE):
                own, rest = self._split(start, end, j, x)
                rest = rest if kind == SOLVE else -x[other]
                low, high = ordered(
                    (weighed(numbers[0], weight) - rest) / own,
                    (weighed(numbers[1], weight) - rest) / own,
                )
                lower, upper = weighed(numbers[2], weight), weighed(numbers[3], weight)
                x[j] = clip(clip(x[j], low, high), lower, upper)
                if kind == MERGE:
                    x[other] -= own * x[j]

    @kernel
    def undo_slopes(self, slopes: Vector, bend: Vector, weight: float) -> None:
        """Fill in the removed ports, which must be zero. `bend` is P x."""
        lines, entries = self.lines, self.entries
        for step in range(self.count - 1, -1, -1):
            kind, line, other, start, end = self._step(step)
            numbers = self.numbers[step]
            if kind == FIX:
                priced = self._split(start, end, line, slopes)[1]
                slopes[line] = difference(weight * (numbers[1] + bend[line]), priced)
            elif kind == LEAN:  # the row takes over what the bounds that it implied have borne
                sign, borne = numbers[0], 0.0
                for k in range(start, end):
                    if other in (NONE, lines[k]):
                        borne = max(borne, sign * slopes[lines[k]] / entries[k])
                slopes[line] += sign * borne
                for k in range(start, end if borne else start):
                    slopes[lines[k]] = difference(slopes[lines[k]], sign * borne * entries[k])
            elif kind == PRICE:
                own, rest = self._split(start, end, other, slopes)
                slopes[line] = -own * slopes[other]
                slopes[other] += difference(weight * numbers[0], rest) / own
            elif kind == MERGE:
                slopes[line] = entries[start] * slopes[other]
            elif kind == TWIN and numbers[0 if slopes[other] > 0 else 1]:
                slopes[line], slopes[other] = slopes[other] / entries[start], 0.0

    @kernel
    def redo(self, x: Vector, slopes: Vector) -> None:
        """Carry a point's x and its rows' slopes the other way, into the ports that are kept."""
        for step in range(self.count):
            kind, line, other, start, end = self._step(step)
            if kind == PRICE:
                own, rest = self._split(start, end, other, slopes)
                slopes[other] -= (self.numbers[step, 0] - rest) / own
            elif kind == MERGE:
                x[other] += self.entries[start] * x[line]
            elif kind == TWIN:
                slopes[other] += self.entries[start] * slopes[line]


@kernel
def weighed(bound: float, weight: float) -> float:
    return weight * bound if abs(bound) < np.inf else bound
