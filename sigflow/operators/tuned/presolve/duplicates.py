"""Rows or columns that are multiples of one another. Sorting by a fingerprint makes them meet."""

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.operators.tuned.presolve.draft import Draft
from sigflow.operators.tuned.presolve.journal import MERGE, TWIN, difference, ordered
from sigflow.operators.tuned.presolve.rules import VIOLATED, Rules

SEARCHES = 3  # at most
_ALIKE = 1e-10
_MOST_RATIO = 1e6


def remove_duplicates(rules: Rules) -> int:
    """Returns how many lines went."""
    draft = rules.draft
    lines = (draft.matrix.lengths * ~rules.is_curved).nonzero()[0]
    prints = np.empty(len(lines))
    _fingerprints(draft, lines, prints)
    order = prints.argsort()
    rules.searches.append((lines[order], prints[order]))
    return compare_neighbours(rules, *rules.searches[-1], np.zeros(len(draft.lower)))


@kernel
def _fingerprints(draft: Draft, lines: Integers, prints: Vector) -> None:
    """The ratio of two sums with scrambled weights, which no multiple of a line changes."""
    for k in range(len(lines)):
        start, end = draft.listed(lines[k])
        above = below = 0.0
        for entry in range(start, end):
            bits = (draft.journal.lines[entry] + 1) * 0x2545F4914F6CDD1D
            bits = (bits ^ (bits >> 29)) * 0x2545F4914F6CDD1D
            above += draft.journal.entries[entry] * ((bits >> 36) & 0xFFFFFFF)
            below += draft.journal.entries[entry] * ((bits >> 8) & 0xFFFFFFF)
        prints[k] = above / below


@kernel
def compare_neighbours(rules: Rules, lines: Integers, prints: Vector, work: Vector) -> int:
    draft, removed, survivor = rules.draft, 0, 0
    for k in range(1, len(lines)):
        one, other = lines[k], lines[survivor]
        if abs(prints[k] - prints[survivor]) <= _ALIKE * abs(prints[k]) and draft.has_room():
            ratio = _ratio(draft, one, other, work)
            # The later line goes if it can, so that the outcome does not hang on the sort.
            one, other, ratio = (one, other, ratio) if one > other else (other, one, 1 / ratio)
            for _ in range(2 if 1 / _MOST_RATIO < abs(ratio) < _MOST_RATIO else 0):
                if not rules.is_pinned[one] and one < draft.columns:
                    _absorb_column(draft, one, other, ratio)
                elif not rules.is_pinned[one]:
                    _absorb_row(rules, one, other, ratio)
                if rules.is_infeasible:
                    return removed
                if not draft.is_kept[one]:
                    removed += 1
                    break
                one, other, ratio = other, one, 1 / ratio
        survivor = k if draft.is_kept[lines[k]] else survivor
    return removed


@kernel
def _ratio(draft: Draft, line: int, other: int, work: Vector) -> float:
    """The multiple of `other` that `line` is, or 0. `work` is zero before and after."""
    lines, entries, lengths = draft.journal.lines, draft.journal.entries, draft.matrix.lengths
    if not 0 < lengths[line] == lengths[other]:
        return 0.0
    start, end = draft.listed(line)
    for k in range(start, end):
        work[lines[k]] = entries[k]
    draft.listed(other)
    ratio = work[lines[start]] / entries[start]
    for k in range(start, end):
        if difference(work[lines[k]], ratio * entries[k]):
            ratio = 0.0
            break
    draft.listed(line)
    for k in range(start, end):
        work[lines[k]] = 0.0
    return float(ratio)


@kernel
def _note(draft: Draft, kind: int, line: int, other: int, ratio: float) -> Vector:
    journal = draft.journal
    journal.lines[journal.size], journal.entries[journal.size] = line, ratio
    return journal.add(kind, line, other, journal.size, journal.size + 1)


@kernel
def _absorb_column(draft: Draft, j: int, other: int, ratio: float) -> None:
    """Merge the two if their costs are in the same ratio, or else fix j if it is dominated."""
    lower, upper = draft.lower, draft.upper
    excess = difference(draft.cost[j], ratio * draft.cost[other])
    if excess:
        bound = lower[j] if excess > 0 else upper[j]
        limit = upper[other] if excess * ratio > 0 else lower[other]
        if abs(limit) == np.inf and abs(bound) < np.inf:
            draft.fix(j, bound)
        return
    numbers = _note(draft, MERGE, j, other, ratio)
    numbers[0], numbers[1], numbers[2], numbers[3] = (
        -lower[other],
        -upper[other],
        lower[j],
        upper[j],
    )
    low, high = ordered(ratio * lower[j], ratio * upper[j])
    lower[other], upper[other] = difference(lower[other], -low), difference(upper[other], -high)
    draft.drop(j)
    draft.touch(other)


@kernel
def _absorb_row(rules: Rules, row: int, other: int, ratio: float) -> None:
    draft = rules.draft
    low, high = ordered(draft.lower[row] / ratio, draft.upper[row] / ratio)
    terms = draft.shifts[other] = draft.shifts[other] + draft.shifts[row] / abs(ratio)
    for sign, own, bound in ((1.0, low, draft.upper[other]), (-1.0, high, draft.lower[other])):
        if sign * (own - bound) > VIOLATED * (terms + abs(own)):
            rules.is_infeasible, rules.witness[row], rules.witness[other] = (
                True,
                sign / ratio,
                -sign,
            )
            return
    numbers = _note(draft, TWIN, row, other, ratio)
    numbers[0], numbers[1] = draft.tighten(other, 1.0, low), draft.tighten(other, -1.0, high)
    draft.drop(row)
