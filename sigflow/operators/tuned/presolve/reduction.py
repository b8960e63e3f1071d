"""A form as presolve leaves it, and the way from its points to the original's."""

import dataclasses
from typing import Any

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.maps import DenseMatrix, SparseMatrix, as_map, as_stored
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate, Proposer, Reloader
from sigflow.operators.tuned.presolve.draft import Draft
from sigflow.operators.tuned.presolve.duplicates import SEARCHES, remove_duplicates
from sigflow.operators.tuned.presolve.restoring import Restoring
from sigflow.operators.tuned.presolve.rules import Rules
from sigflow.operators.tuned.presolve.screen import promising_matrix
from sigflow.problems.async_form import AsyncForm

_WORTHWHILE = 0.005  # the share of the lines or of the entries that repays the way back
_KEPT = 50_000  # entries and lines, up to which the draft is kept for later solves
_FRUITFUL = 0.01  # the share of the lines that a search must remove to earn another


@dataclasses.dataclass
class Presolve:
    """This class removes nothing, though it may have come upon a certificate on the way."""

    reduced: AsyncForm
    rays: tuple[Vector, ...] = ()
    proofs: tuple[Vector, ...] = ()

    @property
    def is_idle(self) -> bool:
        return type(self) is Presolve

    def reduce(self, point: Estimate) -> Estimate:
        return point

    def restored(self, estimate: Estimate) -> Estimate:
        if not (self.rays or self.proofs):
            return estimate
        x, y, rays, proofs = estimate
        return Estimate(x, y, [*self.rays, *rays], [*self.proofs, *proofs])

    def restoring(self, propose: Proposer) -> Proposer | None:
        """A proposer for the original form, given one for the reduced, if there can be one."""
        return propose

    def reloading(self, reloader: Reloader) -> Reloader | None:
        """The same for a reloader, if there can be one."""
        return reloader if self.is_idle else None


class Reduction(Presolve):
    def __init__(
        self, form: AsyncForm, whole: SparseMatrix, rules: Rules, earlier: Presolve | None
    ) -> None:
        box, draft = form.ports(), rules.draft
        self._first = (
            (whole, rules)
            if whole.size + len(draft.cost) <= _KEPT and form.quadratic is None
            else None
        )
        assert isinstance(box, Box)
        self.is_kept, kept = draft.is_kept.copy(), draft.is_kept.nonzero()[0]
        columns = int(kept.searchsorted(draft.columns))
        self._matrix: SparseMatrix = draft.kept_matrix(kept, columns)
        P: Any = None if form.quadratic is None else as_stored(form.quadratic)
        row_costs = box.cost[draft.columns :]
        self._way_back = way_back = Restoring(draft, kept, self._matrix, P, row_costs)
        lower, upper, cost = way_back.lower, way_back.upper, way_back.cost.copy()
        if P is not None:  # the fixed variables' share of the gradient
            fixed = way_back.restored(np.zeros(columns), np.zeros(len(kept) - columns), 1.0)[0]
            cost[:columns] += P.times(np.where(draft.is_kept[: P.rows], 0.0, fixed))[kept[:columns]]
        cost[columns:] = 0.0
        B: Any = self._matrix
        if isinstance(earlier, Reduction) and earlier._is_like(self):
            B, P = earlier.reduced.B, earlier.reduced.quadratic
        else:
            if isinstance(as_map(form.B), DenseMatrix) and 4 * B.size > B.rows * B.columns:
                B = DenseMatrix(B.dense())
            if isinstance(P, SparseMatrix) and columns < P.rows:
                P = P.principal_part(kept[:columns])
            elif P is not None and columns < P.rows:
                P = as_stored(P.part(kept[:columns], kept[:columns]))
        super().__init__(AsyncForm.of_intervals(B, Box.trusting(lower, upper, cost), P))

    def _is_like(self, other: "Reduction") -> bool:
        return (
            np.array_equal(self.is_kept, other.is_kept)
            and self._matrix.has_pattern_of(other._matrix)
            and np.array_equal(self._matrix.values, other._matrix.values)
        )

    def reduce(self, point: Estimate) -> Estimate:
        return Estimate(*self._way_back.reduced(point.x, point.y))

    def restored(self, estimate: Estimate) -> Estimate:
        restored, (x, y, rays, proofs) = self._way_back.restored, estimate
        return Estimate(
            *restored(x, y, 1.0),
            [restored(ray, y, 0.0)[0] for ray in rays],
            [restored(x, proof, 0.0)[1] for proof in proofs],
        )

    def restoring(self, propose: Proposer) -> Proposer:
        self._way_back.inner = propose
        return self._way_back.propose

    def reloading(self, reloader: Reloader) -> Reloader | None:
        if self._first is None:
            return None
        from sigflow.operators.tuned.presolve.reloading import Reloading

        return reloader._replace(load=Reloading(*self._first, self._way_back, reloader.load).load)


def presolved(form: AsyncForm, earlier: Presolve | None) -> Presolve:
    """Reduce a form. `earlier` was made for the same matrices, with other costs and bounds.

    No line that it kept is removed now. So its reduced matrix, and all the set-up made for that,
    still serves unless the change has undone a reduction.
    """
    if earlier is not None and earlier.is_idle and not (earlier.rays or earlier.proofs):
        return Presolve(form)
    is_again = isinstance(earlier, Reduction) and isinstance(form.ports(), Box)
    B = as_stored(form.B).sparse() if is_again else promising_matrix(form)
    if B is None:
        return Presolve(form)
    box: Any = form.ports()
    draft = Draft(B, box.lower, box.upper, box.cost)
    is_pinned = earlier.is_kept if isinstance(earlier, Reduction) else ~draft.is_kept
    rules = Rules(draft, is_pinned, _curved(form))
    searches = SEARCHES
    goal = np.count_nonzero(is_pinned)
    while rules.run() and searches and np.count_nonzero(draft.is_kept) > goal:
        is_fruitful = remove_duplicates(rules) > _FRUITFUL * np.count_nonzero(draft.is_kept)
        searches = searches - 1 if is_fruitful else 0
        if rules.is_infeasible:
            break
    witness, columns = rules.witness, B.columns
    if rules.is_infeasible:
        draft.journal.undo_slopes(witness, np.zeros(columns), 0.0)
        return Presolve(form, proofs=(witness[columns:],))
    if rules.is_unbounded:
        draft.journal.undo_values(witness, 0.0)
        return Presolve(form, rays=(witness[:columns],))
    left = min(np.count_nonzero(draft.is_kept) / len(is_pinned), draft.matrix.size / max(B.size, 1))
    is_worthwhile = left < 1 - _WORTHWHILE or (isinstance(earlier, Reduction) and left < 1)
    return Reduction(form, B, rules, earlier) if is_worthwhile else Presolve(form)


def _curved(form: AsyncForm) -> Flags:
    is_curved = np.zeros(sum(form.shape), bool)
    if form.quadratic is not None:
        sums, sizes = np.empty((2, form.shape[1]))
        as_stored(form.quadratic).sum_terms(np.ones(len(sums)), sums, sizes)
        is_curved[: len(sizes)] = sizes > 0
    return is_curved
