"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigflow._jit import Flags, Vector
from sigflow.problems.base import Residuals


class Status(StrEnum):
    """How a solve ended. The first three are said only after a check on the user's own data."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    DIVERGED = "diverged"
    STATIONARY = "stationary"  # the iteration has settled, but a function is not convex

    @property
    def conclusive(self) -> bool:
        """Whether the problem has been settled, one way or another."""
        return self in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


_MESSAGES = {
    Status.OPTIMAL: "every residual is within the tolerance",
    Status.INFEASIBLE: "no point satisfies all the constraints",
    Status.UNBOUNDED: "the objective improves without end",
    Status.ITERATION_LIMIT: "the iteration limit was reached; this is the best point so far",
    Status.TIME_LIMIT: "the time limit was reached; this is the best point so far",
    Status.INTERRUPTED: "the solve was interrupted; this is the best point so far",
    Status.DIVERGED: "the iterate overflowed",
    Status.STATIONARY: "the iteration has settled, but a function is not convex",
}
_STALLED = (
    "stalled: the solve ran out of digits, and more iterations would not help; "
    "this is the best point, with a largest residual of {:.1e}"
)


class Check(NamedTuple):
    """One entry of a solve's history."""

    iterations: int
    seconds: float
    objective: float
    primal: float
    dual: float
    gap: float


class Progress(NamedTuple):
    """What a callback is shown at each check: the fields of a `Result`, for the latest point.

    They are `iterations`, `seconds`, `objective`, `residuals`, `x` and `y`.
    """

    iterations: int
    seconds: float
    objective: float
    residuals: Residuals
    x: Vector
    y: Vector


class Vertex(NamedTuple):
    """What is active at a vertex of a linear program.

    Attributes:
        bounds, rows: For each variable and each row, −1 on its lower bound, 1 on its upper, else 0.
        basic_columns, basic_rows: An optimal basis. All that is outside it is active, and fixes x.
    """

    bounds: NDArray[np.int8]
    rows: NDArray[np.int8]
    basic_columns: Flags
    basic_rows: Flags


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a solve, in the user's units and order.

    Attributes:
        status: How it ended.
        x: The solution; at a limit, the best point so far; if unbounded, a feasible point.
        objective: Its value at x. It is infinite if the problem is infeasible or unbounded.
        y: The objective's derivative by each row's bound.
        reduced_costs: The objective's gradient minus Aᵀy.
        residuals: Primal, dual and gap, computed from x and y as returned.
        certificate: If infeasible, multipliers of the rows that prove it; if unbounded, a ray.
        iterations: Equivalent iterations.
        seconds: Set-up and solving.
        history: The objective and residuals at each check.
        details: The method's name, and counts of its own such as factorisations.
        vertex: With `vertex=True`, what is active at x. If an optimal x is not a vertex, it is
            None, and `details["no_vertex"]` says why.
    """

    status: Status
    x: Vector
    objective: float
    y: Vector
    reduced_costs: Vector
    residuals: Residuals
    certificate: Vector | None = None
    iterations: int = 0
    seconds: float = 0.0
    history: tuple[Check, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    vertex: Vertex | None = None

    @property
    def stalled(self) -> bool:
        """Whether the solve ended early because it had run out of digits.

        The status is then the limit that it would have met, so a program that handles limits
        handles a stall.
        """
        return bool(self.details.get("stalled"))

    @property
    def message(self) -> str:
        """How the solve ended, in words."""
        return _STALLED.format(self.residuals.worst) if self.stalled else _MESSAGES[self.status]

    def __repr__(self) -> str:
        status = f"{self.status} (stalled)" if self.stalled else self.status
        return (
            f"<Result: {status}, objective {self.objective:.8g}, "
            f"{self.iterations} iterations, {self.seconds:.3g} s>"
        )
