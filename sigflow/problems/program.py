"""What linear, quadratic and cone programs share: an objective, a matrix, and cheap updates."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

from sigflow._inputs import AnyMatrix, InputError, as_matrix, as_names, as_number, as_vector
from sigflow._jit import Vector
from sigflow.problems.base import Problem
from sigflow.problems.convexity import as_curvature


class Program(Problem):
    """Minimise or maximise ½ xᵀP x + cᵀx + offset, with constraints on x and on A x."""

    _UPDATABLE: ClassVar[tuple[str, ...]]

    c: Vector
    offset: float
    A: AnyMatrix

    def __init__(
        self,
        c: Any,
        A: Any,
        offset: float,
        maximize: bool,
        column_names: Sequence[str] | None,
        row_names: Sequence[str] | None,
    ) -> None:
        self.c, self.offset = as_vector("c", c), as_number("offset", offset)
        self.A = as_matrix("A", A, len(self.c))
        self.maximize = bool(maximize)
        self.column_names = as_names("column_names", column_names, len(self.c))
        self.row_names = as_names("row_names", row_names, self.A.shape[0])

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.A.shape
        return rows, columns

    @property
    def sense(self) -> float:
        return -1.0 if self.maximize else 1.0

    def replace(self, **changes: Any) -> Self:
        changed = object.__new__(type(self))  # `copy.copy` would take longer than all the rest
        changed.__dict__ = self.__dict__.copy()
        changed._set(changes)
        return changed

    def has_structure_of(self, earlier: Problem) -> bool:
        own, other = self.__dict__, earlier.__dict__
        return own["A"] is other.get("A") and own.get("P") is other.get("P")

    def _set(self, changes: dict[str, Any]) -> None:
        for name, value in changes.items():
            if name not in self._UPDATABLE:
                raise InputError(f"{name} cannot be updated; {', '.join(self._UPDATABLE)} can")
            self._set_one(name, value)

    def _set_one(self, name: str, value: Any) -> None:
        """Check one of `_UPDATABLE` and keep it. Arrays are shared, so none is changed in place."""
        if name == "c":
            self.c = as_vector(name, value, len(self.c))
        elif name == "offset":
            self.offset = as_number(name, value)
        elif name == "P":
            self.P: Any = as_curvature(name, value, len(self.c), self.sense)
        else:
            A = as_matrix(name, value, len(self.c))
            if A.shape != self.shape:
                raise InputError(f"A has {A.shape[0]} rows, but needs {self.shape[0]}")
            self.A = A

    def _curvature(self) -> "AnyMatrix | None":
        """The quadratic term of the minimisation."""
        P: AnyMatrix | None = self.__dict__.get("P")
        return -P if self.maximize and P is not None else P
