"""Impedances for a partitioned graph, in which each copy of a variable is a port."""

import numpy as np

from sigflow._jit import Vector
from sigflow.operators.adaptation.impedances import RETUNING_RANGE, Impedances, group_means
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.row_blocks import BlockMatrix

_RUNAWAY = 1e5  # so far a move of the balance means that the iterates drift without end


class CopyImpedances(Impedances):
    """The copies of a variable share its weight at first, and are then tuned apart.

    A copy that meets many rows starts higher, at the impedance that they present to it: its entry
    on the diagonal of AₖᵀW Aₖ. A matched port reflects little.
    """

    def __init__(self, form: AsyncForm, blocks: BlockMatrix) -> None:
        super().__init__(form)
        lines, self.of_variables = blocks.lines(), self.natural
        self._variables = variables = np.concatenate(lines)
        self._coupled, self._groups = self._groups, None
        copies, is_copy = np.bincount(variables)[variables], variables < blocks.columns
        scales = self.natural ** np.repeat([-0.5, 0.5], blocks.shape[::-1])
        loads = blocks.store.ask("scaled_norms", [(scales[each], True) for each in lines])
        shares = np.maximum(1 / copies, np.concatenate(loads) * (is_copy & (copies > 1)))
        self.natural, self.weights, self._least, self._most = (
            each[variables] * shares
            for each in (self.natural, self.weights, self._least, self._most)
        )
        # A copy of a free variable is not free: it must agree with the others.
        tied = (copies > 1) & (self.weights < self.natural)
        self.weights[tied] = self.natural[tied]
        self._least[tied], self._most[tied] = (
            self.natural[tied] / RETUNING_RANGE,
            self.natural[tied] * RETUNING_RANGE,
        )
        self._first_weights = self.weights

    def retune(self, primal_move: Vector, dual_move: Vector) -> None:
        """Weights tuned to a drift slow its direction's convergence, and so its certificate."""
        if 1 / _RUNAWAY < self.balance / self._first_balance < _RUNAWAY:
            super().retune(primal_move, dual_move)
        else:
            self.weights = self._first_weights

    def port_weights(self) -> Vector:
        """The weights, scaled so that variables which one prox couples have equal totals."""
        if self._coupled is None:
            return self.weights
        totals = np.log(np.bincount(self._variables, self.weights))
        return self.weights * np.exp(group_means(totals, self._coupled) - totals)[self._variables]
