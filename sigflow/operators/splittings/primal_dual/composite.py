"""Primal-dual splitting of f(x) + g(x) + h(A x) (Condat, 2013; Vũ, 2013).

s⁺ = prox of σ h* at s + σ A x, then x⁺ = prox of τ g at x − τ (∇f(x) + Aᵀ(2 s⁺ − s)).
"""

import numpy as np
import scipy.sparse

from sigflow._jit import Integers, Matrix, Vector, kernel
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import spectral_norm
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import CachedProduct
from sigflow.operators.splittings.parts.composite import Splitting
from sigflow.operators.splittings.parts.oracles import BlockProx
from sigflow.operators.splittings.parts.steps import gradient_steps
from sigflow.problems.base import Assessment
from sigflow.problems.composite import Composite

_MARGIN = 1.1  # on ‖A‖², which is estimated from below
_PATIENCE = 1.25  # the balance is revised when the checks so far have grown by this factor
_LEEWAY = 1e6  # how far the balance may stray from its first value


class PrimalDual(Splitting):
    """The state is x, then s = −y. `steps` holds τ, then 1/σ, which is the step of h's own prox."""

    columns: int
    activity: CachedProduct
    outer: BlockProx
    pulls: Matrix

    def __init__(self, problem: Composite, *, balances: bool = True) -> None:
        super().__init__(problem, sum(problem.A.shape))
        self.columns, self.activity = problem.A.shape[1], CachedProduct(problem.A)
        self.outer, self.pulls = BlockProx(problem.outer), np.zeros((1, self.columns))
        self._balances, self._checks, self._next_balance = balances, 0, 2.0
        self._anchor, self._in_step = self.state.copy(), True

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        n, state, steps = self.columns, self.state, self.steps
        point, image, activity = (
            self.points[worker],
            self.images[worker],
            self.activity.total.read(worker),
        )
        for i in range(n, len(state)):
            point[i] = activity[i - n] + steps[i] * state[i]
        self.outer.fill(0, len(state) - n, point[n:], steps[n:], image[n:])
        for i in range(n, len(state)):
            image[i] = (point[i] - image[i]) / steps[i]  # s⁺, by Moreau's identity
            point[i] = 2 * image[i] - state[i]
        if start < n:
            last, pull = min(stop, n), self.pulls[worker]
            self.gradient.fill(start, last, state[:n], change, worker)
            self.activity.dots_with(start, last, point[n:], pull)
            for j in range(start, last):
                point[j] = state[j] - steps[j] * (change[j - start] + pull[j - start])
            self.penalty.fill(start, last, point[:n], steps[:n], image[:n])
        for i in range(start, stop):
            change[i - start] = image[i] - state[i]

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        for i in range(start, stop):
            self.state[i] += change[i - start]
        if start < self.columns:
            self.gradient.note(start, min(stop, self.columns), change, worker)
            self.activity.add(start, min(stop, self.columns), change, worker)

    def prepare(self, plan: Plan) -> None:
        self.activity.prepare(plan)
        self.pulls = np.zeros((plan.workers, self.columns))
        self._in_step = plan.synchronous or (len(plan.starts) == 2 and plan.overlap == 1)
        super().prepare(plan)

    def choose_steps(self, plan: Plan) -> None:
        """With unit rows and columns scaled to ‖A‖ = 1: σ = ω, and 1/τ = ω + L."""
        problem, A = self.problem, scipy.sparse.csr_array(self.problem.A)
        self._row_sizes = _equalised((A * A).sum(axis=1), problem.outer)
        column_sizes = _equalised((A * A).T @ (1 / self._row_sizes), problem.penalty)
        left, right = (
            scipy.sparse.diags_array(each**-0.5) for each in (self._row_sizes, column_sizes)
        )
        norm = spectral_norm(as_stored(left @ A @ right), tol=1e-3) if A.nnz else 1e-6
        self._column_sizes = _MARGIN * norm**2 * column_sizes
        self._curvatures, self._balance = np.zeros(self.columns), 1.0
        if problem.smooth.coordinate_lipschitz().any():
            self._curvatures = 1 / gradient_steps(
                problem.smooth, None, diagonal=self.penalty.separable
            )
            if A.nnz:
                self._balance = float(np.median(self._curvatures / self._column_sizes))
        self._first_balance = self._balance
        self._set_steps()

    def _set_steps(self) -> None:
        self.steps[: self.columns] = 1 / (self._balance * self._column_sizes + self._curvatures)
        self.steps[self.columns :] = self._row_sizes / self._balance

    def adapt(self, assessment: Assessment) -> None:
        """Move ω towards the ratio of the dual's travel to the primal's, ever more rarely."""
        super().adapt(assessment)
        self._checks += 1
        if not self._balances or self._checks < self._next_balance:
            return
        self._next_balance = _PATIENCE * self._checks
        travel = (self.state - self._anchor) ** 2
        primal = float(travel[: self.columns] @ self._column_sizes)
        dual = float(travel[self.columns :] @ self._row_sizes)
        self._anchor = self.state.copy()
        if 0 < primal < np.inf and 0 < dual < np.inf:
            wanted = np.sqrt(self._balance * np.sqrt(dual / primal)) / self._first_balance
            self._balance = self._first_balance * float(np.clip(wanted, 1 / _LEEWAY, _LEEWAY))
            self._set_steps()

    def refresh(self) -> None:
        super().refresh()
        self.activity.refresh(self.state[: self.columns])

    def solution(self) -> tuple[Vector, Vector]:
        return self.state[: self.columns].copy(), -self.state[self.columns :]

    def start_from(self, x: Vector, y: Vector) -> None:
        super().start_from(np.append(x, -y[: len(self.state) - self.columns]), y)
        self._anchor = self.state.copy()

    def boundaries(self) -> Integers:
        duals = np.arange(self.columns + 1, len(self.state) + 1)
        return np.append(self.penalty.boundaries(self.columns), duals)

    def preferred_block_size(self, workers: int) -> int:
        """Every block computes all of s⁺, so blocks are few."""
        return self.equal_share(1 if workers == 1 else 2 * workers)

    def preferred_relaxation(self) -> float:
        return 1.0 if self._in_step else 0.7


def _equalised(sizes: Vector, function: Nonlinearity) -> Vector:
    """Positive sizes, equal within each group that the function's prox couples."""
    if not sizes.any():
        return np.ones(len(sizes))
    lengths = function.groups(len(sizes))
    sizes = np.repeat(np.maximum.reduceat(sizes, np.cumsum(lengths) - lengths), lengths)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min())
