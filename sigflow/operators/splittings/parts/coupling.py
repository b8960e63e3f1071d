"""Ways to look up a few entries of d = G c while other workers change c."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Matrix, Record, Vector, kernel
from sigflow.linalg.projectors import projector
from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import CachedProduct
from sigflow.problems.async_form import AsyncForm


class Coupling(Record):
    """The linear block of a loop, and the product with c that it keeps in step.

    `entries` counts the multiply-adds of one epoch.
    """

    product: CachedProduct
    entries: int
    _offset: Any = 0.0

    @abstractmethod
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        """Kernel: out[: stop − start] = d[start:stop]."""

    @kernel
    def follow(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """Account for c[start:stop] += change."""
        self.product.add(start, stop, change, worker)

    def prepare(self, plan: Plan) -> None:
        self.product.prepare(plan)

    def refresh(self, c: Vector) -> None:
        self.product.refresh(c, self._offset)


class ExplicitCoupling(Coupling):
    """d = G′c + e is stored, and a change of cₖ adds a multiple of column k to it."""

    def __init__(self, matrix: Any, offset: Vector) -> None:
        self.product, self._offset, self.entries = CachedProduct(matrix), offset, matrix.size

    @kernel
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        for k in range(start, stop):
            out[k - start] = self.product.entry(k)


class FactoredCoupling(Coupling):
    """Each look-up is one solve with a shared sparse factor, so blocks should be few and large."""

    projections: Sequence[Callable[[Vector, Vector], None]]
    roots: Vector
    sent: Matrix  # a row for each worker
    projected: Matrix

    def __init__(self, form: AsyncForm, weights: Vector) -> None:
        self.projector = projector(form.B, form.quadratic, weights)
        self.roots, self.entries = np.sqrt(weights), int(self.projector.solve_cost)
        self.product = CachedProduct(scipy.sparse.csc_array((0, len(weights))))  # nothing
        self.prepare(Plan(np.array([0, len(weights)])))

    def set_weights(self, weights: Vector) -> None:
        self.projector.set_weights(weights)
        self.roots = np.sqrt(weights)
        self._share_factor()

    @kernel
    def look_up(self, start: int, stop: int, c: Vector, out: Vector, worker: int) -> None:
        r, u, roots = self.sent[worker], self.projected[worker], self.roots
        for k in range(len(r)):
            r[k] = c[k] / roots[k]
        self.projections[worker](r, u)
        for k in range(start, stop):
            out[k - start] = roots[k] * (2 * u[k] - r[k])

    def prepare(self, plan: Plan) -> None:
        super().prepare(plan)
        self.sent, self.projected = np.zeros((2, plan.workers, len(self.roots)))
        self._share_factor()

    def _share_factor(self) -> None:
        twins = (self.projector.twin() for _ in range(1, len(self.sent)))
        self.projections = [each.project for each in (self.projector, *twins)]
