"""Linear programs."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from sigflow._inputs import (
    as_bound,
)
from sigflow._jit import Vector
from sigflow.nonlinearities.linear import Box, is_empty
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.program import Program

_ABSENT = {"lower": -np.inf, "upper": np.inf, "row_lower": -np.inf, "row_upper": np.inf}


class PolyhedralProgram(Program):
    """What linear and quadratic programs share: a linear cost, rows and bounds."""

    _VECTORS = ("c", "offset", "lower", "upper", "row_lower", "row_upper")
    _UPDATABLE: ClassVar[tuple[str, ...]] = (*_VECTORS, "A")

    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector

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
        super().__init__(c, A, offset, maximize, column_names, row_names)
        rows, columns = self.A.shape
        self.row_lower = as_bound("row_lower", row_lower, rows, -np.inf)
        self.row_upper = as_bound("row_upper", row_upper, rows, np.inf)
        self.lower = as_bound("lower", lower, columns, -np.inf)
        self.upper = as_bound("upper", upper, columns, np.inf)

    def _set_one(self, name: str, value: Any) -> None:
        if name in _ABSENT:
            size = self.A.shape[0] if name[0] == "r" else len(self.c)
            setattr(self, name, as_bound(name, value, size, _ABSENT[name]))
        else:
            super()._set_one(name, value)

    def without_objective(self) -> "LinearProgram":
        search = LinearProgram.__new__(LinearProgram)
        vars(search).update(vars(self.replace(c=0.0, offset=0.0)))
        vars(search).pop("P", None)
        return search

    def async_form(self) -> AsyncForm:
        lower = np.concatenate([self.lower, self.row_lower])
        upper = np.concatenate([self.upper, self.row_upper])
        if is_empty(lower, upper).any():  # Box itself says which bounds cross
            Box(self.lower, self.upper), Box(self.row_lower, self.row_upper)
        cost = np.zeros(len(lower))
        cost[: len(self.c)] = self.sense * self.c
        return AsyncForm.of_intervals(self.A, Box.trusting(lower, upper, cost), self._curvature())


class LinearProgram(PolyhedralProgram):
    """Minimise cᵀx + offset subject to row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper.

    A bound is a scalar or an array, and one left out is infinite. A is dense or sparse. The
    arguments are copied, and kept as attributes of the same names.

    >>> import sigflow as sf
    >>> lp = sf.LinearProgram([3, 2], [[1, 1], [2, 1]], row_upper=[4, 6], lower=0, maximize=True)
    >>> sf.solve(lp).x.round(4)
    array([2., 2.])
    """
