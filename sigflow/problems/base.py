"""What every problem class gives: its shape and asynchronous form; and how a point is rated.

Inside the package every problem is a minimisation. A maximised one is negated on the way in, and
`Problem.sense` turns the objective and the duals back in the Result.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from sigflow._inputs import InputError
from sigflow._jit import Vector


class Residuals(NamedTuple):
    """How far a point is from optimal. Each is relative, and at most `tol` for `optimal`."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        """The largest of the three; NaN counts as infinite."""
        return math.inf if math.isnan(sum(self)) else max(self)


class Assessment(NamedTuple):
    """A point, moved into its simple bounds, and what the user's own data says of it."""

    x: Vector
    y: Vector
    objective: float
    reduced_costs: Vector
    residuals: Residuals


class Problem(ABC):
    """Something that `solve` takes."""

    column_names: tuple[str, ...] | None = None
    row_names: tuple[str, ...] | None = None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The lengths of y and of x."""

    @property
    def sense(self) -> float:
        """1 to minimise, −1 to maximise."""
        return 1.0

    def async_form(self) -> Any:
        """The problem as an `AsyncForm`: x is its inputs, and y its outputs' duals."""
        raise InputError(f"a {type(self).__name__} has no asynchronous form")

    def replace(self, **changes: Any) -> "Problem":
        """A copy with other values of these arguments, which shares all the rest."""
        raise InputError(f"a {type(self).__name__} has no costs or bounds to update")

    def has_structure_of(self, earlier: "Problem") -> bool:
        """Whether the `replace` that led here from `earlier` kept its matrices and its cones."""
        return True

    def without_objective(self) -> "Problem":
        """The search for any feasible point. A class whose check accepts rays must give it."""
        raise InputError(f"a {type(self).__name__} has no feasibility problem")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.shape[0]} rows, {self.shape[1]} columns>"
