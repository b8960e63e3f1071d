"""Interior-point steps as a stage: when they suit, what they cost, and what they offer."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import as_stored
from sigflow.linalg.pivoted import PivotedLU
from sigflow.linalg.projectors import Projector
from sigflow.linalg.refinement import SaddleMatrix
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate, Proposer, Reloader
from sigflow.operators.tuned.interior.border import Border
from sigflow.operators.tuned.interior.cones.base import Terms
from sigflow.operators.tuned.interior.cones.intervals import Intervals
from sigflow.operators.tuned.interior.driver import NEAR_THE_END, VANISHED, Driver
from sigflow.operators.tuned.interior.newton import Newton
from sigflow.operators.tuned.interior.point import Point
from sigflow.operators.tuned.interior.start import Start
from sigflow.operators.tuned.stage import Handover, Stage
from sigflow.problems.base import Assessment

if TYPE_CHECKING:
    from sigflow.operators.tuned.interior.conic import ConicSetUp
    from sigflow.operators.tuned.interior.kkt import ConicKKT

_USUAL_STEPS = 15
_SLOW = 1e9  # operations in a solve, beside which a check of each step is free
_SHORT = 2e8  # operations in a solve that one compiled call may hold
_TINY = 4e5  # operations, too few for BLAS to start a thread, or to show beside the set-up
_CHEAP = 3e7  # operations in a whole solve, which then takes some 20 ms at most
_FURTHER = 1e3  # how much larger a side starts on a second try
_LAST_TRY = 2e8  # operations
_EVERY_STEP_COUNTS = 1e-7  # an error below which any step may be the last good one
_LARGEST_PIVOTED = 1500
_MANY_PORTS = 20_000


class InteriorPoint(Stage):
    """For ports in intervals and in the package's own cones, when a factor fits."""

    _tries: Iterator[tuple[Vector, Vector, Vector]] | None
    _data: tuple[Vector, Vector, Vector]  # the bounds and the costs
    _room: int | None = None

    def suits(self) -> bool:
        form = self.workspace.form
        if not (self.workspace.tuning.matching and form.is_stored and any(form.shape)):
            return False
        return self._conic is not None or (isinstance(form.ports(), Box) and self._kkt.direct)

    @functools.cached_property
    def _conic(self) -> "ConicSetUp | None":
        if isinstance(self.workspace.form.ports(), Box):
            return None
        from sigflow.operators.tuned.interior.conic import conic_set_up

        return conic_set_up(self.workspace)

    @property
    def _kkt(self) -> "Projector | ConicKKT":
        """With intervals alone, the matrix to factor is the G block's own."""
        return self.workspace.block if self._conic is None else self._conic.kkt

    def cost(self) -> float:
        cones = self._conic.cost if self._conic else 0.0
        step = self._kkt.factor_cost + 8 * self._kkt.solve_cost + cones
        return _USUAL_STEPS * (step + 200 * sum(self.workspace.form.shape))

    def doubt(self) -> float:
        """Steps that came near the path's end leave the loop little to find."""
        return _LAST_TRY + 3 * self.cost() if self._least_left <= NEAR_THE_END else math.inf

    def defers_check(self, tol: float) -> bool:
        """The error is about the gap, or follows `left` as the last check showed, if it is more."""
        driver, point = self._driver, self._driver.point
        pairs = slice(point.pairs - 1)
        gap = float(point.slacks[pairs] @ point.forces[pairs] / (1 + abs(point.cost @ point.v)))
        expected = max(
            self._error_per_left * driver.left, 0.0 if point.matrix.is_quadratic else gap
        )
        return not (driver.spent or driver.is_lost) and expected > 2 * max(tol, _EVERY_STEP_COUNTS)

    def spare_steps(self) -> int:
        """On a curved cone, x is off by the square root of the objective's error."""
        return 2 if self._conic is not None and self.cost() < _CHEAP else 0

    @functools.cached_property
    def _driver(self) -> Driver:
        space, conic, kkt = self.workspace, self._conic, self._kkt
        if conic is None:
            B, P = as_stored(space.form.B), space.form.quadratic
            saddle = SaddleMatrix(B, None if P is None else as_stored(P))
            point = Point(saddle, space.natural, np.zeros(0, np.int64), self._room)
            terms, curved, multiply = Terms(len(point.v)), [], saddle.multiply
        else:
            point, terms, curved, multiply = (
                conic.point,
                conic.terms,
                conic.cones,
                conic.kkt.multiply,
            )
        cones = [Intervals(point, terms), *curved]
        newton = Newton(point, terms, cones, Border(multiply, kkt.solve, len(point.v)), kkt.factor)
        if conic is not None:
            newton.is_refined[:] = conic.kkt.is_kept
            if self.cost() > _SLOW:
                newton.system.patience = 2
        self._starts = Start(newton, curved)
        is_cheap = kkt.factor_cost < 10 * kkt.solve_cost
        return Driver(newton, cones, conic.recentrings if conic else 2 if is_cheap else 4)

    def begin(self, handover: Handover) -> bool:
        ports: Any = self.workspace.form.ports()
        if self._conic is None:
            self.workspace.block.weights = np.zeros(0)  # the loop's factor is about to be lost
            if len(ports.cost) > _MANY_PORTS:
                self._make_room(int(np.count_nonzero(np.isfinite([ports.lower, ports.upper]))))
        else:
            ports = self._conic.ports_of(self.workspace.form)
        data = ports.lower, ports.upper, ports.cost
        self._before, self._data = self._data if self._can_refit() else data, data
        self._factor_by(self._kkt)
        self._least_left, self._error_per_left = 1.0, 0.1
        self._reach, self._is_first = self._conic.reach if self._conic else (1.0, 1.0), True
        self._was_warm, self._tries = self._start(handover.hint, *self._data), None
        return True

    def _make_room(self, bounds: int) -> None:
        """A large problem gets pairs for only the finite bounds that it has."""
        if self._room is None or bounds > self._room:
            self._room, self._tries = bounds, iter(())  # there is nothing to refit
            vars(self).pop("_driver", None)

    def _can_refit(self) -> bool:
        """Whether this is an LP, whose factor is as the steps to its last answer left it."""
        is_linear = self._conic is None and self.workspace.form.quadratic is None
        return is_linear and "_data" in vars(self) and self._tries is None

    def _factor_by(self, factor: "Projector | ConicKKT | PivotedLU") -> None:
        newton = self._driver.newton
        newton.factor, newton.border.solve_main = factor.factor, factor.solve

    def _start(self, hint: Estimate | None, lower: Vector, upper: Vector, cost: Vector) -> bool:
        """Returns whether the hint was of use."""
        self._driver.point.pose(lower, upper, cost)
        if not (is_warm := hint is not None and self._starts.warm(hint.x, hint.y, self._before)):
            self._starts.cold(self._reach)
        error, cost_of_all = self._starts.error if is_warm else math.inf, self.cost()
        self._driver.reset(bool(is_warm or cost_of_all > _SLOW), error)
        self._driver.is_thorough = bool(not is_warm and self._conic is None and cost_of_all < _TINY)
        self._driver.is_impatient = self._is_first and self._conic is not None
        self.is_lost = False
        return is_warm

    def _remedies(self) -> Iterator[tuple[Vector, Vector, Vector]]:
        """The bounds and costs for each further try from cold, when the steps have stalled."""
        driver, (lower, upper, cost) = self._driver, self._data
        newton, size = driver.newton, len(cost)
        if self._was_warm:
            yield self._data
        is_astray, self._is_first = driver.point.tau < VANISHED, False
        if self._conic is not None:
            # A side that starts smaller than its solution holds back the other side's residual.
            (primal, dual), was_early = self._reach, driver.left > NEAR_THE_END
            if self._residuals.dual > self._residuals.primal:
                self._reach = primal * _FURTHER, dual
            else:
                self._reach = primal, dual * _FURTHER
            yield self._data
            self._reach = 1.0, 1.0
            if was_early or self._conic.reach != self._reach:
                yield self._data
        fits = size <= _LARGEST_PIVOTED and size**2 <= self.workspace.tuning.factor_limit
        if fits and newton.is_refined.all():
            system = newton.system
            self._factor_by(
                PivotedLU(newton.border.multiply_main, system.diagonal[:size], system.scales[:size])
            )
            yield self._data
        if is_astray:  # no cost makes a cleaner proof of infeasibility, and no right side a ray
            yield lower, upper, np.zeros(size)
            yield np.where(np.isinf(lower), lower, 0.0), np.where(np.isinf(upper), upper, 0.0), cost

    def proposer(self) -> Proposer | None:
        return None if self.workspace.has_dear_check else self._driver.propose

    def reloader(self) -> Reloader | None:
        if not self._can_refit() or self.cost() > _SHORT or self._room is not None:
            return None
        from sigflow.operators.tuned.interior.restart import Restart

        restart, point = Restart(self._driver, self._starts), self._driver.point
        self._data = point.lower, point.upper, point.cost
        return Reloader(restart.load, math.inf, is_tiny=self._kkt.factor_cost < _TINY)

    def sweep(self, count: int) -> None:
        self._driver.run(count)

    def iterations_to_check(self) -> int:
        return 1

    def estimate(self) -> Estimate:
        driver, (rows, columns) = self._driver, self.workspace.form.shape
        x, y, move = driver.point.v[:columns], driver.point.y[:rows], driver.last_move
        # When there is no solution τ falls fast, and then the point itself is a ray or a proof.
        self.is_lost = driver.is_lost or driver.spent
        if not self.is_lost:
            return Estimate(x, y)
        return Estimate(x, y, [x, move.dv[:columns]], [y, move.dy[:rows]])

    def adapt(self, assessment: Assessment) -> None:
        driver = self._driver
        self._error_per_left = min(assessment.residuals.worst / driver.left, 100.0)
        if driver.spent:
            self._least_left = min(self._least_left, driver.left)
            self._residuals = assessment.residuals
            self._tries = self._tries or self._remedies()
            if data := next(self._tries, None):
                self._start(None, *data)
        self.spent, driver.is_lost = driver.spent, False

    def details(self) -> dict[str, Any]:
        if "_driver" not in vars(self):
            return {}
        own = {"block": "sparse", "factorizations": self._kkt.factorizations} if self._conic else {}
        return own | {"matching_steps": self._driver.all_steps}
