"""Impedances for a partitioned graph, in which each copy of a variable is a port."""

import numpy as np

from sigflow._jit import Integers, Vector
from sigflow.operators.impedances import _RANGE, Impedances, _shared
from sigflow.problems.async_form import AsyncForm

_RUNAWAY = 1e5  # so far a move of the balance means that the iterates drift without end


class CopyImpedances(Impedances):
    """The copies of a variable start with equal shares of its weight, and are then tuned apart."""

    def __init__(self, form: AsyncForm, variables: Integers) -> None:
        super().__init__(form)
        self._variables, self._coupled, self._groups = variables, self._groups, None
        copies = np.bincount(variables)[variables]
        self.natural, self.weights, self._least, self._most = (
            each[variables] / copies
            for each in (self.natural, self.weights, self._least, self._most)
        )
        # A copy of a free variable is not free: it must agree with the others.
        tied = (copies > 1) & (self.weights < self.natural)
        self.weights[tied] = self.natural[tied]
        self._least[tied], self._most[tied] = (
            self.natural[tied] / _RANGE,
            self.natural[tied] * _RANGE,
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
        return self.weights * np.exp(_shared(totals, self._coupled) - totals)[self._variables]
