"""In a partitioned matrix a block has ports for its rows, and the columns they touch."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sigflow._jit import Integers, Matrix, Vector
from sigflow.operators.adaptation.impedances import RETUNING_RANGE, Impedances
from sigflow.operators.consensus.layout import Layout
from sigflow.operators.consensus.part import PortWeights
from sigflow.problems.async_form import AsyncForm, Variable
from sigflow.problems.base import Problem
from sigflow.problems.partition import can_be_cut, piece_of
from sigflow.problems.row_blocks import BlockMatrix

JUNCTION_COLUMNS = 2048  # the fewest that are worth a message of their own


class RowLayout(Layout):
    """The variables are the form's columns and then its rows."""

    def __init__(self, form: AsyncForm, blocks: BlockMatrix) -> None:
        self.form, self._blocks, self._columns = form, blocks, form.shape[1]
        self._number_ports(blocks.lines())
        inputs, outputs = (
            {each.name: (each.size, each.function) for each in side}
            for side in (form.inputs, form.outputs)
        )
        whole = Impedances(AsyncForm.trusting(blocks, inputs, outputs, form.quadratic))
        self._natural, self.balance = whole.natural, whole.balance
        self.weights = self._share_out(whole)

    def _share_out(self, whole: Impedances) -> PortWeights:
        """The copies of a variable share its weight at first, and are then tuned apart.

        A copy that meets many rows starts higher, at the impedance that they present to it: its
        entry on the diagonal of AₖᵀW Aₖ. A matched port reflects little.
        """
        blocks, variables = self._blocks, self.variables
        copies, is_copy = np.bincount(variables)[variables], variables < blocks.columns
        scales = whole.natural ** np.repeat([-0.5, 0.5], blocks.shape[::-1])
        loads = blocks.store.ask("scaled_norms", [(scales[each], True) for each in blocks.lines()])
        shares = np.maximum(1 / copies, np.concatenate(loads) * (is_copy & (copies > 1)))
        natural, first, least, most = (
            each[variables] * shares
            for each in (whole.natural, whole.weights, whole._least, whole._most)
        )
        # A copy of a free variable is not free: it must agree with the others.
        tied = (copies > 1) & (first < natural)
        first[tied] = natural[tied]
        least[tied], most[tied] = natural[tied] / RETUNING_RANGE, natural[tied] * RETUNING_RANGE
        return PortWeights(natural, first, least, most)

    def junctions(self) -> list[Variable]:
        """Rows meet their nonlinearity at home, and many columns are spread over the workers."""
        count = max(1, min(len(self.runs), self._columns // JUNCTION_COLUMNS))
        column_cuts = [self._columns * k // count for k in range(count)]
        row_cuts = [run.start for run in self._blocks.row_runs]
        return [*_cut(self.form.inputs, column_cuts), *_cut(self.form.outputs, row_cuts)]

    def point_at(self, x: Vector, y: Vector) -> Matrix:
        blocks = self._blocks
        parts = [(x[j], y[run]) for j, run in zip(blocks.touched, blocks.row_runs, strict=True)]
        return np.hstack(blocks.store.ask("ports", parts))

    def entries(self) -> Integers:
        return self.variables

    def matrix_signature(self) -> float:
        return float(self.probe() @ np.log(self._natural))

    def update(self, problem: Problem) -> bool:
        self.form = problem.async_form()
        return True


def _cut(variables: tuple[Variable, ...], cuts: list[int]) -> Iterator[Variable]:
    """The variables, in pieces that end at the cuts wherever their functions allow."""
    start, places = 0, np.unique(cuts)
    for variable in variables:
        inner = places[(start < places) & (places < start + variable.size)] - start
        ends = [0, *(inner.tolist() if can_be_cut(variable.function) else []), variable.size]
        yield from (piece_of(variable, first, last) for first, last in pairwise(ends))
        start += variable.size
