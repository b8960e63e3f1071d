"""Primal-dual splitting of a `Composite`: any smooth f, and any g and h that have a prox."""

import numpy as np
import scipy.sparse

from sigflow._jit import Integers, Vector, kernel
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import spectral_norm
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.operators.adaptation.restarts import Anchor, rebalanced
from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import CachedProduct
from sigflow.operators.splittings.forward_backward import ForwardBackward
from sigflow.operators.splittings.parts.oracles import BlockProx
from sigflow.operators.splittings.parts.steps import gradient_steps
from sigflow.operators.splittings.primal_dual.step import PrimalDual
from sigflow.problems.base import Assessment
from sigflow.problems.composite import Composite

_MARGIN = 1.1  # on ‖A‖², which is estimated from below
_PATIENCE = 1.25  # the balance is revised when the checks so far have grown by this factor
_LEEWAY = 1e6  # how far the balance may stray from its first value


class CompositePrimalDual(PrimalDual, ForwardBackward):
    """`steps` holds τ, and then 1/γ, which is the step of h's own prox."""

    outer: BlockProx

    def __init__(self, problem: Composite, plain: bool = False) -> None:
        super().__init__(problem, sum(problem.A.shape))
        (rows, self.columns), self.Ax = problem.A.shape, CachedProduct(problem.A)
        self.outer, self.reflected = BlockProx(problem.outer, rows), np.zeros((1, rows))
        self._checks, self._next_balance = 0, np.inf if plain else 2.0
        self._anchor, self._in_step = Anchor(*self._point()), True

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """h may couple its rows, so all of s⁺ comes first, by Moreau's identity."""
        n, activity = self.columns, self.Ax.total.read(worker)
        s, steps = self.state[n:], self.steps[n:]
        point, image = self.points[worker][n:], self.reflected[worker]
        for i in range(len(s)):
            point[i] = activity[i] + steps[i] * s[i]
        self.outer.fill(0, len(s), point, steps, image)
        for i in range(len(s)):
            image[i] = (point[i] - image[i]) / steps[i]
        self.displace(start, stop, change, worker)

    @kernel
    def next_dual(self, row: int, s: float, activity: float, scratch: Vector) -> float:
        return float(scratch[row])

    @kernel
    def primal_changes(self, start: int, stop: int, change: Vector, worker: int) -> None:
        gradient = self.images[worker][start:stop]
        self.gradient.fill(start, stop, self.state[: self.columns], gradient, worker)
        for j in range(len(gradient)):
            change[j] += gradient[j]
        self.descend(start, stop, change, worker)

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        for i in range(start, stop):
            self.state[i] += change[i - start]
        if start < self.columns:
            self.gradient.note(start, min(stop, self.columns), change, worker)
            self.Ax.add(start, min(stop, self.columns), change, worker)

    def choose_steps(self, plan: Plan) -> None:
        """With unit rows and columns scaled to ‖A‖ = 1: γ = ω, and 1/τ = ω + L."""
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
            ratios = self._curvatures / self._column_sizes
            self._balance = float(np.median(ratios) if A.nnz else 1e-12 * ratios.min())
        self._first_balance, self._in_step = self._balance, plan.in_step
        self._set_steps()

    def _set_steps(self) -> None:
        self.steps[: self.columns] = 1 / (self._balance * self._column_sizes + self._curvatures)
        self.steps[self.columns :] = self._row_sizes / self._balance

    def adapt(self, assessment: Assessment) -> None:
        """Move ω towards the ratio of the dual's travel to the primal's, ever more rarely."""
        super().adapt(assessment)
        self._checks += 1
        if self._checks < self._next_balance:
            return
        self._next_balance = _PATIENCE * self._checks
        (of_x, of_y), self._anchor = self._anchor.moves(*self._point()), Anchor(*self._point())
        primal, dual = np.sqrt([of_x**2 @ self._column_sizes, of_y**2 @ self._row_sizes])
        self._balance = rebalanced(self._balance, primal, dual, self._first_balance, _LEEWAY)
        self._set_steps()

    def _point(self) -> list[Vector]:
        return np.split(self.state.copy(), [self.columns])

    def solution(self) -> tuple[Vector, Vector]:
        x, s = self._point()
        return x, -s

    def start_from(self, x: Vector, y: Vector) -> None:
        super().start_from(np.append(x, -y[: len(self.state) - self.columns]), y)
        self._anchor = Anchor(*self._point())

    def boundaries(self) -> Integers:
        duals = np.arange(self.columns + 1, len(self.state) + 1)
        return np.append(self.penalty.boundaries(), duals)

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
