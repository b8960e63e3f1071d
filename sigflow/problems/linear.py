"""Linear programs."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sigflow._inputs import (
    AnyMatrix,
    InputError,
    as_bound,
    as_matrix,
    as_names,
    as_number,
    as_vector,
)
from sigflow._jit import Vector
from sigflow.nonlinearities.linear import Box, is_empty
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem


class PolyhedralProgram(Problem):
    """What linear and quadratic programs share: a linear cost, rows and bounds."""

    c: Vector
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    offset: float

    def __init__(
        self,
        c: Any,
        A: Any = None,
        *,
        row_lower: Any = None,
        row_upper: Any = None,
        lower: Any = None,
        upper: Any = None,
        offset: float = 0.0,
        maximize: bool = False,
        column_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        c = as_vector("c", c)
        self.A = as_matrix("A", A, len(c))
        self.maximize = bool(maximize)
        self.column_names = as_names("column_names", column_names, self.shape[1])
        self.row_names = as_names("row_names", row_names, self.shape[0])
        self._set(
            c=c, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper, offset=offset
        )

    def _set(self, **data: Any) -> None:
        rows, columns = self.shape
        for name, value in data.items():
            match name:
                case "c":
                    self.c = as_vector(name, value, columns)
                case "offset":
                    self.offset = as_number(name, value)
                case "row_lower" | "row_upper" | "lower" | "upper":
                    size = rows if name.startswith("row") else columns
                    absent = -np.inf if name.endswith("lower") else np.inf
                    setattr(self, name, as_bound(name, value, size, absent))
                case _:
                    raise InputError(
                        f"{name} cannot be updated; c, offset, lower, upper, row_lower and "
                        "row_upper can"
                    )

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.A.shape
        return rows, columns

    @property
    def sense(self) -> float:
        return -1.0 if self.maximize else 1.0

    def replace(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        changed._set(**changes)
        return changed

    def has_structure_of(self, earlier: Problem) -> bool:
        own, other = vars(self), vars(earlier)
        return own["A"] is other.get("A") and own.get("P") is other.get("P")

    def without_objective(self) -> "LinearProgram":
        search = LinearProgram.__new__(LinearProgram)
        vars(search).update(vars(self.replace(c=0.0, offset=0.0)))
        vars(search).pop("P", None)
        return search

    def async_form(self) -> AsyncForm:
        is_crossed = (
            is_empty(self.lower, self.upper).any() or is_empty(self.row_lower, self.row_upper).any()
        )
        box = Box if is_crossed else Box.trusting  # Box itself says which bounds cross
        x = box(self.lower, self.upper, self.sense * self.c)
        z = box(self.row_lower, self.row_upper, np.zeros(self.shape[0]))
        return AsyncForm.trusting(self.A, {"x": x}, {"z": z}, self._curvature())

    def _curvature(self) -> "AnyMatrix | None":
        """The quadratic term of the minimisation."""
        return None


class LinearProgram(PolyhedralProgram):
    """Minimise cᵀx + offset subject to row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper.

    A bound is a scalar or an array, and one left out is infinite. A is dense or sparse. The
    arguments are copied, and kept as attributes of the same names.

    >>> import sigflow as sf
    >>> lp = sf.LinearProgram([3, 2], [[1, 1], [2, 1]], row_upper=[4, 6], lower=0, maximize=True)
    >>> sf.solve(lp).x.round(4)
    array([2., 2.])
    """
