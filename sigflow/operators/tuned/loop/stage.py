"""The anchored loop, with what is done to it between checks: restarts, retuning and finishing."""

import dataclasses
import math
from typing import Any

import numpy as np

from sigflow._jit import Flags, Integers, Vector
from sigflow.linalg.maps import as_map, as_stored
from sigflow.linalg.projectors import IterativeProjector
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box
from sigflow.operators.adaptation.drift import DriftWatch
from sigflow.operators.adaptation.impedances import Impedances
from sigflow.operators.adaptation.restarts import Anchor, RestartRule
from sigflow.operators.adaptation.retuning import Retuning
from sigflow.operators.base import Estimate
from sigflow.operators.splittings.primal_dual.banded import LinearizedLoop
from sigflow.operators.tuned.finish import affine as finishing
from sigflow.operators.tuned.loop.anchored import AnchoredLoop
from sigflow.operators.tuned.loop.screening import ScreenedLoop
from sigflow.operators.tuned.stage import Handover, Stage, Workspace
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment

_CHECK_EVERY = 40
_FIRST_CHECK = 10
_CHECK_COST = 20  # in iterations of the loop with no factor
_REDUCTION = 0.01  # of the error in each matrix-free solve
_COSTLY = 1e5  # operations in an iteration beside which a check's overhead is small
_PATIENCE = 0.03  # the share of its rival's cost that the loop may spend
_LEAST_ITERATIONS = 30  # fewer would seldom finish
_MATRIX_FREE_PATIENCE, _LEAST_MATRIX_FREE = 0.1, 1500


