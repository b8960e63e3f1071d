"""Douglas–Rachford on the self-dual embedding (Hu, "Async-LP", Algorithm 3).

The report's linear step (I + λ MᵀM)⁻¹ is taken in its limit for large λ, the projection on
v = Q u. That needs no dense inverse when A is sparse, and leaves no λ to choose.
"""

import copy
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Vector
from sigflow.nonlinearities.linear import Box
from sigflow.operators.adaptation.impedances import Impedances
from sigflow.operators.base import Estimate
from sigflow.operators.splittings.douglas_rachford.step import DouglasRachford
from sigflow.operators.splittings.parts.embedding import Embedding
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem


class SelfDualDouglasRachford(DouglasRachford):
    """Finds u and v = Q u with the right signs. A last row, τ + κ = 1, rules out u = 0."""

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        self._embedding = Embedding(form, equilibrate=not plain)
        Q, signed = self._embedding.Q, self._embedding.signed
        ends = Q[[-1]] + np.eye(1, len(signed), len(signed) - 1)
        B: Any = scipy.sparse.vstack([scipy.sparse.csr_array(each) for each in (Q, ends)], "csr")
        B = B.toarray() if isinstance(Q, np.ndarray) else B
        u = Box(np.where(signed, 0.0, -np.inf))
        v = Box(np.append(np.zeros(len(signed)), 1), np.append(np.where(signed, np.inf, 0), 1))
        super().__init__(AsyncForm.trusting(B, {"u": u}, {"v": v}), plain)

    def _first_impedances(self, form: AsyncForm, plain: bool) -> Impedances:
        # Q is scaled already. Equilibrating it again would blow up the rows of huge bounds.
        ports_alone = copy.copy(form)
        ports_alone.B = scipy.sparse.csr_array(form.shape)
        return super()._first_impedances(ports_alone, plain)

    def estimate(self) -> Estimate:
        return self._embedding.estimate(self._embedding.nearest(super().estimate().x))

    def start_from(self, x: Vector, y: Vector) -> None:
        super().start_from(self._embedding.point(x, y), np.zeros(self._form.shape[0]))

    def needs_lockstep(self) -> bool:
        return False  # the embedding has a solution, so nothing drifts

    def update(self, problem: Problem) -> bool:
        return False
