"""A stage's compiled steps, with presolve undone on each point that they propose."""

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.operators.base import Proposer
from sigflow.operators.tuned.presolve.folding import Folding


class Restoring(Record):
    reduced: Proposer
    presolve: Folding
    y: Vector

    def __init__(self, reduced: Proposer, presolve: Folding) -> None:
        self.reduced, self.presolve = reduced, presolve
        self.y = np.empty(presolve.reduced.shape[0])

    @kernel
    def propose(self, x: Vector, y: Vector, most: int, worst: float) -> int:
        iterations = self.reduced(x, self.y, most, worst)
        if iterations:
            self.presolve.restore(x, self.y, y)
        return iterations