class TunedLoop(Stage):
    """Runs an `AnchoredLoop` for a form. G is factored again only when the loop next needs it.

    Attributes:
        iterations: How many have run since the last start.
    """

    form: AsyncForm
    _groups: Integers

    def suits(self) -> bool:
        return True

    def begin(self, handover: Handover) -> bool:
        rival = handover.rival()
        self._budget = self._affordable(rival)
        if self._budget:
            self._connect(self._space())
            self._reset()
            self._start(handover.best)
        return self._budget > 0

    def _affordable(self, rival: float) -> float:
        """The iterations that it may run. A second factor is better spent on a Newton step."""
        form, budget = self.workspace.form, _PATIENCE * rival
        if rival == math.inf:
            return rival
        if form.quadratic is None and isinstance(form.ports(), Box):  # an LP would take far more
            return 0.0
        iteration = _prox_cost(form.ports()) + 10 * sum(form.shape) + 1
        if budget < _LEAST_ITERATIONS * (iteration + as_stored(form.B).size):  # without ordering G
            return 0.0
        block = self.workspace.block
        count = budget / (iteration + block.solve_cost)
        is_wasteful = block.factorizations or block.factor_cost > rival / 3
        return 0.0 if count < _LEAST_ITERATIONS or is_wasteful else count

    def iteration_cost(self) -> float:
        """In operations, once it has begun."""
        return _prox_cost(self._ports) + 10 * sum(self.form.shape) + self.block.solve_cost + 1

    def _space(self) -> Workspace:
        return self.workspace

    def _connect(self, space: Workspace) -> None:
        """Take on the form's nonlinearities, with the impedances so far if they still fit."""
        self.form = form = space.form
        self._tuning, self._ports = space.tuning, form.ports()
        groups = self._ports.groups(sum(form.shape))
        if getattr(self, "block", None) is not space.block or not np.array_equal(
            groups, self._groups
        ):
            self.block, self._groups = space.block, groups
            equilibrate = space.tuning.impedances
            self.impedances = Impedances(form, equilibrate=equilibrate, natural=space.natural)
            self._loop = self._make_loop()
        self._loop.connect(form)

    def _make_loop(self) -> AnchoredLoop | LinearizedLoop | ScreenedLoop:
        form, anchored = self.form, self._tuning.anchor
        if isinstance(self.block, IterativeProjector):
            if form.is_stored:
                self.impedances.level()
            if form.is_stored and form.quadratic is None:
                screens = self._tuning.screening and isinstance(self._ports, Box)
                kind = ScreenedLoop if screens else LinearizedLoop
                return kind(form.B, self.impedances.weights, anchored=anchored)
            self.block.reduction = _REDUCTION
        return AnchoredLoop(self.block, sum(form.shape), anchored=anchored)

    def _reset(self) -> None:
        self._retuning = Retuning(self.impedances, quadratic=self.form.quadratic is not None)
        self._restarts, self._drift = RestartRule(), DriftWatch()
        self.iterations = self._finished_at = 0
        self._stuck: Flags | None = None

    def block_weights(self) -> Vector:
        return self._retuning.block_weights()

    def needs_factor(self) -> bool:
        uses_block = isinstance(self._loop, AnchoredLoop)
        return uses_block and not np.array_equal(self.block_weights(), self.block.weights)

    def _start(self, start: Estimate | None) -> None:
        B = as_map(self.form.B)
        x, y = (np.zeros(B.columns), np.zeros(B.rows)) if start is None else start[:2]
        slope = B.transposed_times(y)
        if self.form.quadratic is not None:
            slope -= as_map(self.form.quadratic).times(x)
        self._restart(np.concatenate([x, B.times(x)]), np.concatenate([slope, -y]))
        self._held: Estimate | None = Estimate(x, y)

    def _restart(self, primal: Vector, dual: Vector) -> None:
        self._loop.restart(primal, dual, self.impedances.balance * self.impedances.weights)
        self._anchor = Anchor(primal, dual)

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
            longest = max(3 * _CHECK_EVERY, math.isqrt(_CHECK_COST * self.iterations))
            return min(max(2 * _FIRST_CHECK, self.iterations // 5), longest)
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
        is_worth_trying = self._budget == math.inf and (self.block.direct or self._drift.possible)
        self._held = (
            self._anchor.estimate(x, y, u, block_slopes) if is_worth_trying else Estimate(x, y)
        )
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
        self.spent = self.iterations >= self._budget
        if self._loop.age == 0 or self.spent:
            return
        self._retuning.note_error(assessment.residuals.worst)
        primal, dual = self._anchor.previous = self._loop.block_side()
        if not self.block.direct:
            self._drift.note(self.iterations, primal, dual, assessment.residuals.worst)
        if not self._restarts.is_due(self._loop.residual(), self.iterations):
            return
        if self._tuning.impedances:
            moves = self._anchor.moves(primal, dual)
            if isinstance(self._loop, ScreenedLoop):
                moves = self._loop.balancing_moves(*moves, assessment.residuals)
            self._retuning.follow(*moves, self.iterations, self.block)
        self._restart(primal, dual)
        self._restarts.note_restart(self._loop.residual(), self.iterations)

    def details(self) -> dict[str, Any]:
        if not hasattr(self, "block"):
            return {}
        return {"block": self.block.name, "restarts": self._restarts.count}


class MatrixFreeLoop(TunedLoop):
    """A try with no factor, for a linear program whose factor would be very costly."""

    _unfactored: Workspace | None = None

    def suits(self) -> bool:
        form = self.workspace.form
        is_linear = isinstance(form.ports(), Box) and form.quadratic is None
        return self.workspace.tuning.screening and is_linear and form.is_stored

    def _affordable(self, rival: float) -> float:
        form = self.workspace.form
        iteration = 6 * as_stored(form.B).size + 40 * sum(form.shape) + 1
        count = _MATRIX_FREE_PATIENCE * rival / iteration
        return count if _LEAST_MATRIX_FREE <= count < math.inf else 0.0

    def _space(self) -> Workspace:
        form, tuning = self.workspace.form, self.workspace.tuning
        if self._unfactored is None or self._unfactored.form.B is not form.B:
            self._unfactored = Workspace(form, dataclasses.replace(tuning, factor_limit=0))
        self._unfactored.form = form
        return self._unfactored


def _prox_cost(ports: Nonlinearity) -> float:
    """As if every group of ports were a matrix to project, which no smaller cone much outweighs."""
    if ports.separable:
        return 0.0
    sizes = ports.groups(ports.size or 0)
    return float((10 * sizes**1.5 + 600 * sizes)[sizes > 1].sum())
