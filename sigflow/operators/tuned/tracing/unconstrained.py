"""The answer with no port stuck, which is affine in the costs and the equalities' right sides."""

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.operators.tuned.tracing.responses import Responses

_NEW_RESPONSES = 4  # learnt in one solve at most, so that no step of a controller is long
_GROWTH = 1e3  # an old right side this much larger than the new would cost it digits


class Unconstrained(Record):
    """Keeps `answer` true to `side`, a right side of `Responses`.

    Where few entries differ from those of the last full solve, their responses are added to its
    answer. That answer itself never changes, so rounding does not pile up from solve to solve.
    """

    responses: Responses
    side: Vector
    answer: Vector
    solved_side: Vector
    solved_answer: Vector
    is_solved: bool
    always_solves: bool
    changed: Integers
    amounts: Vector

    def __init__(self, responses: Responses) -> None:
        size = len(responses.units)
        self.responses, self.always_solves = responses, responses.is_damped
        self.side, self.answer, self.amounts = np.zeros(size), np.empty(size), np.empty(size)
        self.solved_side, self.solved_answer = np.empty(size), np.empty(size)
        self.changed = np.empty(size, np.int64)

    @kernel
    def follow(self, needed: Integers) -> bool:
        """Bring the answer up to date, and keep the responses that are `needed`."""
        count = self._changes(needed) if self.is_solved and not self.always_solves else -1
        if count < 0:
            count, self.is_solved = 0, self.responses.solve(self.side, self.solved_answer)
            for k in range(len(self.side)):
                self.solved_side[k] = self.side[k]
        for k in range(len(self.side)):
            self.answer[k] = self.solved_answer[k]
        self.responses.subtract(self.changed[:count], self.amounts, 0, self.answer)
        return self.is_solved

    @kernel
    def _changes(self, needed: Integers) -> int:
        """List the entries that differ, and return their number; or −1 if a solve is better."""
        responses, size = self.responses, len(self.side)
        count, old, new = 0, 0.0, 0.0
        for k in range(size):
            if self.side[k] != self.solved_side[k]:
                self.changed[count], self.amounts[count] = k, self.solved_side[k] - self.side[k]
                count += 1
                old = max(old, abs(self.solved_side[k]) * responses.units[k])
                new = max(new, abs(self.side[k]) * responses.units[k])
        has_room = len(responses.owners) >= min(size, 2 * (count + len(needed)))
        if 0.5 * count * size > responses.solve_cost or old > _GROWTH * new or not has_room:
            return -1
        learnt = 0
        for entry in self.changed[:count]:
            if responses.slots[entry] < 0 and learnt < _NEW_RESPONSES:
                learnt += 1
                # One of several dependent equalities cannot move alone.
                self.always_solves |= not responses.learn(entry, needed)
        for entry in self.changed[:count]:
            if responses.slots[entry] < 0:
                return -1
        return count
