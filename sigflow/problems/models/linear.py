"""Models that are linear programs."""

from typing import Any, Self

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_matrix, as_vector
from sigflow._jit import Matrix
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.real_forms import is_complex
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Abs, Fixed
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.linear import LinearProgram
from sigflow.problems.models.recovery import Recovery, needs_real_form
from sigflow.problems.models.sensing import Sensing

__all__ = ["basis_pursuit", "chebyshev_center", "transport"]


def chebyshev_center(A: Any, b: Any) -> LinearProgram:
    """The largest ball inside A z ≤ b: maximise r subject to aᵢᵀz + ‖aᵢ‖ r ≤ bᵢ and r ≥ 0.

    x is the centre, then the radius.

    >>> import sigflow as sf
    >>> square = sf.models.chebyshev_center([[1, 0], [-1, 0], [0, 1], [0, -1]], [3, -1, 4, -2])
    >>> sf.solve(square).x.round(4)
    array([2., 3., 1.])
    """
    rows = _with_norms(A)
    radius = np.eye(1, rows.shape[1], rows.shape[1] - 1)[0]
    problem = ChebyshevCenter(radius, rows, lower=np.where(radius, 0.0, -np.inf), maximize=True)
    return problem.replace(b=b)


class ChebyshevCenter(LinearProgram):
    """`Solver.update` takes the model's own A and b, as well as a linear program's vectors."""

    _UPDATABLE = ("A", "b", *LinearProgram._VECTORS)

    def _set_one(self, name: str, value: Any) -> None:
        if name == "b":
            name, value = "row_upper", as_vector(name, value, self.shape[0], infinite=True)
        elif name == "A":
            value = _with_norms(value, self.shape[1] - 1)
        super()._set_one(name, value)


def _with_norms(A: Any, columns: int | None = None) -> Any:
    A = as_matrix("A", A, columns)
    join: Any = np.hstack if isinstance(A, np.ndarray) else scipy.sparse.hstack
    return join([A, np.sqrt((A * A).sum(axis=1))[:, np.newaxis]])


def basis_pursuit(A: Any, b: Any) -> AsyncForm | Recovery:
    """Minimise ‖x‖₁ subject to A x = b. A is a matrix, a transform or a `LinearOperator`.

    If A or b is complex so is x, and ‖x‖₁ is the sum of its moduli.

    >>> import sigflow as sf
    >>> sf.solve(sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])).x.round(4) + 0.0
    array([0., 1., 0.])
    """
    if is_complex(b) or (not isinstance(A, LinearMap) and needs_real_form(A, b)):
        return Recovery(Sensing(A, b), {"b": b}, exact=True)
    A = A if isinstance(A, LinearMap) else as_matrix("A", A)
    return BasisPursuit.trusting(A, {"x": Abs()}, {"b": Fixed(as_vector("b", b, A.shape[0]))})


class BasisPursuit(AsyncForm):
    """`Solver.update` takes the model's own A and b, as well as a form's nonlinearities."""

    def replace(self, **changes: Any) -> Self:
        if "b" in changes and not isinstance(changes["b"], Nonlinearity):
            changes["b"] = Fixed(as_vector("b", changes["b"], self.shape[0]))
        A = changes.pop("A", self.B)
        changed = super().replace(**changes)
        if A is not self.B:
            changed.B = A if isinstance(A, LinearMap) else as_matrix("A", A)
            if changed.shape != self.shape:
                raise InputError(f"A has shape {changed.shape}, but needs {self.shape}")
        return changed


def transport(cost: Any, supply: Any, demand: Any) -> LinearProgram:
    """Ship at least each demand and at most each supply, at the least cost.

    `cost` has a row for each source, and `x.reshape(cost.shape)` is the plan. The rows of the
    program are the sources, then the destinations.

    >>> import sigflow as sf
    >>> round(sf.solve(sf.models.transport([[1, 5], [4, 2]], [3, 3], [2, 4])).objective, 4)
    13.0
    """
    cost = _as_costs(cost)
    sources, destinations = cost.shape
    routes = np.arange(cost.size)
    ends = np.concatenate([routes // destinations, sources + routes % destinations])
    shape = (sources + destinations, cost.size)
    A = scipy.sparse.csr_array((np.ones(len(ends)), (ends, np.tile(routes, 2))), shape=shape)
    problem = Transport(cost.ravel(), A, lower=0.0)
    problem.sources = sources
    return problem.replace(demand=demand, supply=supply)


class Transport(LinearProgram):
    """`Solver.update` takes the model's own arguments, as well as a linear program's."""

    _UPDATABLE = ("cost", "supply", "demand", *LinearProgram._UPDATABLE)

    sources: int

    def _set_one(self, name: str, value: Any) -> None:
        sources, destinations = shape = self.sources, self.shape[0] - self.sources
        if name == "cost":
            if (cost := _as_costs(value)).shape != shape:
                raise InputError(f"cost has shape {cost.shape}, but needs {shape}")
            name, value = "c", cost.ravel()
        elif name == "supply":
            supply = as_vector(name, value, sources)
            name, value = "row_upper", np.concatenate([supply, self.row_upper[sources:]])
        elif name == "demand":
            demand = as_vector(name, value, destinations)
            name, value = "row_lower", np.concatenate([self.row_lower[:sources], demand])
        super()._set_one(name, value)


def _as_costs(cost: Any) -> Matrix:
    cost = as_matrix("cost", cost)
    if not isinstance(cost, np.ndarray):
        raise InputError("cost must be dense: an absent entry would be a free route")
    return cost
