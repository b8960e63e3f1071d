"""The anchored loop, with what is done to it between checks: restarts, retuning and finishing."""

from typing import Any

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.maps import as_map
from sigflow.linalg.projectors import IterativeProjector, unfactored
from sigflow.nonlinearities.linear import Box
from sigflow.operators.adaptation.drift import DriftWatch
from sigflow.operators.adaptation.impedances import Impedances
from sigflow.operators.adaptation.restarts import RestartRule
from sigflow.operators.adaptation.retuning import Retuning
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.tuned.finish import affine as finishing
from sigflow.operators.tuned.loop.anchored import AnchoredLoop
from sigflow.operators.tuned.loop.linearized import LinearizedLoop
from sigflow.operators.tuned.loop.screening import ScreenedLoop
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment

_CHECK_EVERY = 40
_FIRST_CHECK = 10
_REDUCTION = 0.01  # of the error in each matrix-free solve
_COSTLY = 1e5  # operations in an iteration beside which a check's overhead is small


class TunedLoop(Operator):
    """Runs an `AnchoredLoop` for a form. G is factored again only when the loop next needs it.

    Attributes:
        seeks_proofs: Whether estimates offer the drift as a ray or a proof of infeasibility.
        iterations: How many have run since the last start.
    """

    def __init__(self, form: AsyncForm, tuning: Tuning) -> None:
        self.form, self._tuning, self.seeks_proofs = form, tuning, True
        self.impedances = Impedances(form, equilibrate=tuning.impedances)
        self._ports, size = form.ports(), sum(form.shape)
        self._reset()
        self.block = unfactored(form.B, form.quadratic, tuning.factor_limit)
        self._loop = self._make_loop()
        self._loop.connect(form)
        self._restart(np.zeros(size), np.zeros(size))
        self._held: Estimate | None = Estimate(np.zeros(form.shape[1]), np.zeros(form.shape[0]))

    def _make_loop(self) -> AnchoredLoop | LinearizedLoop | ScreenedLoop:
        form, anchored = self.form, self._tuning.anchor
        if isinstance(self.block, IterativeProjector):
            if form.is_stored:
                self.impedances.level()
            if form.is_stored and form.quadratic is None:
                screens = self._tuning.screening and isinstance(self._ports, Box)
                kind = ScreenedLoop if screens else LinearizedLoop
                return kind(form, self.impedances.weights, anchored=anchored)
            self.block.reduction = _REDUCTION
        return AnchoredLoop(self.block, sum(form.shape), anchored=anchored)

    def _reset(self) -> None:
        self._retuning = Retuning(self.impedances, quadratic=self.form.quadratic is not None)
        self._restarts, self._drift = RestartRule(), DriftWatch()
        self.iterations = self._finished_at = 0
        self._stuck: Flags | None = None

    def take(self, form: AsyncForm) -> bool:
        """Take on other nonlinearities. False if they group the ports in another way."""
        ports, size = form.ports(), sum(form.shape)
        if not np.array_equal(ports.groups(size), self._ports.groups(size)):
            return False
        self.form, self._ports = form, ports
        self._loop.connect(form)
        return True

    @property
    def iteration_cost(self) -> float:
        return self.block.solve_cost + 10 * sum(self.form.shape) + 1

    @property
    def work(self) -> float:
        """The operations spent on iterating since the last start."""
        return self.iterations * self.iteration_cost

    def block_weights(self) -> Vector:
        return self._retuning.block_weights()

    def needs_factor(self) -> bool:
        uses_block = isinstance(self._loop, AnchoredLoop)
        return uses_block and not np.array_equal(self.block_weights(), self.block.weights)

    def start_from(self, x: Vector, y: Vector) -> None:
        B = as_map(self.form.B)
        slope = B.transposed_times(y)
        if self.form.quadratic is not None:
            slope -= as_map(self.form.quadratic).times(x)
        self._reset()
        self._restart(np.concatenate([x, B.times(x)]), np.concatenate([slope, -y]))
        self._held = Estimate(x, y)

    def _restart(self, primal: Vector, dual: Vector) -> None:
        self._loop.restart(primal, dual, self.impedances.balance * self.impedances.weights)
        self._origin = self._previous = primal, dual

    def sweep(self, count: int) -> None:
        if self._loop.age == 0 and self.needs_factor():
            self.block.set_weights(self.block_weights())
        self._loop.run(count)
        self.iterations += count
        self._held = None

    def iterations_to_check(self) -> int:
        if self.block.solve_cost < _COSTLY:
            return _CHECK_EVERY
        if not isinstance(self._loop, AnchoredLoop):  # an iteration is far cheaper than a check
            return min(max(2 * _FIRST_CHECK, self.iterations // 5), 3 * _CHECK_EVERY)
        return min(max(_FIRST_CHECK, self.iterations // 8), _CHECK_EVERY)

    def estimate(self) -> Estimate:
        if self._held is not None:
            return self._held
        columns = self.form.shape[1]
        (v, port_slopes), (u, block_slopes) = self._loop.port_side(), self._loop.block_side()
        if (exact := self._finish(v, port_slopes)) is not None:
            self._held = exact
            return exact
        # A soft port's value, and a stiff port's slope, are better known to the block.
        stiffness = self.impedances.weights / self.impedances.natural
        x = np.where(stiffness < 1, u, v)[:columns]
        y = -np.where(stiffness > 1, block_slopes, port_slopes)[columns:]
        is_worth_trying = self.seeks_proofs and (self.block.direct or self._drift.possible)
        earlier = (self._previous, self._origin) if is_worth_trying else ()
        x_moves = [(u - primal)[:columns] for primal, _ in earlier]
        y_moves = [(dual - block_slopes)[columns:] for _, dual in earlier]
        self._held = Estimate(x, y, x_moves, y_moves)
        return self._held

    def _finish(self, values: Vector, slopes: Vector) -> Estimate | None:
        """The affine loop's answer, if the branches have settled and a try is worth its cost."""
        if not (isinstance(self._loop, AnchoredLoop) and self.block.direct):
            return None
        if not (self._tuning.finishing and finishing.can_finish(self.form)):
            return None
        before, self._stuck = (
            self._stuck,
            finishing.stuck_ports(self._ports, values, slopes, self._loop.steps),
        )
        waited = self.iterations - self._finished_at
        if (
            before is None
            or waited < self.iterations / 3
            or not np.array_equal(before, self._stuck)
        ):
            return None
        self._finished_at = self.iterations
        impedances = self.impedances.balance * self.impedances.natural
        limit = self._tuning.factor_limit
        return finishing.resolve(self.form, self._stuck, values, slopes, impedances, limit)

    def adapt(self, assessment: Assessment) -> None:
        if self._loop.age == 0:
            return
        self._retuning.note_error(assessment.residuals.worst)
        primal, dual = self._previous = self._loop.block_side()
        if not self.block.direct:
            self._drift.note(self.iterations, primal, dual, assessment.residuals.worst)
        if not self._restarts.is_due(self._loop.residual(), self.iterations):
            return
        if self._tuning.impedances:
            moves = primal - self._origin[0], dual - self._origin[1]
            if isinstance(self._loop, ScreenedLoop):
                moves = self._loop.balancing_moves(*moves, assessment.residuals)
            self._retuning.follow(*moves, self.iterations, self.block)
        self._restart(primal, dual)
        self._restarts.note_restart(self._loop.residual(), self.iterations)

    def details(self) -> dict[str, Any]:
        return {
            "block": self.block.name,
            "factorizations": self.block.factorizations,
            "restarts": self._restarts.count,
        }
