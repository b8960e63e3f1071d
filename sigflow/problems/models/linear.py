"""Models that are linear programs."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_matrix, as_vector
from sigflow.linalg.maps import LinearMap
from sigflow.nonlinearities.linear import Abs, Fixed
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.linear import LinearProgram

__all__ = ["basis_pursuit", "chebyshev_center", "transport"]


def chebyshev_center(A: Any, b: Any) -> LinearProgram:
    """The largest ball inside A z ≤ b: maximise r subject to aᵢᵀz + ‖aᵢ‖ r ≤ bᵢ and r ≥ 0.

    x is the centre, then the radius.

    >>> import sigflow as sf
    >>> square = sf.models.chebyshev_center([[1, 0], [-1, 0], [0, 1], [0, -1]], [3, -1, 4, -2])
    >>> sf.solve(square).x.round(4)
    array([2., 3., 1.])
    """
    A = as_matrix("A", A)
    rows, dimension = A.shape
    norms = np.sqrt((A * A).sum(axis=1))[:, np.newaxis]
    join: Any = np.hstack if isinstance(A, np.ndarray) else scipy.sparse.hstack
    return LinearProgram(
        np.append(np.zeros(dimension), 1.0),
        join([A, norms]),
        row_upper=as_vector("b", b, rows, infinite=True),
        lower=np.append(np.full(dimension, -np.inf), 0.0),
        maximize=True,
    )


def basis_pursuit(A: Any, b: Any) -> AsyncForm:
    """Minimise ‖x‖₁ subject to A x = b. A is a matrix or a fast transform.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])).x.round(4) + 0.0
    array([0., 1., 0.])
    """
    A = A if isinstance(A, LinearMap) else as_matrix("A", A)
    return AsyncForm.trusting(A, {"x": Abs()}, {"b": Fixed(as_vector("b", b, A.shape[0]))})


def transport(cost: Any, supply: Any, demand: Any) -> LinearProgram:
    """Ship at least each demand and at most each supply, at the least cost.

    `cost` has a row for each source, and `x.reshape(cost.shape)` is the plan. The rows of the
    program are the sources, then the destinations.

    >>> import sigflow as sf
    >>> round(sf.solve(sf.models.transport([[1, 5], [4, 2]], [3, 3], [2, 4])).objective, 4)
    13.0
    """
    cost = as_matrix("cost", cost)
    if not isinstance(cost, np.ndarray):
        raise InputError("cost must be dense: an absent entry would be a free route")
    sources, destinations = cost.shape
    routes = np.arange(cost.size)
    ends = np.concatenate([routes // destinations, sources + routes % destinations])
    shape = (sources + destinations, cost.size)
    A = scipy.sparse.csr_array((np.ones(len(ends)), (ends, np.tile(routes, 2))), shape=shape)
    return LinearProgram(
        cost.ravel(),
        A,
        row_lower=np.append(np.full(sources, -np.inf), as_vector("demand", demand, destinations)),
        row_upper=np.append(as_vector("supply", supply, sources), np.full(destinations, np.inf)),
        lower=0.0,
    )
