"""scikit-learn estimators, with the objectives and parameter names of their namesakes.

Each also takes `tol`, `max_iter` (equivalent iterations), `method` and `workers`, as `solve` does.
The default `tol` is tight, so that weighting a sample and repeating it give the same fit.
"""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import scipy.special
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from sigflow._inputs import Array, InputError, as_number, as_vector
from sigflow.problems.base import Problem
from sigflow.problems.models import learning
from sigflow.solving.solver import solve

__all__ = ["Lasso", "LinearSVC", "LogisticRegression"]

_CERTAINTY = 1e6  # a score that no other reaches


class _LinearModel(BaseEstimator):
    def _validated(self, *arrays: Any, **checks: Any) -> Any:
        try:
            return validate_data(self, *arrays, accept_sparse=("csr", "csc"), **checks)
        except ValueError as error:
            raise InputError(str(error)) from None

    def _solve(self, problem: Problem) -> tuple[Array, float, int]:
        """The coefficients, the intercept and the number of iterations."""
        result = solve(
            problem, self.method, self.tol, max_iterations=self.max_iter, workers=self.workers
        )
        if result.status != "optimal":
            message = f"the fit ended with the status {result.status}; raise max_iter or tol"
            if result.stalled:
                message = f"the fit {result.message}; raise tol"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        x = result.x if self.fit_intercept else np.append(result.x, 0.0)
        return x[:-1], float(x[-1]), max(result.iterations, 1)

    def _scores(self, X: Any) -> Any:
        check_is_fitted(self)
        return self._validated(X, reset=False) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _sample_weights(given: Any, samples: int) -> Array:
    weights = as_vector("sample_weight", 1.0 if given is None else given, samples)
    if (weights < 0).any() or not weights.any():
        raise InputError("sample_weight must be nonnegative, and the weights not all zero")
    return weights


class Lasso(RegressorMixin, _LinearModel):
    """Minimise ‖X w + intercept − y‖² / (2 samples) + alpha ‖w‖₁.

    >>> model = Lasso(alpha=0.1).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0])
    >>> model.coef_.round(4), round(model.intercept_, 4)
    (array([0.85]), 0.15)
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        tol: float = 1e-10,
        max_iter: int | None = None,
        method: Any = "auto",
        workers: int | None = None,
    ) -> None:
        self.alpha, self.fit_intercept = alpha, fit_intercept
        self.tol, self.max_iter, self.method, self.workers = tol, max_iter, method, workers

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = self._validated(X, y, y_numeric=True)
        weights = _sample_weights(sample_weight, len(y))
        weight = as_number("alpha", self.alpha, at_least=0) * weights.sum()
        problem = learning.lasso(X, y, weight, intercept=self.fit_intercept, sample_weight=weights)
        self.coef_, self.intercept_, self.n_iter_ = self._solve(problem)
        return self

    def predict(self, X: Any) -> Any:
        return self._scores(X)


class _Classifier(ClassifierMixin, _LinearModel):
    """With more than two classes, it fits each against the rest."""

    _model: ClassVar[Callable[..., Problem]]

    def __init__(
        self,
        C: float = 1.0,
        *,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        tol: float = 1e-10,
        max_iter: int | None = None,
        method: Any = "auto",
        workers: int | None = None,
    ) -> None:
        self.C, self.l1_ratio, self.fit_intercept = C, l1_ratio, fit_intercept
        self.tol, self.max_iter, self.method, self.workers = tol, max_iter, method, workers

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = self._validated(X, y)
        check_classification_targets(y)
        weights = _sample_weights(sample_weight, len(y))
        classes = np.unique(y)
        if len(classes) < 2:
            raise InputError("y holds only one class, and a classifier needs two")
        positives = classes[1:] if len(classes) == 2 else classes
        fits = [self._fit_against_rest(X, y == each, weights) for each in positives]
        self.coef_, self.intercept_, iterations = map(np.array, zip(*fits, strict=True))
        self.classes_, self.n_iter_ = classes, int(iterations.max())
        return self

    def _fit_against_rest(self, X: Any, is_member: Any, weights: Array) -> tuple[Array, float, int]:
        penalties, weighted = self._penalties(), is_member[weights > 0]
        if self.fit_intercept and (weighted.all() or not weighted.any()):
            # With all the weight on one side, the best intercept is infinite.
            return np.zeros(X.shape[1]), _CERTAINTY if weighted.any() else -_CERTAINTY, 1
        options = {"intercept": self.fit_intercept, "sample_weight": weights, **penalties}
        return self._solve(type(self)._model(X, is_member, **options))

    @property
    def penalty(self) -> str:
        """`l1_ratio` by scikit-learn's name for it, which `SelectFromModel` looks for."""
        return "l1" if self.l1_ratio == 1 else "l2" if self.l1_ratio == 0 else "elasticnet"

    def _penalties(self) -> dict[str, float]:
        strength = 0.0 if np.inf == self.C else 1 / as_number("C", self.C, above=0)
        share = as_number("l1_ratio", self.l1_ratio, at_least=0)
        if share > 1:
            raise InputError(f"l1_ratio must be at most 1, not {share:g}")
        return {"l1": share * strength, "l2": (1 - share) * strength}

    def decision_function(self, X: Any) -> Any:
        """A score for each class, or with two classes the score of the second."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        scores = self.decision_function(X)
        return self.classes_[
            (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        ]


class LogisticRegression(_Classifier):
    """Minimise C Σ log(1 + exp(−yᵢ (xᵢᵀw + intercept))) + l1_ratio ‖w‖₁ + ½ (1 − l1_ratio) ‖w‖².

    With more than two classes, each is fitted against the rest.

    >>> LogisticRegression().fit([[0], [1], [3], [4]], ["a", "a", "b", "b"]).predict([[3.5]])
    array(['b'], dtype='<U1')
    """

    _model = learning.logistic

    def predict_log_proba(self, X: Any) -> Any:
        scores = self.decision_function(X)
        scores = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
        return scipy.special.log_softmax(scipy.special.log_expit(scores), axis=1)

    def predict_proba(self, X: Any) -> Any:
        return np.exp(self.predict_log_proba(X))


class LinearSVC(_Classifier):
    """Minimise C Σ max(0, 1 − yᵢ (xᵢᵀw + intercept))² + l1_ratio ‖w‖₁ + ½ (1 − l1_ratio) ‖w‖².

    Unlike LIBLINEAR's, the intercept is not penalised.

    >>> LinearSVC().fit([[0], [1], [3], [4]], [7, 7, 9, 9]).predict([[0.5]])
    array([7])
    """

    _model = learning.svm
