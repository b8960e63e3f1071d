"""Gradient projection on the self-dual embedding (Hu, "Async-LP", Algorithm 6).

    minimise ½ ‖M z‖² over z = (u, v) in C,  M = [Q, −I]:      z ← proj_C(z − λ Mᵀ M z)

M z is kept as a cached product, so MᵀM is never formed and a coordinate costs its column.
This is forward-backward splitting. It has its own kernel, in which the projection is inlined and
the workers share one product.
"""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Vector, kernel
from sigflow.linalg.maps import as_map
from sigflow.linalg.norms import spectral_norm
from sigflow.operators.base import Estimate
from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import CachedProduct
from sigflow.operators.splittings.parts.embedding import Embedding
from sigflow.operators.splittings.parts.paced import PacedOperator
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment

_NORM_MARGIN = 1.05  # the power method's estimate is from below
_MEMORY = 15


class GradientProjection(PacedOperator):
    """Unless `plain`, each coordinate has a step of its own, a row τ + κ = 1 keeps z away from
    the useless solution 0, and each check extrapolates along the path so far."""

    residual: CachedProduct
    steps: Vector
    floor: Vector
    x: Vector  # z: the state itself, unless momentum carries the state ahead of it

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        self._plain, self._embedding = plain, Embedding(form, equilibrate=not plain, sparse=True)
        signed = self._embedding.signed
        slacks = scipy.sparse.eye_array(len(signed), format="csc")[:, signed]
        M = scipy.sparse.hstack([self._embedding.Q, -slacks], format="csr")
        ends = np.zeros((1, M.shape[1]))
        ends[0, [len(signed) - 1, -1]] = 0.0 if plain else 1.0
        M = scipy.sparse.vstack([M, scipy.sparse.csr_array(ends)], format="csr")
        self._M: Any = M
        self._target = np.append(np.zeros(len(signed)), ends[0, -1])

        norms = np.ones(M.shape[1]) if plain else np.sqrt((M * M).sum(axis=0))
        self._units = 1 / np.where(norms > 0, norms, 1.0)
        scaled = as_map(M @ scipy.sparse.diags_array(self._units))
        self._curvature = _NORM_MARGIN * spectral_norm(scaled) ** 2
        self.steps = self._units**2 / self._curvature
        self.floor = np.append(np.where(signed, 0.0, -np.inf), np.zeros(slacks.shape[1]))
        self.x = self.state = np.ones(M.shape[1]) if plain else ends[0] / 2
        self.residual = CachedProduct(M)
        self._path = [self.state.copy()]
        self._set_pace(2 * M.nnz)

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.residual.dots(start, stop, change, worker)
        for i in range(start, stop):
            move = self.state[i] - self.x[i] - self.steps[i] * change[i - start]
            change[i - start] = max(move, self.floor[i] - self.x[i])

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.residual.add(start, stop, change, worker)
        for i in range(start, stop):
            self.state[i] += change[i - start]

    def prepare(self, plan: Plan) -> None:
        if not self._plain:  # k columns of length 1 have a curvature of at most k
            together = plan.overlap * int(np.diff(plan.starts).max())
            self.steps = self._units**2 / min(self._curvature, together)

    def refresh(self) -> None:
        self.residual.refresh(self.state, -self._target)

    def estimate(self) -> Estimate:
        size = len(self._embedding.signed)
        u = self._embedding.nearest(self.x[:size])
        return self._embedding.estimate(u, u - self._path[-1][:size])

    def start_from(self, x: Vector, y: Vector) -> None:
        u = self._embedding.point(x, y)
        v = np.maximum(self._embedding.Q @ u, 0.0)[self._embedding.signed]
        self.state[:] = np.concatenate([u, v])
        self._path = [self.state.copy()]
        self.refresh()

    def adapt(self, assessment: Assessment) -> None:
        super().adapt(assessment)
        self._review_path()

    def _review_path(self) -> None:
        if not self._plain:
            reached = self.state.copy()
            self._extrapolate()
            self._path = [*self._path[-_MEMORY:], reached]
        self._path = [*self._path[-_MEMORY:], self.state.copy()]

    def _misfit(self, z: Vector) -> float:
        return float(np.linalg.norm(self._M @ z - self._target))

    def _extrapolate(self) -> None:
        """Head for the least misfit in the span of the recent path, leaving zeros as they are."""
        moves = (np.array(self._path) - self.state).T * (self.state > self.floor)[:, np.newaxis]
        residual = self.residual.value()
        direction = moves @ np.linalg.lstsq(self._M @ moves, -residual)[0]
        for shortening in (1, 4, 16, 64, 256):
            trial = np.maximum(self.state + direction / shortening, self.floor)
            if self._misfit(trial) < np.linalg.norm(residual):
                self.state[:] = trial
                self.refresh()
                return
