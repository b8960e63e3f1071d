"""A second look at an answer that lies far from zero, from the origin that the program should have.

Seen from zero, such a program has a huge objective and huge terms in every sum. They would excuse
a point that has run off along a ray, whose misses are plain from the nearer origin.
"""

from collections.abc import Callable

from sigflow.checks.base import OptimalityCheck
from sigflow.linalg.norms import largest
from sigflow.problems.base import Assessment, Problem, Residuals
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import PolyhedralProgram
from sigflow.problems.origin import FAR, far_origin, moved

# Moving the origin rounds the data, which explains residuals up to these.
_EXPLAINED = Residuals(primal=1e-5, dual=1e-4, gap=1e-4)


class SecondLook:
    def __init__(self, check_for: Callable[[Problem], OptimalityCheck]) -> None:
        self._check_for = check_for
        self._made: tuple[Problem, OptimalityCheck] | None = None

    def at(self, problem: Problem, point: Assessment, tol: float) -> Assessment:
        """The point, with the second look's residuals if rounding does not explain them."""
        if not isinstance(problem, PolyhedralProgram | ConeProgram) or largest(point.x) < FAR:
            return point
        if (origin := far_origin(problem)) is None:
            return point
        if self._made is None or self._made[0] is not problem:
            self._made = problem, self._check_for(moved(problem, origin))
        found = self._made[1].assess(point.x - origin, point.y).residuals
        if all(miss <= max(tol, most) for miss, most in zip(found, _EXPLAINED, strict=True)):
            return point
        return point._replace(residuals=found)
