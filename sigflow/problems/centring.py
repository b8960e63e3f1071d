"""Features and targets that lie far from zero, moved to it, where an intercept allows that.

A timestamp is nearly a multiple of the intercept's column of ones, so no method could tell the two
apart, and no check either. The centred problem is the same one, with another intercept. Only
columns that are at least half full are moved, so sparse data stays sparse: any other has a spread
as large as its mean already.
"""

import copy
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Vector
from sigflow.linalg.maps import StoredMatrix, as_stored
from sigflow.linalg.norms import median
from sigflow.nonlinearities.conjugates import ratio
from sigflow.nonlinearities.differentiable import Huber, SumSquares
from sigflow.nonlinearities.losses import Loss
from sigflow.nonlinearities.piecewise import piecewise
from sigflow.problems.base import Problem
from sigflow.problems.composite import Composite
from sigflow.problems.restatement import ChangeOfVariables, Restatement

# The mean's share of a column's sum of squares, above which a copy of the data is worth making,
# and above which the column is then centred.
_FAR, _OFF_CENTRE = 0.9, 0.5


def centred(problem: Composite) -> Restatement:
    """The problem with its data centred, if it has an intercept or is the dual of one that has."""
    if isinstance(problem.smooth, Loss) and problem.smooth.function.curvature_bound().any():
        if (intercept := _intercept(problem)) is not None:
            return _CentredModel(problem, *intercept)
        if (signs := _balanced_signs(problem)) is not None:
            return _CentredDual(problem, signs)
    return Restatement(problem)


