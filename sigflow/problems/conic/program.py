"""Cone programs."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from sigflow._inputs import (
    INFINITE_BOUND,
    InputError,
    as_vector,
)
from sigflow._jit import Flags, Vector
from sigflow.nonlinearities.cones import (
    Cone,
    ExponentialCone,
    FreeCone,
    NonnegativeCone,
    PowerCone,
    RotatedCone,
    SecondOrderCone,
    ZeroCone,
)
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.program import Program


class ConeProgram(Program):
    """Minimise cᵀx subject to A x = b, with x in the product of `cones`.

    In full, minimise ½ xᵀP x + cᵀx + offset subject to A x − b ∈ `row_cones` and x ∈ `cones`.
    The arguments are copied, and kept as attributes of the same names.

    Args:
        c: The costs.
        A: A dense or sparse matrix, or None for no rows.
        b: The right sides. −1e20 or less, in an inequality or a cone's head, means no bound.
        cones: Cones from `sigflow.nonlinearities` that cover x in order. If None, x is free.
        row_cones: Cones that cover the rows in order. If None, the rows are equations.
        P: The whole symmetric matrix of a convex quadratic term.

    A Result's y is the objective's derivative by b. In a minimisation it lies in the dual of
    `row_cones`, and the reduced costs lie in the dual of `cones`.

    >>> import sigflow as sf
    >>> from sigflow.nonlinearities import SecondOrderCone
    >>> length = sf.ConeProgram([1, 0, 0], [[0, 1, 0], [0, 0, 1]], [3, 4], [SecondOrderCone(3)])
    >>> round(sf.solve(length).objective, 4)
    5.0
    """

    _UPDATABLE = ("c", "b", "offset", "A", "P")

    b: Vector

    def __init__(
        self,
        c: Any,
        A: Any,
        b: Any,
        cones: Cone | Iterable[Cone] | None = None,
        *,
        row_cones: Cone | Iterable[Cone] | None = None,
        P: Any = None,
        offset: float = 0.0,
        maximize: bool = False,
        column_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        super().__init__(c, A, offset, maximize, column_names, row_names)
        rows, columns = self.shape
        self.cones = _as_cones("cones", FreeCone(columns) if cones is None else cones)
        self.row_cones = _as_cones("row_cones", ZeroCone(rows) if row_cones is None else row_cones)
        self._inputs = _covering("cones", self.cones, columns, "columns")
        self._outputs = _covering("row_cones", self.row_cones, rows, "rows")
        self._set({"P": P, "b": 0.0 if b is None else b})

    def _set_one(self, name: str, value: Any) -> None:
        if name == "b":
            self.b = as_vector(name, value, self.A.shape[0])
        elif name == "P" and value is None:
            self.P = None
        else:
            super()._set_one(name, value)

    def has_structure_of(self, earlier: Problem) -> bool:
        if not (isinstance(earlier, ConeProgram) and super().has_structure_of(earlier)):
            return False
        return not np.count_nonzero((self.b <= -INFINITE_BOUND) != (earlier.b <= -INFINITE_BOUND))

    def without_objective(self) -> Self:
        return self.replace(c=0.0, offset=0.0, P=None)

    def async_form(self) -> AsyncForm:
        x, z = (side.simplified() for side in self._sides())
        rows, columns = self.shape
        return AsyncForm.trusting(self.A, {"x": (columns, x)}, {"z": (rows, z)}, self._curvature())

    def _sides(self) -> tuple[ConeProduct, ConeProduct]:
        outputs, b = self._outputs, self.b
        if (absent := b <= -INFINITE_BOUND).any():
            outputs = ConeProduct(list(_relaxed(self.row_cones, absent)))
            b = np.where(outputs.entries_in(FreeCone), 0.0, b)
        return self._inputs.placed(cost=self.sense * self.c), outputs.placed(apex=b)


def _relaxed(cones: Iterable[Cone], absent: Flags) -> Iterator[Cone]:
    """What is left of the cones once the entries marked `absent` are infinitely large."""
    start = 0
    for cone in cones:
        marks, start = absent[start : start + cone.size], start + cone.size
        if not marks.any():
            yield cone
        elif isinstance(cone, NonnegativeCone):
            yield from _half_lines(marks)
        elif isinstance(cone, SecondOrderCone) and not marks[1:].any():
            yield FreeCone(cone.size)
        elif isinstance(cone, RotatedCone | PowerCone) and not marks[2:].any():
            yield from (*_half_lines(marks[:2]), FreeCone(cone.size - 2))
        elif isinstance(cone, ExponentialCone) and not marks[:2].any():
            yield from (FreeCone(1), NonnegativeCone(1), FreeCone(1))
        else:
            yield cone


def _half_lines(absent: Flags) -> Iterator[Cone]:
    for is_absent, run in itertools.groupby(absent.tolist()):
        yield (FreeCone if is_absent else NonnegativeCone)(len(list(run)))


def _as_cones(name: str, given: Any) -> tuple[Cone, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | dict)
    cones = tuple(given) if is_list else (given,)
    for place, cone in enumerate(cones):
        if not isinstance(cone, Cone):
            raise InputError(
                f"{name}[{place}] must be a cone such as sigflow.nonlinearities.SecondOrderCone(3) "
                f"or NonnegativeCone(2), not {cone!r}"
            )
    return cones


def _covering(name: str, cones: tuple[Cone, ...], size: int, unit: str) -> ConeProduct:
    if (total := sum(cone.size for cone in cones)) != size:
        raise InputError(f"{name} have {total} entries in all, but A has {size} {unit}")
    return ConeProduct(cones)
