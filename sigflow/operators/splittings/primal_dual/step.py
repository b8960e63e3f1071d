"""Primal-dual splitting of f(x) + g(x) + h(A x) (Condat, 2013; Vũ, 2013), a block at a time.

    s⁺ = prox_{γh*}(s + γ A x),      x⁺ = prox_{τg}(x − τ (∇f(x) + Aᵀ(2 s⁺ − s)))

s is the negative of the usual dual.
"""

from abc import abstractmethod

import numpy as np

from sigflow._jit import Matrix, Vector, kernel
from sigflow.operators.coordinates import CoordinateOperator, Plan
from sigflow.operators.shared import CachedProduct


class PrimalDual(CoordinateOperator):
    """The state is x and then s. A subclass gives the two proxes, and chooses τ and γ."""

    columns: int
    Ax: CachedProduct
    reflected: Matrix  # 2 s⁺ − s, a row for each worker

    @abstractmethod
    def next_dual(self, row: int, s: float, activity: float, scratch: Vector) -> float:
        """Kernel: one entry of s⁺, from those of s and A x, or as it was left in `reflected`."""

    @abstractmethod
    def primal_changes(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """Kernel: turn Aᵀ(2 s⁺ − s) into x⁺ − x."""

    @kernel
    def displace(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """change = (T z − z)[start:stop]. A block of few nonzeros visits only their rows."""
        Ax, s, middle = self.Ax, self.state[self.columns :], min(max(start, self.columns), stop)
        scratch = self.reflected[worker]
        for i in range(max(middle - self.columns, 0), stop - self.columns):
            change[self.columns + i - start] = self.next_dual(i, s[i], Ax.entry(i), scratch) - s[i]
        if start == middle:
            return
        if Ax.dense or Ax.starts[middle] - Ax.starts[start] > len(s):
            activity = Ax.total.read(worker)
            for i in range(len(s)):
                scratch[i] = 2 * self.next_dual(i, s[i], activity[i], scratch) - s[i]
            Ax.dots_with(start, middle, scratch, change)
        else:
            for j in range(start, middle):
                slope = 0.0
                for entry in range(Ax.starts[j], Ax.starts[j + 1]):
                    i = int(Ax.indices[entry])
                    new = self.next_dual(i, s[i], Ax.entry(i), scratch)
                    slope += Ax.values[entry] * (2 * new - s[i])
                change[j - start] = slope
        self.primal_changes(start, middle, change, worker)

    def prepare(self, plan: Plan) -> None:
        super().prepare(plan)
        self.Ax.prepare(plan)
        self.reflected = np.zeros((plan.workers, self.Ax.total.size))

    def refresh(self) -> None:
        super().refresh()
        self.Ax.refresh(self.state[: self.columns])
