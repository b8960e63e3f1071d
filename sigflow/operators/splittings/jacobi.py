"""Jacobi's method for A x = b: xᵢ ← xᵢ + (b − A x)ᵢ / Aᵢᵢ."""

from collections.abc import Callable

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Vector, kernel
from sigflow.linalg.maps import as_stored
from sigflow.nonlinearities.piecewise import piecewise
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.parts.composite import CompositeSplitting, is_constant
from sigflow.problems.composite import Composite


class Jacobi(CompositeSplitting):
    """One entry after another, it is Gauss–Seidel. Diagonal dominance makes any order converge."""

    b: Vector
    dot_row: Callable[[int, Vector], float]

    def __init__(self, problem: Composite) -> None:
        if reason := unsuited_to_jacobi(problem):
            raise InputError(f"jacobi {reason}; use graph")
        super().__init__(problem)
        self.b, self.dot_row = problem.b, as_stored(problem.A).dot_row

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        for i in range(start, stop):
            change[i - start] = self.steps[i] * (self.b[i] - self.dot_row(i, self.state))

    def choose_steps(self, plan: Plan) -> None:
        self.steps = 1 / self.problem.A.diagonal()

    def solution(self) -> tuple[Vector, Vector]:
        return self.state.copy(), np.zeros(len(self.state))

    def iterations_to_check(self) -> int:
        return 10


def unsuited_to_jacobi(problem: Composite) -> str | None:
    """What stands in the way, if anything does."""
    rows, columns = problem.A.shape
    simple = piecewise(problem.penalty, columns)
    is_free = simple and simple.is_quadratic and not (simple.l2.any() or simple.cost.any())
    if problem.b is None or not is_free or not is_constant(problem.smooth):
        return "solves A x = b alone, with no objective and no other constraint"
    if rows != columns:
        return f"needs a square A, not one of shape {problem.A.shape}"
    if len(zeros := np.flatnonzero(problem.A.diagonal() == 0)):
        return f"divides by the diagonal, and A[{zeros[0]}, {zeros[0]}] is zero"
    return None