class _CentredModel(ChangeOfVariables):
    """Column k is constant, and its coefficient takes up what the others and the targets lose."""

    problem: Composite

    def __init__(self, given: Composite, index: int, constant: float) -> None:
        loss = given.smooth
        assert isinstance(loss, Loss)
        self._index, self._constant, self._given_columns = index, constant, loss.columns
        weights, squares = loss.function.curvature_bound(), loss.coordinate_lipschitz().copy()
        squares[index] = np.inf
        self._columns, self._origins = _centred_rows(loss.columns, weights, squares)
        self.problem = given.with_matrix(Loss.trusting(self._columns, loss.function))
        self._take(given)

    def update(self, given: Problem) -> bool:
        assert isinstance(given, Composite)
        is_same = given.smooth.columns is self._given_columns
        if is_same := is_same and bool(_unpenalised(given)[self._index]):
            self._take(given)
        return is_same

    def _take(self, given: Composite) -> None:
        assert isinstance(given.smooth, Loss)
        function, self._level = given.smooth.function, 0.0
        if isinstance(function, SumSquares | Huber):
            targets = function.center[function.weight > 0]
            if abs(level := median(targets)) > median(np.abs(targets - level)):
                function, self._level = copy.copy(function), level
                function.center = function.center - level
        is_same = function is given.smooth.function and self._columns is self._given_columns
        smooth = given.smooth if is_same else Loss.trusting(self._columns, function)
        self.problem = self.problem._with(smooth=smooth, penalty=given.penalty, outer=given.outer)

    def _shifted(self, x: Vector, prediction: Any) -> Vector:
        x = x.copy()
        x[self._index] += prediction / self._constant
        return x

    def start(self, x: Any, y: Any) -> tuple[Vector, Vector]:
        x, y = super().start(x, y)
        return self._shifted(x, self._origins @ x - self._level), y

    def point(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        return self._shifted(x, self._level - self._origins @ x), y

    def ray(self, direction: Vector) -> Vector:
        return self._shifted(direction, -self._origins @ direction)

    def reduced_costs(self, costs: Vector) -> Vector:
        return costs + self._origins * float(costs[self._index] / self._constant)


class _CentredDual(ChangeOfVariables):
    """Where Σ signs · x = 0, the sum Σ signsᵢ xᵢ aᵢ is the same whatever the origin of the aᵢ."""

    problem: Composite

    def __init__(self, given: Composite, signs: Vector) -> None:
        loss = given.smooth
        assert isinstance(loss, Loss)
        self._signs, self._loss = signs, loss
        stored: Any = loss.columns.array
        means = loss.columns.transposed_times(signs) / len(signs)
        self.problem, self._origins = given, np.zeros(len(means))
        if (len(signs) * means**2 > _FAR * (squares := (stored * stored).sum(axis=0))).any():
            flips = scipy.sparse.diags_array(signs)
            features, ones = as_stored((flips @ stored).T), np.ones(len(signs))
            features, self._origins = _centred_rows(features, ones, squares)
            columns = as_stored(flips @ features.array.T)
            self.problem = given.with_matrix(Loss.trusting(columns, loss.function))

    def update(self, given: Problem) -> bool:
        assert isinstance(given, Composite)
        if is_same := given.smooth is self._loss and _balanced_signs(given) is not None:
            self.problem = self.problem._with(penalty=given.penalty)
        return is_same

    def start(self, x: Any, y: Any) -> tuple[Vector, Vector]:
        x, y = super().start(x, y)
        y[0] += self._origins @ y[1:]
        return x, y

    def point(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        simple = piecewise(self.problem.penalty, len(x))
        if self._origins.any() and simple is not None:
            # On the user's data the origins magnify what is left of Σ signs · x, so remove it.
            room = np.minimum(np.minimum(x - simple.lower, simple.upper - x), np.abs(x))
            x = x - self._signs * room * np.clip(self._signs @ x / (room.sum() or 1.0), -1, 1)
        return x, np.append(y[0] - self._origins @ y[1:], y[1:])


def _unpenalised(problem: Composite) -> Any:
    """Which variables only the smooth term depends on."""
    size = problem.shape[1]
    if (simple := piecewise(problem.penalty, size)) is None:
        return np.zeros(size, bool)
    unpenalised = simple.is_unpenalised & (simple.cost == 0)
    A: Any = problem.A
    if A.shape[0] and unpenalised.any():
        unpenalised &= abs(A).sum(axis=0) == 0
    return unpenalised


def _intercept(problem: Composite) -> tuple[int, float] | None:
    """The place of an unpenalised column whose entries are all the same, and their value."""
    columns: Any = problem.smooth.columns.array
    candidates = _unpenalised(problem)
    if isinstance(columns, np.ndarray):
        candidates &= columns[:, 0] == columns[:, -1]
    else:
        candidates &= np.diff(columns.indptr) == columns.shape[1]
    for index in np.flatnonzero(candidates)[::-1].tolist():
        entries = _row(columns, index)
        if entries[0] and (entries == entries[0]).all():
            return index, float(entries[0])
    return None


def _balanced_signs(problem: Composite) -> Vector | None:
    """The row of A, if it is of ±1 and A x = 0 is the one constraint."""
    if problem.A.shape[0] != 1 or problem.b is None or problem.b.any() or not problem.shape[1]:
        return None
    signs = _row(problem.A, 0)
    return signs if (np.abs(signs) == 1).all() else None


def _centred_rows(
    features: StoredMatrix, weights: Vector, squares: Vector
) -> tuple[StoredMatrix, Vector]:
    """The rows less their origins, and those. `squares` is each row's weighted sum of squares."""
    array: Any = features.array
    means, origins = features.times(weights) / weights.sum(), np.zeros(features.rows)
    shares = ratio(weights.sum() * means**2, squares)
    if not isinstance(array, np.ndarray):
        shares[2 * np.diff(array.indptr) < np.count_nonzero(weights)] = 0.0
    if not (shares > _FAR).any():
        return features, origins
    moved = np.flatnonzero(shares > _OFF_CENTRE)
    for index in moved.tolist():
        # An origin that is one of the entries leaves a constant feature exactly zero.
        entries = _row(array, index)[weights > 0]
        origins[index] = entries[np.argmin(np.abs(entries - means[index]))]
    if isinstance(array, np.ndarray):
        return as_stored(array - origins[:, np.newaxis]), origins
    ones = scipy.sparse.csr_array(np.ones((1, features.columns)))
    return as_stored(array - scipy.sparse.csr_array(origins[:, np.newaxis]) @ ones), origins


def _row(matrix: Any, index: int) -> Vector:
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix[index])
    row, run = np.zeros(matrix.shape[1]), slice(*matrix.indptr[index : index + 2])
    row[matrix.indices[run]] = matrix.data[run]
    return row
