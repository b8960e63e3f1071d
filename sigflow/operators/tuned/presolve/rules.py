"""The reductions of one row or one column, applied until none is left."""

import numpy as np

from sigflow._jit import Flags, Integers, Record, Vector, kernel
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.editable import NONE
from sigflow.nonlinearities.linear import clip
from sigflow.operators.tuned.presolve.draft import Draft
from sigflow.operators.tuned.presolve.journal import LEAN, difference, ordered

VIOLATED = 1e-7  # of a row's terms; less is taken for the rounding of the data
_TIGHT = 1e-13  # likewise
_STABLE = 1e-2  # the least share of its row's largest entry that a pivot may have
_HUGE = 1e9  # a bound that may only stand for none
_SLICE = 10**7  # entries visited between checkpoints
_PASSES = 40  # over the entries, at most


class Rules(Record):
    """What is known of a row holds while the row is not stale.

    Attributes:
        is_pinned: The lines that must be kept.
        is_curved: The columns with a quadratic term, which can only be fixed.
        least, most: For each row, the finite terms of its least and its greatest value.
        open_below, open_above: How many of those terms are infinite.
        is_infeasible, is_unbounded: Whether `witness` holds the slopes of a proof, or a ray.
    """

    draft: Draft
    is_pinned: Flags
    is_curved: Flags
    least: Vector
    most: Vector
    terms: Vector
    largest: Vector
    open_below: Integers
    open_above: Integers
    budget: int
    witness: Vector
    is_infeasible: bool
    is_unbounded: bool

    def __init__(self, draft: Draft, is_pinned: Flags, is_curved: Flags) -> None:
        self.draft, self.is_pinned, self.is_curved = draft, is_pinned, is_curved
        self.least, self.most, self.terms, self.largest, self.witness = np.zeros(
            (5, len(is_pinned))
        )
        self.open_below, self.open_above = np.empty((2, len(is_pinned)), np.int64)
        self.searches: list[tuple[Integers, Vector]] = []  # for duplicates: the lines in order
        self.budget = _PASSES * (draft.matrix.size + len(is_pinned))

    @kernel
    def has_witness(self) -> bool:
        return self.is_infeasible or self.is_unbounded

    def run(self) -> bool:
        """Apply the rules until none is left. False if presolve must end here."""
        draft = self.draft
        while True:
            is_open = self.sweep(end := draft.work + _SLICE)
            has_grown = draft.journal.grow(
                len(self.witness) // 4 + 8, 5 * len(self.witness) // 4 + 8
            )
            if is_open and draft.work < end:
                return True
            if self.has_witness() or not (is_open or has_grown):
                return False
            checkpoint()

    @kernel
    def sweep(self, end: int) -> bool:
        """Go round the stale lines, rows first, until the work has passed `end`."""
        draft, size, before = self.draft, len(self.witness), -1
        while before < draft.work < end:
            before, cursor = draft.work, 0
            while cursor < size or draft.urgent_count:
                if draft.urgent_count:
                    draft.urgent_count -= 1
                    line = draft.urgent[draft.urgent_count]
                    draft.is_urgent[line] = False
                else:
                    line = cursor + draft.columns
                    line, cursor = line if line < size else line - size, cursor + 1
                if not (draft.is_stale[line] and draft.is_kept[line]):
                    continue
                if draft.work > self.budget or not draft.has_room():
                    return False
                draft.is_stale[line] = False
                if line >= draft.columns:
                    self._examine_row(line)
                elif not self.is_pinned[line]:
                    self._examine_column(line)
                if self.has_witness():
                    return False
        return True

    @kernel
    def _examine_row(self, row: int) -> None:
        draft, (start, end) = self.draft, self.draft.listed(row)
        lines, entries = draft.journal.lines, draft.journal.entries
        least = most = largest = 0.0
        below = above = 0
        low_terms = high_terms = draft.shifts[row]
        for k in range(start, end):
            j, entry = lines[k], entries[k]
            low, high = ordered(entry * draft.lower[j], entry * draft.upper[j])
            if low == -np.inf:
                below += 1
            else:
                least, low_terms = least + low, low_terms + abs(low)
            if high == np.inf:
                above += 1
            else:
                most, high_terms = most + high, high_terms + abs(high)
            largest = max(largest, abs(entry))
            if not draft.is_stale[j]:
                draft.touch(j)
        self.least[row], self.most[row], self.largest[row] = least, most, largest
        self.open_below[row], self.open_above[row] = below, above
        self.terms[row] = low_terms + high_terms
        least, most = -np.inf if below else least, np.inf if above else most
        lower, upper = draft.lower[row], draft.upper[row]
        if max(least - upper - VIOLATED * low_terms, lower - most - VIOLATED * high_terms) > _TIGHT:
            self.is_infeasible, self.witness[row] = True, -1.0 if least > upper else 1.0
            for k in range(start, end):
                self.witness[lines[k]] = -self.witness[row] * entries[k]
        elif self.is_pinned[row]:
            return
        elif least >= lower - _TIGHT * low_terms and most <= upper + _TIGHT * high_terms:
            draft.drop(row)
        elif least >= upper - _TIGHT * low_terms or most <= lower + _TIGHT * high_terms:
            self._force(row, start, end, -1.0 if least >= upper - _TIGHT * low_terms else 1.0)
        elif end - start == 1:
            self._bound(row, start, end, start, lower, upper)
            draft.drop(row)
        elif end - start == 2 and lower == upper:
            self._substitute_pair(row, start)

    @kernel
    def _force(self, row: int, start: int, end: int, sign: float) -> None:
        """The row can be met only with each of its columns on a bound."""
        draft, journal = self.draft, self.draft.journal
        journal.add(LEAN, row, NONE, start, end)[0] = sign
        draft.drop(row)
        for k in range(start, end):
            j = journal.lines[k]
            bound = draft.upper[j] if sign * journal.entries[k] > 0 else draft.lower[j]
            draft.lower[j] = draft.upper[j] = bound
            draft.touch_around(j)

    @kernel
    def _bound(self, row: int, start: int, end: int, k: int, least: float, most: float) -> None:
        """Give a column the bounds that keep its term, listed at k, within these."""
        journal = self.draft.journal
        j, entry = journal.lines[k], journal.entries[k]
        for sign, term in ((1.0, least), (-1.0, most)):
            if self.draft.tighten(j, sign * np.sign(entry), term / entry):
                journal.add(LEAN, row, j, start, end)[0] = sign

    @kernel
    def _substitute_pair(self, row: int, start: int) -> None:
        """In an equality of two columns, the shorter hands its bounds to the other and goes."""
        draft, journal, gone, shortest = self.draft, self.draft.journal, NONE, np.inf
        for k in range(start, start + 2):
            j, is_stable = (
                journal.lines[k],
                abs(journal.entries[k]) >= _STABLE**2 * self.largest[row],
            )
            can_go = is_stable and not (self.is_pinned[j] or self.is_curved[j])
            if can_go and draft.matrix.lengths[j] < shortest:
                gone, shortest = k, draft.matrix.lengths[j]
        if gone != NONE:
            j, pivot, side = journal.lines[gone], journal.entries[gone], draft.lower[row]
            low, high = ordered(pivot * draft.lower[j], pivot * draft.upper[j])
            least, most = difference(side, high), difference(side, low)
            self._bound(row, start, start + 2, 2 * start + 1 - gone, least, most)
            draft.eliminate(j, row, pivot, -np.inf, np.inf)

    @kernel
    def _examine_column(self, j: int) -> None:
        draft = self.draft
        lower, upper, cost = draft.lower[j], draft.upper[j], draft.cost[j]
        if lower == upper:
            draft.fix(j, lower)
        if lower == upper or self.is_curved[j]:
            return
        (start, end), journal = draft.listed(j), draft.journal
        can_fall = can_rise = True  # whether no row minds
        for k in range(start, end):
            row, entry = journal.lines[k], journal.entries[k]
            low, high = ordered(draft.lower[row] / entry, draft.upper[row] / entry)
            can_fall, can_rise = can_fall and low == -np.inf, can_rise and high == np.inf
        if start == end and cost == 0:
            draft.fix(j, clip(0.0, lower, upper))
        elif (can_fall and cost >= 0) or (can_rise and cost <= 0):
            sign = -1.0 if can_fall and cost >= 0 else 1.0
            self._follow(j, sign, lower if sign < 0 else upper)
        else:
            self._substitute(j, start, end)

    @kernel
    def _follow(self, j: int, sign: float, bound: float) -> None:
        """Nothing is lost as a dominated column moves in the direction `sign`, towards `bound`."""
        draft, matrix = self.draft, self.draft.matrix
        if abs(bound) < (np.inf if draft.cost[j] else _HUGE):
            draft.fix(j, bound)
        elif draft.cost[j]:
            self.is_unbounded, self.witness[j] = True, sign
        elif abs(bound) == np.inf:  # it can satisfy each of its rows, whatever the others do
            while matrix.lengths[j] and draft.has_room():
                row = matrix.across[matrix.starts[j]]
                if self.is_pinned[row]:
                    return
                draft.note_solve(j, row, draft.lower[j], draft.upper[j])
                draft.drop(row)

    @kernel
    def _substitute(self, j: int, start: int, end: int) -> None:
        """Eliminate a singleton; or a column whose bounds the rows imply, if that adds no entry."""
        draft, journal, length = self.draft, self.draft.journal, end - start
        lower, upper, best, shortest = draft.lower[j], draft.upper[j], NONE, np.inf
        for k in range(start, end):
            row, entry = journal.lines[k], journal.entries[k]
            if draft.is_stale[row]:
                continue
            low, high = self._implied(j, row, entry)
            lower, upper = -np.inf if low >= lower else lower, np.inf if high <= upper else upper
            size, is_equality = draft.matrix.lengths[row], draft.lower[row] == draft.upper[row]
            is_cheap = (length - 1) * (size - 1) < length + size and not self.is_pinned[row]
            is_stable = abs(entry) >= _STABLE * self.largest[row]
            if size < shortest and is_stable and (length == 1 or (is_equality and is_cheap)):
                best, shortest = k, size
        if best == NONE or (length > 1 and (lower > -np.inf or upper < np.inf)):
            return
        row, pivot, cost = journal.lines[best], journal.entries[best], draft.cost[j]
        if cost and draft.lower[row] < draft.upper[row]:
            side = draft.lower[row] if cost * pivot > 0 else draft.upper[row]
            if abs(lower if cost > 0 else upper) < np.inf or abs(side) == np.inf:
                return
            draft.lower[row] = draft.upper[row] = side  # only the row can bear the cost
        draft.eliminate(j, row, pivot, lower, upper)

    @kernel
    def _implied(self, j: int, row: int, entry: float) -> tuple[float, float]:
        """The bounds on x[j] that follow from a row and from its other columns' bounds."""
        draft = self.draft
        low, high = ordered(entry * draft.lower[j], entry * draft.upper[j])
        if self.terms[row] > _HUGE * self.largest[row]:  # the sums have lost their digits
            return -np.inf, np.inf
        least = _without(self.least[row], self.open_below[row], low, -np.inf)
        most = _without(self.most[row], self.open_above[row], high, np.inf)
        return ordered(
            difference(draft.lower[row], most) / entry, difference(draft.upper[row], least) / entry
        )


@kernel
def _without(total: float, infinite_terms: int, term: float, infinity: float) -> float:
    """A sum less one of its terms."""
    if term == infinity:
        return total if infinite_terms == 1 else infinity
    return infinity if infinite_terms else difference(total, term)
