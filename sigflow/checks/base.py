"""What every check gives."""

from abc import ABC, abstractmethod

from sigflow._jit import Vector
from sigflow.problems.base import Assessment, Problem


class OptimalityCheck(ABC):
    """Judges points and certificates on the user's own data, knowing nothing of the method."""

    is_convex = True  # if not, small residuals show only that a point is stationary

    @abstractmethod
    def assess(self, x: Vector, y: Vector) -> Assessment:
        """Measure a primal and dual point. The result shares no memory with the arguments."""

    def update(self, problem: Problem) -> bool:
        """Take on new costs or bounds, or return False to be made afresh."""
        return False

    def confirm(self, assessment: Assessment, tol: float) -> Assessment:
        """Given residuals within `tol`, put a true bound in the place of an estimated gap."""
        return assessment

    def contradiction(self) -> Vector | None:
        """A certificate of infeasibility that takes no iteration to find, as for crossed bounds."""
        return None

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        """`y`, tidied, if it proves that no point is feasible."""
        return None

    def improving_ray(self, direction: Vector) -> Vector | None:
        """`direction`, tidied, if along it feasible points stay feasible and improve for ever."""
        return None
