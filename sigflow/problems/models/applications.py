"""Composite models from outside learning: finance, images, geometry and linear equations."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError, as_matrix, as_number, as_vector
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.linear import Abs, Nonnegative
from sigflow.nonlinearities.losses import Quadratic
from sigflow.nonlinearities.penalties import L2Norm
from sigflow.nonlinearities.sets import HalfSpace, Simplex
from sigflow.problems.composite import Composite
from sigflow.problems.convexity import as_curvature
from sigflow.problems.models.adjustable import Model

__all__ = ["intersection", "linear_equations", "nonnegative_qp", "portfolio", "total_variation"]


def nonnegative_qp(Q: Any, c: Any, A: Any = None, b: Any = None) -> Composite:
    """Minimise ½ xᵀQ x + cᵀx subject to x ≥ 0, and to A x = b if they are given.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.nonnegative_qp([[2, 1], [1, 2]], [-2, 1])).x.round(4)
    array([1., 0.])
    """
    c = as_vector("c", c)
    settings = {"c": c} if b is None else {"c": c, "b": b}
    return Model(partial(_nonnegative_qp, as_curvature("Q", Q, len(c))), settings, A=A)


def _nonnegative_qp(Q: AnyMatrix, c: Any, **equations: Any) -> dict[str, Any]:
    smooth = Quadratic.trusting(Q, as_vector("c", c, Q.shape[0]))
    return {"smooth": smooth, "penalty": Nonnegative(), **equations}


def portfolio(covariance: Any, returns: Any, target: float) -> Composite:
    """Minimise ½ xᵀ covariance x subject to returnsᵀx ≥ target, x ≥ 0 and Σ x = 1.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.portfolio([[1, 0], [0, 4]], [0.1, 0.3], target=0.2)).x.round(4)
    array([0.5, 0.5])
    """
    returns = as_vector("returns", returns)
    if not returns.any():
        raise InputError("returns must have an entry that is not zero")
    covariance = as_curvature("covariance", covariance, len(returns))
    risk = Quadratic.trusting(covariance, np.zeros(len(returns)))
    return Model(partial(_portfolio, len(returns)), {"returns": returns, "target": target}, risk)


def _portfolio(assets: int, returns: Any, target: float) -> dict[str, Any]:
    enough = HalfSpace(-as_vector("returns", returns, assets), -as_number("target", target))
    return {"penalty": Simplex(), "outer": enough}


def intersection(first: Nonlinearity, second: Nonlinearity, size: int | None = None) -> Composite:
    """Find a point in two sets. If they do not meet, the certificate is a separating direction.

    `size` is the dimension, if neither set tells it.

    >>> import sigflow as sf
    >>> from sigflow.nonlinearities import Box, L2Ball
    >>> print(sf.solve(sf.models.intersection(L2Ball(1), Box(0.8, 2), size=2)).status)
    infeasible
    """
    for name, given in {"first": first, "second": second}.items():
        if not isinstance(given, Nonlinearity):
            raise InputError(f"{name} must be a set, such as Box(0, 1), not {given!r}")
    return Composite(None, first, outer=second, size=size)


def total_variation(image: Any, weight: float, *, isotropic: bool = True) -> Composite:
    """Minimise ½ ‖x − image‖² + weight Σ ‖∇x‖, with forward differences along every axis.

    The image may be a signal or a volume too, and `x.reshape(image.shape)` is the denoised one.
    The norm at each pixel is the 2-norm if `isotropic`, and else the 1-norm.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.total_variation([0, 0, 4, 4], weight=1)).x.round(2)
    array([0.5, 0.5, 3.5, 3.5])
    """
    shape = _shape(image)
    axes = [axis for axis, length in enumerate(shape) if length > 1] or [0]
    parts = partial(_total_variation, shape, len(axes) if isotropic else 1)
    return Model(parts, {"image": image, "weight": weight}, A=_differences(shape, axes))


def _shape(image: Any) -> tuple[int, ...]:
    try:
        return np.shape(image) or (1,)
    except ValueError as error:
        raise InputError(f"image must be an array of real numbers: {error}") from None


def _total_variation(shape: tuple[int, ...], group: int, image: Any, weight: Any) -> dict[str, Any]:
    if _shape(image) != shape:
        raise InputError(f"image has shape {_shape(image)}, but needs {shape}")
    if len(shape) == 2:  # so that a flaw is reported by its row and column
        image = as_matrix("image", image).reshape((1, -1))
    weight = as_number("weight", weight, at_least=0)
    return {
        "penalty": SumSquares(
            center=as_vector("image", image if len(shape) <= 2 else np.ravel(image))
        ),
        "outer": Abs(weight) if group == 1 else L2Norm(weight, groups=group),
    }


def _differences(shape: tuple[int, ...], axes: list[int]) -> Any:
    """A row for each pixel and axis, with a pixel's rows together. At an edge the row is empty."""
    pixels = np.arange(np.prod(shape)).reshape(shape)
    rows, columns, values = [], [], []
    for place, axis in enumerate(axes):
        here, ahead = (np.moveaxis(pixels, axis, 0)[part].ravel() for part in np.s_[:-1, 1:])
        rows += [len(axes) * here + place] * 2
        columns += [ahead, here]
        values += [np.ones(len(here)), -np.ones(len(here))]
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return scipy.sparse.csr_array(entries, shape=(len(axes) * pixels.size, pixels.size))


def linear_equations(A: Any, b: Any) -> Composite:
    """Solve A x = b. If A is diagonally dominant, `auto` takes Jacobi's method.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.linear_equations([[4, 1], [2, 5]], [6, 12])).x.round(4)
    array([1., 2.])
    """
    return Composite(None, None, A, b)
