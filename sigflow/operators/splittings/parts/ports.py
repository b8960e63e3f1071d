"""What Douglas–Rachford and the associative array share: the ports of one form, kept in tune.

Signals are scaled by the roots of the ports' weights, which makes G orthogonal. With u on the
linear block's side and v on the nonlinearities', G c = 2 u − c and m(d) = 2 v − d.
"""

import time
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import as_map
from sigflow.operators.adaptation.impedances import Impedances
from sigflow.operators.adaptation.retuning import Retuning
from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import CachedProduct
from sigflow.operators.splittings.parts.basis import (
    RoundedBasisCoupling,
    basis_coupling,
    suits_a_basis,
)
from sigflow.operators.splittings.parts.coupling import Coupling, FactoredCoupling
from sigflow.operators.splittings.parts.halpern import HalpernOperator, Reading
from sigflow.operators.splittings.parts.response import Response
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment, Problem


class PortOperator(HalpernOperator):
    """A loop of one coupling and one response."""

    m: Response
    look_up: Callable[[int, int, Vector, Vector, int], None]
    follow: Callable[[int, int, Vector, int], None]
    product: CachedProduct

    def _connect(self, coupling: Coupling, m: Response) -> None:
        self._coupling, self.m = coupling, m
        self.look_up, self.follow, self.product = (
            coupling.look_up,
            coupling.follow,
            coupling.product,
        )
        self._set_pace(coupling.entries)

    def prepare(self, plan: Plan) -> None:
        super().prepare(plan)
        self._coupling.prepare(plan)

    def boundaries(self) -> Any:
        return self.m.boundaries()

    def preferred_relaxation(self) -> float:
        if not self.anchored:
            return self.reach * 0.45
        return self.reach * (1.0 if self._in_step else 0.8)


class TunedPorts(PortOperator):
    """Unless `plain`, the ports are equilibrated, and retuned when the anchor restarts."""

    may_round: ClassVar[bool] = True  # whether a large basis may be held in single precision

    def __init__(self, form: AsyncForm, reach: float, plain: bool) -> None:
        size = sum(form.shape)
        self._form, self._impedances = form, self._first_impedances(form, plain)
        if plain:
            self._impedances.balance = 1.0
        super().__init__(size, reach, plain)
        weights = self._retuning.block_weights()
        self._block = (
            basis_coupling(form, weights, may_round=self.may_round and not plain)
            if suits_a_basis(form)
            else FactoredCoupling(form, weights)
        )
        self._connect(self._block, Response(form.ports(), size))
        self._factorizations, self._refactor_seconds = 1, 0.0

    def _first_impedances(self, form: AsyncForm, plain: bool) -> Impedances:
        return Impedances(form, equilibrate=not plain)

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._retuning = Retuning(self._impedances, quadratic=self._form.quadratic is not None)

    @abstractmethod
    def _waves(self) -> tuple[Vector, Vector, Vector, Vector]:
        """The state's d, m(d), c and G c. One of d and c is the state, and gives the other."""

    @abstractmethod
    def _send(self, d: Vector) -> None:
        """Set the state so that the nonlinearities see d."""

    def preferred_block_size(self, workers: int) -> int:
        if isinstance(self._block, FactoredCoupling):
            return max(1, -(-len(self.state) // workers))
        return super().preferred_block_size(workers)

    def gains_from_threads(self) -> bool:
        return not isinstance(self._block, FactoredCoupling) and super().gains_from_threads()

    def start_from(self, x: Vector, y: Vector) -> None:
        B, P = as_map(self._form.B), self._form.quadratic
        slope = B.transposed_times(y) - (0.0 if P is None else P @ x)
        self._restart(np.concatenate([x, B.times(x)]), np.concatenate([slope, -y]))

    def update(self, problem: Problem) -> bool:
        last, form = self._read(), problem.async_form()
        m = Response(form.ports(), len(self.state))
        if not np.array_equal(m.boundaries(), self.boundaries()):
            return False
        self._form, self.m = form, m
        self._start_afresh()
        self.start_from(last.x, last.y)
        return True

    def adapt(self, assessment: Assessment) -> None:
        super().adapt(assessment)
        block = self._block
        # A certificate is read from the iterate's drift, and must hold to 1e-9.
        if self._drift.likely and isinstance(block, RoundedBasisCoupling) and block.is_rounded:
            block.keep_every_digit()
            self.refresh()

    def details(self) -> dict[str, Any]:
        block = "factored" if isinstance(self._block, FactoredCoupling) else "basis"
        return super().details() | {
            "block": block,
            "factorizations": self._factorizations,
            "refactor_seconds": self._refactor_seconds,
        }

    def _read(self) -> Reading:
        d, reflected, c, scattered = self._waves()
        unit, columns = self.m.unit, self._form.shape[1]
        v, u = (d + reflected) / 2, (c + scattered) / 2
        port_slopes, block_slopes = (unit / self.m.step * each for each in (d - v, u - c))
        # A soft port's value, and a stiff port's slope, are better known to the block.
        stiffness = self._impedances.weights / self._impedances.natural
        x = (unit * np.where(stiffness < 1, u, v))[:columns]
        y = -np.where(stiffness > 1, block_slopes, port_slopes)[columns:]
        return Reading(x, y, unit * u, block_slopes, float(np.linalg.norm(u - v)))

    def _place(self, primal: Vector, dual: Vector) -> None:
        m, roots = self.m, np.sqrt(self._retuning.block_weights())
        m.unit, m.step = 1 / roots, 1 / (self._impedances.balance * self._impedances.weights)
        m.prox_gain, m.direct_gain = 2 * roots, np.full(len(roots), -1.0)
        self._send(roots * (primal + m.step * dual))

    def _retune(self, primal_move: Vector, dual_move: Vector, error: float) -> None:
        self._retuning.note_error(error)
        if self._retuning.follow(primal_move, dual_move, self._epochs, self._block.projector):
            began = time.perf_counter()
            self._block.set_weights(self._retuning.block_weights())
            self._refactor_seconds += time.perf_counter() - began
            self._factorizations += 1
