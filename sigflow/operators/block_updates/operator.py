"""Block coordinate updates as an operator: their blocks, weights, penalty and running average."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Integers, Vector
from sigflow._jit.generator import Generator
from sigflow.linalg.maps import as_stored
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.losses import Loss
from sigflow.operators.adaptation.restarts import Anchor, rebalanced
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.block_updates.program import AffineProgram
from sigflow.operators.block_updates.rule import BlockRule
from sigflow.problems.base import Assessment

_CHECK_EVERY = 10
_RETUNE_GROWTH = 1.25  # β changes ever more rarely, so that the proof for a fixed one takes over
_BETA_RANGE = 1e6
_LEAST_WEIGHT = 1e-8  # of the mean, for a block that meets neither f nor A


class BlockUpdates(Operator):
    """An iteration is an epoch: as many updates as there are blocks, with ηᵢ = Lᵢ + β ‖Aᵢ‖².

    Without a given β, the rows are scaled to unit length and β follows the ratio of λ's moves
    to x's.
    """

    def __init__(
        self, program: AffineProgram, block_size: int, beta: float | None, average: bool, seed: int
    ) -> None:
        f, g, A, b = program
        self._f, self._averages, self._follows = f, average, beta is None
        self._row_scales = _unit_row_scales(A) if beta is None else np.ones(len(b))
        scaled: Any = scipy.sparse.diags_array(self._row_scales) @ A if beta is None else A
        self._columns, self._b = as_stored(scaled.T), self._row_scales * b
        starts = _block_starts(g.groups(A.shape[1]), block_size)
        self.rule, self.generator = BlockRule(f, g, self._columns, starts), Generator(seed)
        self.blocks, self.width = len(starts) - 1, int(np.diff(starts).max(initial=0))
        self._curvatures = f.block_lipschitz(np.minimum(starts, f.size))
        self._couplings = Loss.trusting(self._columns, SumSquares()).block_lipschitz(starts)
        self._first_beta = self._balanced_beta() if beta is None else beta
        self._set_beta(self._first_beta)
        self.start_from(np.zeros(f.size), np.zeros(len(b)))

    def _balanced_beta(self) -> float:
        """The β at which the penalty is as curved as f."""
        curvature, coupling = self._curvatures.sum(), self._couplings.sum()
        return float(curvature / coupling) if curvature > 0 and coupling > 0 else 1.0

    def _set_beta(self, beta: float) -> None:
        self.rule.settle()
        weights = self._curvatures + beta * self._couplings
        floor = _LEAST_WEIGHT * weights.mean() if weights.any() else 1.0
        self.rule.beta, self.rule.weights = beta, np.where(weights > 0, weights, floor)

    def shorten_steps(self, factor: float) -> None:
        """Take f to be this many times as curved, as stale gradients may require."""
        self._curvatures = factor * self._curvatures
        self._set_beta(self.rule.beta)

    def start_from(self, x: Vector, y: Vector) -> None:
        rule, own = self.rule, len(x)
        rule.x[:own], rule.x[own:] = x, 0.0
        if own < len(rule.x):
            rule.x[own:] = self._columns.transposed_times(rule.x) / self._row_scales
        rule.mu[:], rule.ticks = y[: len(rule.mu)] / self._row_scales, 0
        rule.sums[:], rule.summed_to[:], rule.updates = 0.0, 0, 0
        self._multiplier_sum, self._checked_at, self._retuned_at = np.zeros(len(rule.mu)), 0, 0
        self._anchor = Anchor(rule.x.copy(), -rule.mu)
        self._refresh()

    def _refresh(self) -> None:
        """Recompute what the updates maintain, against drift."""
        rule = self.rule
        rule.settle()
        self._f.multiply(rule.x[: self._f.size], rule.product)
        rule.r[:] = self._columns.transposed_times(rule.x) - self._b

    def sweep(self, count: int) -> None:
        self.rule.run(count * self.blocks, self.generator, np.empty(self.width))

    def iterations_to_check(self) -> int:
        return _CHECK_EVERY

    def estimate(self) -> Estimate:
        rule, own = self.rule, self._f.size
        rule.settle()
        x, multipliers = self._running_average() if self._averages else (rule.x, rule.mu)
        rays, proofs = self._anchor.directions(rule.x, -rule.mu)
        y, *proofs = (self._row_scales * each for each in (multipliers, -rule.r, *proofs))
        return Estimate(x[:own].copy(), y, [each[:own] for each in rays], proofs)

    def _running_average(self) -> tuple[Vector, Vector]:
        """Of x after every update, and of λ at the checks."""
        rule = self.rule
        if rule.updates == 0:
            return rule.x, rule.mu
        held = np.repeat(rule.updates - rule.summed_to, np.diff(rule.starts))
        multipliers = self._multiplier_sum + (rule.updates - self._checked_at) * rule.mu
        return (rule.sums + held * rule.x) / rule.updates, multipliers / rule.updates

    def adapt(self, assessment: Assessment) -> None:
        self._refresh()
        rule = self.rule
        self._multiplier_sum += (rule.updates - self._checked_at) * rule.mu
        self._checked_at = rule.updates
        point = self._anchor.previous = rule.x.copy(), -rule.mu
        if rule.updates > _RETUNE_GROWTH * self._retuned_at:
            if self._follows:
                self._follow(*self._anchor.moves(*point))
            self._anchor, self._retuned_at = Anchor(*point), rule.updates

    def _follow(self, primal_move: Vector, dual_move: Vector) -> None:
        """Move β towards where both moves weigh the same, but raise it at most tenfold."""
        weights, beta = np.repeat(self._couplings, np.diff(self.rule.starts)), self.rule.beta
        primal, dual = np.sqrt([weights @ primal_move**2, dual_move @ dual_move])
        primal = max(primal, dual / (100 * beta))
        self._set_beta(rebalanced(beta, primal, dual, self._first_beta, _BETA_RANGE))

    def details(self) -> dict[str, Any]:
        return {"blocks": self.blocks, "updates": self.rule.updates, "beta": self.rule.beta}


def _unit_row_scales(A: Any) -> Vector:
    rows, columns = A.shape
    squares = as_stored(A).scaled_norms(np.ones(columns + rows), squares=True)[columns:]
    return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))


def _block_starts(groups: Integers, size: int) -> Integers:
    """Even blocks of about this size, with each cut put off to the end of its group."""
    ends = np.concatenate([[0], np.cumsum(groups)])
    count = max(1, ends[-1] // size)
    starts: Integers = np.unique(
        ends[np.searchsorted(ends, np.arange(count + 1) * ends[-1] // count)]
    )
    return starts.astype(np.int64)
