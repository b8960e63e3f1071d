"""Models that are fitted to samples. A has a row for each sample, and is dense or sparse.

With `intercept=True`, x has one more entry, the last, which is added to every prediction and is
not penalised. `sample_weight` multiplies each sample's loss. Labels are any two values, and the
one that sorts last is the class +1. A weight is one number, or one for each feature.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import as_matrix, as_vector
from sigflow._jit import Vector
from sigflow.linalg.maps import StoredMatrix, as_stored, stack_rows
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.differentiable import Huber, Logistic, SquaredHinge, SumSquares
from sigflow.nonlinearities.linear import Box
from sigflow.nonlinearities.losses import Loss, SquareLoss, as_columns
from sigflow.nonlinearities.parameters import as_signs, as_weights
from sigflow.nonlinearities.piecewise import elastic_net
from sigflow.nonlinearities.sets import L2Ball
from sigflow.problems.composite import Composite
from sigflow.problems.models.adjustable import Model
from sigflow.problems.models.recovery import Recovery, needs_real_form
from sigflow.problems.models.sensing import Sensing

__all__ = [
    "ball_least_squares",
    "constrained_lasso",
    "dual_svm",
    "huber",
    "lasso",
    "least_squares",
    "logistic",
    "svm",
]


class _Samples:
    """The columns of a data matrix, with one of ones if there is an intercept."""

    def __init__(self, A: Any, intercept: bool, sample_weight: Any) -> None:
        self.columns: StoredMatrix = as_columns("A", A)
        self.features, self.count = self.columns.shape
        if intercept:
            ones: Any = np.ones((1, self.count))
            is_dense = isinstance(self.columns.array, np.ndarray)
            ones = ones if is_dense else scipy.sparse.csr_array(ones)
            self.columns = as_stored(stack_rows(self.columns.array, ones))
        given = 1.0 if sample_weight is None else sample_weight
        self.weights = as_weights("sample_weight", given, self.count)

    def coefficient_weights(self, name: str, value: Any) -> Vector:
        weights = as_weights(name, value, self.features)
        return np.append(weights, np.zeros(self.columns.rows - self.features))

    def penalty(self, l1: Any, l2: Any) -> dict[str, Nonlinearity]:
        l1, l2 = self.coefficient_weights("l1", l1), self.coefficient_weights("l2", l2)
        return {"penalty": elastic_net(l1, l2)}

    def square_loss(self, b: Any) -> Loss:
        return Loss.trusting(self.columns, SumSquares(self.weights, as_vector("b", b, self.count)))

    def ridge(self, b: Any, l2: Any) -> dict[str, Any]:
        return {"smooth": self.square_loss(b), **self.penalty(0.0, l2)}

    def lasso(self, b: Any, weight: Any, l2: Any) -> dict[str, Any]:
        as_weights("weight", weight, self.features)
        return {"smooth": self.square_loss(b), **self.penalty(weight, l2)}

    def huber(self, b: Any, delta: Any, l1: Any, l2: Any) -> dict[str, Any]:
        function = Huber(delta, self.weights, as_vector("b", b, self.count))
        return {"smooth": Loss.trusting(self.columns, function), **self.penalty(l1, l2)}

    def classifier(self, kind: type[Logistic | SquaredHinge], labels: Any, **weights: Any) -> Model:
        function = kind(as_signs("labels", labels, self.count), self.weights)
        return Model(self.penalty, weights, Loss.trusting(self.columns, function))


def least_squares(
    A: Any, b: Any, l2: Any = 0.0, *, intercept: bool = False, sample_weight: Any = None
) -> Composite | Recovery:
    """Minimise ½ ‖A x − b‖² + ½ l2 ‖x‖². The data may be complex, and A an operator.

    >>> import sigflow as sf
    >>> line = sf.models.least_squares([[0], [1], [2]], [1, 3, 5], intercept=True)
    >>> sf.solve(line).x.round(4)
    array([2., 1.])
    """
    if needs_real_form(A, b):
        return Recovery(Sensing(A, b, intercept, sample_weight), {"b": b, "l2": l2})
    return Model(_Samples(A, intercept, sample_weight).ridge, {"b": b, "l2": l2})


def lasso(
    A: Any,
    b: Any,
    weight: Any,
    *,
    l2: Any = 0.0,
    intercept: bool = False,
    sample_weight: Any = None,
) -> Composite | Recovery:
    """Minimise ½ ‖A x − b‖² + weight ‖x‖₁. With l2, add ½ l2 ‖x‖²: the elastic net.

    A may be a transform or a `LinearOperator`. If A or b is complex so is x, and ‖x‖₁ sums moduli.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.lasso([[1, 0], [0, 1]], [3.0, 0.5], weight=1)).x
    array([2., 0.])
    >>> sf.solve(sf.models.lasso([[1]], [3 + 4j], weight=2.5)).x.round(4)
    array([1.5+2.j])
    """
    settings = {"b": b, "weight": weight, "l2": l2}
    if needs_real_form(A, b):
        return Recovery(Sensing(A, b, intercept, sample_weight), settings)
    return Model(_Samples(A, intercept, sample_weight).lasso, settings)


def huber(
    A: Any,
    b: Any,
    delta: float = 1.0,
    l1: Any = 0.0,
    l2: Any = 0.0,
    *,
    intercept: bool = False,
    sample_weight: Any = None,
) -> Composite:
    """Minimise Σ h(aᵢᵀx − bᵢ) + l1 ‖x‖₁ + ½ l2 ‖x‖²: regression that outliers hardly move.

    h(r) is ½ r² for |r| ≤ delta, and delta (|r| − delta/2) beyond.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.huber([[1], [1], [1]], [1, 1, 100])).x.round(4)
    array([1.5])
    """
    settings = {"b": b, "delta": delta, "l1": l1, "l2": l2}
    return Model(_Samples(A, intercept, sample_weight).huber, settings)


def logistic(
    A: Any,
    labels: Any,
    l1: Any = 0.0,
    l2: Any = 0.0,
    *,
    intercept: bool = False,
    sample_weight: Any = None,
) -> Composite:
    """Minimise Σ log(1 + exp(−labelsᵢ aᵢᵀx)) + l1 ‖x‖₁ + ½ l2 ‖x‖².

    >>> import sigflow as sf
    >>> sf.solve(sf.models.logistic([[1], [1], [1]], ["no", "yes", "yes"])).x.round(4)
    array([0.6931])
    """
    return _Samples(A, intercept, sample_weight).classifier(Logistic, labels, l1=l1, l2=l2)


def svm(
    A: Any,
    labels: Any,
    *,
    l1: Any = 0.0,
    l2: Any = 1.0,
    intercept: bool = False,
    sample_weight: Any = None,
) -> Composite:
    """Minimise Σ max(0, 1 − labelsᵢ aᵢᵀx)² + l1 ‖x‖₁ + ½ l2 ‖x‖²: the squared-hinge SVM.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.svm([[1], [-1]], [1, -1])).x.round(4)
    array([0.8])
    """
    return _Samples(A, intercept, sample_weight).classifier(SquaredHinge, labels, l1=l1, l2=l2)


def dual_svm(A: Any, labels: Any, C: Any = 1.0) -> Composite:
    """Minimise ½ ‖Σ xᵢ labelsᵢ aᵢ‖² − Σ xᵢ subject to labelsᵀx = 0 and 0 ≤ x ≤ C.

    This is the dual of the hinge-loss SVM with an intercept. The classifier is in the Result's
    y: its intercept is −y[0], and its coefficients are −y[1:].

    >>> import sigflow as sf
    >>> -sf.solve(sf.models.dual_svm([[1], [3]], [-1, 1])).y.round(4)
    array([-2.,  1.])
    """
    A = as_matrix("A", A)
    signs = as_signs("labels", labels, A.shape[0])
    if isinstance(A, np.ndarray):
        A *= signs[:, np.newaxis]
    else:
        A.data *= np.repeat(signs, np.diff(A.indptr))
    smooth = Loss.trusting(as_stored(A), SumSquares())
    return Model(partial(_dual_box, len(signs)), {"C": C}, smooth, signs[np.newaxis])


def _dual_box(size: int, C: Any) -> dict[str, Any]:
    return {"penalty": Box(0.0, as_weights("C", C, size), -1.0), "b": 0.0}


def ball_least_squares(A: Any, b: Any, radius: float = 1.0) -> Composite:
    """Minimise ½ ‖A x − b‖² subject to ‖x‖₂ ≤ radius.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.ball_least_squares([[1, 0], [0, 1]], [3, 4])).x.round(4)
    array([0.6, 0.8])
    """
    return Model(_ball, {"radius": radius}, SquareLoss(A, b))


def _ball(radius: float) -> dict[str, Any]:
    return {"penalty": L2Ball(radius)}


def constrained_lasso(A: Any, b: Any, weight: Any, C: Any, d: Any) -> Composite:
    """Minimise ½ ‖A x − b‖² + weight ‖x‖₁ subject to C x = d.

    >>> import sigflow as sf
    >>> problem = sf.models.constrained_lasso([[1, 0], [0, 1]], [3, 0], 0.5, [[1, 1]], [0])
    >>> sf.solve(problem).x.round(4)
    array([ 1., -1.])
    """
    samples = _Samples(A, False, None)
    C = as_matrix("C", C, samples.features)
    parts = partial(_constrained_lasso, samples, C.shape[0])
    return Model(parts, {"b": b, "weight": weight, "d": d}, A=C)


def _constrained_lasso(samples: _Samples, rows: int, b: Any, weight: Any, d: Any) -> dict[str, Any]:
    return samples.lasso(b, weight, 0.0) | {"b": as_vector("d", d, rows)}
