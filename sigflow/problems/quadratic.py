"""Convex quadratic programs."""

from typing import Any, ClassVar

from sigflow.problems.convexity import as_curvature
from sigflow.problems.linear import PolyhedralProgram


class QuadraticProgram(PolyhedralProgram):
    """Minimise ½ xᵀP x + cᵀx + offset, with the constraints and keywords of `LinearProgram`.

    P is the whole symmetric matrix. It is positive semidefinite, or negative with `maximize`.

    >>> import sigflow as sf
    >>> qp = sf.QuadraticProgram([[2, 0], [0, 2]], [0, 0], [[1, 1]], row_lower=1)
    >>> sf.solve(qp).x.round(4)
    array([0.5, 0.5])
    """

    _UPDATABLE: ClassVar[tuple[str, ...]] = (*PolyhedralProgram._UPDATABLE, "P")

    def __init__(self, P: Any, c: Any, A: Any = None, **keywords: Any) -> None:
        super().__init__(c, A, **keywords)
        self.P = as_curvature("P", P, len(self.c), self.sense)
