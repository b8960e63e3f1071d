"""Composite problems: a smooth term, a penalty, and perhaps a function of A x."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError, as_count, as_matrix, as_vector
from sigflow.linalg.maps import as_stored, stack_rows
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.differentiable import Differentiable
from sigflow.nonlinearities.linear import Box, Fixed, Free
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.penalties import L2Norm, LogBarrier
from sigflow.nonlinearities.piecewise import piecewise
from sigflow.nonlinearities.smooth import Smooth
from sigflow.nonlinearities.tilted import tilted
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.convexity import as_curvature


class Composite(Problem):
    """Minimise smooth(x) + penalty(x), subject to A x = b or plus outer(A x) if those are given.

    Args:
        smooth: A term with a gradient, such as a `SquareLoss` or a `Quadratic`, or None.
        penalty: A nonlinearity, which is known by its prox, or None.
        A: A dense or sparse matrix.
        b: The right side of A x = b.
        outer: A nonlinearity of A x, in place of b. Without A it is a third function of x.
        size: The number of variables, if no part tells it.

    A Result's y has an entry for each row of A, the objective's derivative by its b. For a loss
    it goes on with an entry for each sample, minus that sample's slope: b − A x for least squares.

    >>> import sigflow as sf
    >>> from sigflow.nonlinearities import Simplex, SquareLoss
    >>> problem = sf.Composite(SquareLoss([[1, 0], [0, 1]], [1.0, 0.5]), Simplex())
    >>> sf.solve(problem).x.round(4)
    array([0.75, 0.25])
    """

    smooth: Smooth
    penalty: Nonlinearity
    A: AnyMatrix
    outer: Nonlinearity

    def __init__(
        self,
        smooth: Smooth | Differentiable | None,
        penalty: Nonlinearity | None,
        A: Any = None,
        b: Any = None,
        *,
        outer: Nonlinearity | None = None,
        size: int | None = None,
    ) -> None:
        if A is None and b is not None:
            raise InputError("b is given without A")
        if A is not None and b is None and outer is None:
            raise InputError("A needs b, for A x = b, or outer, for outer(A x)")
        if size is None:
            sizes = (getattr(part, "size", None) for part in (smooth, penalty))
            size = next((each for each in sizes if isinstance(each, int)), None)
        if A is not None:
            self.A = as_matrix("A", A, None if size is None else as_count("size", size))
        elif size is None and (size := getattr(outer, "size", None)) is None:
            raise InputError("no part tells the number of variables; give it as size")
        else:
            size = as_count("size", size)
            self.A = np.zeros((0, size)) if outer is None else _identity(size)
        self._stacked: AnyMatrix | None = None
        self._set(smooth=smooth, penalty=penalty, outer=outer)
        if b is not None:
            if outer is not None:
                raise InputError("give b or outer, not both")
            self._set(b=b)

    def _set(self, **parts: Any) -> None:
        rows, columns = self.A.shape
        for name, part in parts.items():
            match name:
                case "smooth":
                    self.smooth = _as_smooth(part, columns)
                case "penalty":
                    self.penalty = _as_nonlinearity(name, part, columns)
                case "outer":
                    self.outer = _as_nonlinearity(name, part, rows)
                case "b":
                    self.outer = Fixed(as_vector("b", part, rows)).sized(rows)

    @property
    def b(self) -> Any:
        """The right side if the problem has A x = b, and otherwise None."""
        outer = self.outer
        if self.A.shape[0] and isinstance(outer, Box) and np.array_equal(outer.lower, outer.upper):
            return outer.lower
        return None

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.A.shape
        return rows + self.smooth.columns.columns, columns

    def replace(self, **changes: Any) -> Self:
        refuse_unknown(changes, ("penalty", "outer", "b"))
        return self._with(**changes)

    def _with(self, **parts: Any) -> Self:
        changed = copy.copy(self)
        changed._set(**parts)
        return changed

    def with_matrix(self, smooth: Smooth) -> Self:
        """A copy whose smooth term has other samples."""
        changed = self._with(smooth=smooth)
        changed._stacked = None
        return changed

    def async_form(self) -> AsyncForm:
        (rows, columns), smooth = self.A.shape, self.smooth
        outputs = {"z": (rows, self.outer)}
        if isinstance(smooth, Quadratic):
            inputs = {"x": (columns, tilted(self.penalty, smooth.c))}
            Q = smooth.Q.array if smooth.coordinate_lipschitz().any() else None
            return AsyncForm.trusting(self.A, inputs, outputs, Q)
        if not isinstance(smooth, Loss):
            raise InputError(f"this method needs a prox, and smooth ({smooth.label}) has none")
        if self._stacked is None:
            self._stacked = stack_rows(self.A, smooth.columns.array.T)
        outputs = (outputs if rows else {}) | {"samples": (smooth.columns.columns, smooth.function)}
        return AsyncForm.trusting(self._stacked, {"x": (columns, self.penalty)}, outputs)

    def without_objective(self) -> "Composite":
        rows, columns = self.A.shape
        penalty, outer = domain_of(self.penalty, columns), domain_of(self.outer, rows)
        return self._with(smooth=None, penalty=penalty, outer=outer)

    def __repr__(self) -> str:
        parts = [self.smooth.label, self.penalty.label]
        if rows := self.A.shape[0]:
            parts.append(f"{self.outer.label} on {rows} rows")
        return f"<Composite: {' + '.join(parts)}, {self.shape[1]} variables>"


def refuse_unknown(changes: Iterable[str], known: Sequence[str]) -> None:
    if unknown := set(changes) - set(known):
        raise InputError(f"{min(unknown)} cannot be updated; {', '.join(known)} can")


def _identity(size: int) -> AnyMatrix:
    return scipy.sparse.eye_array(size, format="csr")


def _as_smooth(smooth: Any, size: int) -> Smooth:
    match smooth:
        case None:
            return Quadratic.trusting(scipy.sparse.csr_array((size, size)), np.zeros(size))
        case Differentiable():
            return Loss.trusting(as_stored(_identity(size)), smooth)
        case Smooth() if smooth.size != size:
            raise InputError(f"smooth has {smooth.size} variables, but needs {size}")
        case Quadratic() if not smooth._is_checked:
            Q = as_curvature("Q", smooth.Q.array, size)
            return Quadratic.trusting(Q, smooth.c, smooth.offset)
        case Smooth():
            return smooth
        case Nonlinearity():
            raise InputError(
                f"smooth needs a gradient, and {smooth.label} has only a prox; "
                "give it as penalty or outer"
            )
    raise InputError(f"smooth must be a loss or a Quadratic, or None, not {smooth!r}")


def _as_nonlinearity(name: str, part: Any, size: int) -> Nonlinearity:
    if isinstance(part, Smooth):
        raise InputError(f"{name} needs a prox, and {part.label} has only a gradient")
    if part is not None and not isinstance(part, Nonlinearity):
        raise InputError(f"{name} must be a nonlinearity, such as Abs(), or None, not {part!r}")
    try:
        return (Free() if part is None else part).sized(size)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def domain_of(function: Nonlinearity, size: int) -> Nonlinearity:
    """The function without its cost, where the two can be told apart."""
    has_box = isinstance(function, Differentiable | L2Norm | LogBarrier) or piecewise(
        function, size
    )
    return Box(*function.enclosure(size)) if has_box else function
