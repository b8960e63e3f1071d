"""Least squares, the lasso and basis pursuit, for complex data or a matrix-free operator."""

import copy
from typing import Any, NoReturn, Self

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow.linalg.maps import LinearMap, as_stored
from sigflow.linalg.real_forms import is_complex, is_operator
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.linear import Fixed
from sigflow.nonlinearities.losses import Loss
from sigflow.nonlinearities.modulus import Modulus
from sigflow.nonlinearities.parameters import as_weights
from sigflow.nonlinearities.piecewise import elastic_net
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.composite import Composite, refuse_unknown
from sigflow.problems.models.sensing import Sensing
from sigflow.problems.restatement import ChangeOfVariables


def needs_real_form(A: Any, b: Any) -> bool:
    return is_operator(A) or is_complex(A) or is_complex(b)


class Recovery(Problem):
    """Minimise ½ Σ weights |A x − b|² + Σ weight |x| + ½ l2 |x|²; if `exact`, Σ |x| with A x = b.

    `settings` holds b, and whichever of `weight` and `l2` the model has.

    Attributes:
        real: The same problem in the variables of `Sensing.matrix`, which is what is solved.
    """

    real: Composite | AsyncForm

    def __init__(self, sensing: Sensing, settings: dict[str, Any], *, exact: bool = False) -> None:
        self._sensing, self._is_exact = sensing, exact
        self._take(copy.deepcopy(settings), None)

    @property
    def shape(self) -> tuple[int, int]:
        return self._sensing.rows.size, self._sensing.columns.size

    def async_form(self) -> NoReturn:
        raise InputError(
            "a model with complex data or an operator can be solved, but not wired as a graph; "
            "AsyncForm takes a real matrix or a transforms.FastTransform"
        )

    def replace(self, **changes: Any) -> Self:
        refuse_unknown(changes, list(self._settings))
        changed = copy.copy(self)
        changed._take(self._settings | copy.deepcopy(changes), self.real)
        return changed

    def _take(self, settings: dict[str, Any], earlier: Composite | AsyncForm | None) -> None:
        sensing, self._settings = self._sensing, settings
        b = sensing.rows.checked("b", settings["b"])
        self._level, matrix, penalty = sensing.level(b), sensing.matrix, self._penalty()
        b, weights = sensing.rows.real(b - self._level), sensing.weights.repeat(sensing.rows.width)
        if self._is_exact or isinstance(matrix, LinearMap):
            outputs = {"b": Fixed(b) if self._is_exact else SumSquares(weights, b)}
            self.real = AsyncForm.trusting(matrix, {"x": penalty}, outputs)
        elif isinstance(earlier, Composite):
            loss = Loss.trusting(earlier.smooth.columns, SumSquares(weights, b))
            self.real = earlier._with(smooth=loss, penalty=penalty)
        else:
            columns = as_stored(matrix.T)
            sensing.matrix = columns.array.T  # so that only one copy is kept
            self.real = Composite(Loss.trusting(columns, SumSquares(weights, b)), penalty)

    def _penalty(self) -> Nonlinearity:
        sensing, defaults = self._sensing, {"weight": float(self._is_exact), "l2": 0.0}
        l1, l2 = np.zeros((2, sensing.columns.size))
        for weights, name, power in ((l1, "weight", 1), (l2, "l2", 2)):
            given = self._settings.get(name, defaults[name])
            weights[: sensing.features] = as_weights(name, given, sensing.features)
            weights *= sensing.scales**power
        if sensing.columns.is_complex and l1.any():
            return Modulus(l1, l2)
        return elastic_net(l1.repeat(sensing.columns.width), l2.repeat(sensing.columns.width))


class RealForm(ChangeOfVariables):
    """A `Recovery` as the real problem that it holds."""

    def __init__(self, given: Recovery) -> None:
        self._sensing = given._sensing
        self.update(given)

    def update(self, given: Problem) -> bool:
        assert isinstance(given, Recovery)
        self.problem, self._level = given.real, given._level
        return True

    def start(self, x: Any, y: Any) -> tuple[Vector, Vector]:
        sensing = self._sensing
        x = sensing.columns.checked("warm_start's x", x)
        if sensing.has_intercept:
            x[-1] += sensing.origins @ x[:-1] - self._level
        y = sensing.rows.checked("warm_start's y", y)
        return sensing.columns.real(x / sensing.scales), sensing.rows.real(y)

    def point(self, x: Vector, y: Vector) -> tuple[Any, Any]:
        sensing = self._sensing
        own = sensing.scales * sensing.columns.restored(x)
        if sensing.has_intercept:
            own[-1] += self._level - sensing.origins @ own[:-1]
        return own, sensing.rows.restored(y)

    def reduced_costs(self, costs: Vector) -> Any:
        sensing = self._sensing
        own = sensing.columns.restored(costs) / sensing.scales
        if sensing.has_intercept:
            own[:-1] += np.conj(sensing.origins) * own[-1]
        return own

    def proof_of_infeasibility(self, y: Vector) -> Any:
        return self._sensing.rows.restored(y)
