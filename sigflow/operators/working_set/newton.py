"""Proximal Newton steps on working sets.

The scheme is that of Yuan, Ho and Lin, "An improved GLMNET for L1-regularized logistic
regression", with working sets that grow as in Bertrand and others, "Beyond L1: faster and better
sparse models with skglm".
"""

from typing import Any

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Integers, Vector
from sigflow.nonlinearities.base import Nonlinearity, Separable
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.piecewise import piecewise
from sigflow.nonlinearities.smooth import Smooth
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.working_set.descent import Descent
from sigflow.operators.working_set.subproblem import Subproblem
from sigflow.problems.base import Assessment

_FIRST_SET = 100
_FIRST_SHARE = 0.05
_GROWTH = 4
# The share of the violation that a subproblem may leave: if its model is only approximate, if its
# working set lacks some violators, and otherwise.
_ROUGH, _PARTIAL, _FINE = 0.2, 0.1, 0.04
_DAMPING = (1e-9, 1e-3, 1.0)  # least, first and most, as shares of the greatest curvature
_STEP_OVERHEAD = 5e5
_ARMIJO = 1e-3
_ROUNDING = 1e-14


class WorkingSetNewton(Operator):
    """One iteration picks the entries that matter, and minimises a quadratic model over them.

    Attributes:
        work: The visits to stored entries so far, or what took as long.
        is_settled: Whether the last iteration took in every violator and met its goal.
    """

    def __init__(self, smooth: Smooth, penalty: Nonlinearity, seed: int) -> None:
        simple = piecewise(penalty, smooth.size)
        if simple is None or not isinstance(penalty, Separable):
            raise InputError(
                f"working-set needs a penalty of ℓ1, squares or bounds, and {penalty.label} is "
                "none of them; use forward-backward or fista"
            )
        if not isinstance(smooth, Loss | Quadratic):
            raise InputError(
                f"working-set needs the curvature of smooth, and {smooth.label} has none"
            )
        self._smooth: Smooth = smooth
        self._penalty, self._simple = penalty, simple
        self._columns = smooth.Q if isinstance(smooth, Quadratic) else smooth.columns
        self._descent = Descent(self._columns, penalty, isinstance(smooth, Quadratic), seed)
        self._is_exact = not isinstance(smooth, Loss) or isinstance(smooth.function, SumSquares)
        self._damping, self._credit, self.is_settled = _DAMPING[1], 0.0, False
        self.work = 0.0
        self._counts = {"epochs": 0, "largest_working_set": 0}
        self._checked: Assessment | None = None  # of x, whose slopes the check has paid for
        self._product: Vector | None = None
        self.x = np.zeros(smooth.size)
        self.take(smooth)
        self.start_from(self.x, np.zeros(0))

    def take(self, smooth: Smooth) -> None:
        """Go on with another smooth term, on the same matrix."""
        self._smooth, self._checked = smooth, None
        bounds = smooth.coordinate_lipschitz()
        self._bounds = np.where(bounds > 0, bounds, 1e-10 * (bounds.max(initial=0.0) or 1.0))
        if isinstance(smooth, Loss):
            self._descent.weights = smooth.function.curvature_bound().copy()
            self._descent.is_weighted = not (self._is_exact and (self._descent.weights == 1).all())

    def start_from(self, x: Vector, y: Vector) -> None:
        self.x = self._before = np.clip(x, self._simple.lower, self._simple.upper)
        self._product = self._checked = None

    @property
    def product(self) -> Vector:
        """The samples' predictions at x."""
        if self._product is None:
            self._product = self._smooth.product(self.x)
        return self._product

    def estimate(self) -> Estimate:
        return Estimate(self.x, np.zeros(0), [self.x - self._before])

    def adapt(self, assessment: Assessment) -> None:
        self._checked = assessment

    def iterations_to_check(self) -> int:
        return 1

    def details(self) -> dict[str, Any]:
        return dict(self._counts)

    def sweep(self, count: int) -> None:
        for _ in range(count):
            self._step()

    def _step(self) -> None:
        checked, self._checked, self._before = self._checked, None, self.x
        gradient = self._smooth.gradient(self.x) if checked is None else checked.reduced_costs
        entries, violation, is_complete = self._choose(gradient)
        penalty, start = self._simple.take(entries), self.x[entries]
        curvatures = self._make_model(entries, gradient, checked)
        model = Subproblem(
            self._descent, self._columns, entries, curvatures, penalty, start.copy(), self._credit
        )
        share = (_FINE if is_complete else _PARTIAL) if self._is_exact else _ROUGH
        self.is_settled = model.solve(share**2 * violation) and is_complete
        self._credit = model.credit
        self.work += model.work + 2 * self._columns.array.size + _STEP_OVERHEAD
        self._counts["epochs"] += model.epochs
        self._counts["largest_working_set"] = max(self._counts["largest_working_set"], len(entries))

        x = self.x.copy()
        x[entries] = model.x
        product = None if self._is_exact else self._smooth.product(x)
        if product is not None and (length := self._search(x, product, gradient)) < 1:
            x = self.x + length * (x - self.x)
            product = self.product + length * (product - self.product)
        self.x, self._product = x, product

    def _choose(self, gradient: Vector) -> tuple[Integers, float, bool]:
        """The free entries and the worst violators; their violation; whether none is left out."""
        x, steps, moved = self.x, 1 / self._bounds, np.empty(len(self.x))
        self._penalty.prox(x - steps * gradient, steps, moved)
        violations = self._bounds * (moved - x) ** 2
        chosen = self._simple.is_free(x)
        violators = np.flatnonzero(~chosen & (violations > 0))
        room = max(_FIRST_SET, int(_FIRST_SHARE * len(x)), _GROWTH * int(chosen.sum()))
        if not (is_complete := len(violators) <= room):
            violators = violators[np.argpartition(violations[violators], -room)[-room:]]
        chosen[violators] = True
        entries = np.flatnonzero(chosen)
        return entries, float(violations[entries].sum()), is_complete

    def _make_model(
        self, entries: Integers, gradient: Vector, checked: Assessment | None
    ) -> Vector:
        """Set the descent's slopes and weights at x, and return the model's diagonal."""
        smooth, descent = self._smooth, self._descent
        if not isinstance(smooth, Loss):
            descent.slopes[:] = gradient
            return self._bounds[entries]
        if checked is None:
            smooth.function._fill_slopes(self.product, descent.slopes)
        else:
            np.negative(checked.y, out=descent.slopes)
        if self._is_exact:
            return self._bounds[entries]
        smooth.function._fill_curvatures(self.product, descent.weights)
        np.maximum(
            descent.weights, self._damping * smooth.function.curvature_bound(), out=descent.weights
        )
        curvatures = np.empty(len(entries))
        descent.fill_curvatures(entries, curvatures)
        return np.where(curvatures > 0, curvatures, self._bounds[entries])

    def _search(self, x: Vector, product: Vector, gradient: Vector) -> float:
        """Backtrack from the model's minimiser, and damp the next model if that was needed."""
        smooth, move, image = self._smooth, x - self.x, product - self.product
        promise = float(gradient @ move) + self._simple.rise(self.x, x)
        loss, length = smooth._value(self.x, self.product), 1.0
        while length > 1e-10:
            trial = self.x + length * move
            rise = smooth._value(trial, self.product + length * image) - loss
            rise += self._simple.rise(self.x, trial)
            if rise <= _ARMIJO * length * promise + _ROUNDING * abs(loss):
                break
            length /= 2
        factor = 0.1 if length == 1 else 1 / length
        self._damping = float(np.clip(factor * self._damping, _DAMPING[0], _DAMPING[2]))
        return length
