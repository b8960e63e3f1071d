"""The check for an asynchronous form whose ports all have linear costs and bounds."""

from sigflow._jit import Vector
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.polyhedral.check import PolyhedralCheck
from sigflow.problems.base import Assessment


class PricedRows(OptimalityCheck):
    """A linear or quadratic program whose rows had costs, which `check` has on its columns."""

    def __init__(self, check: PolyhedralCheck, row_costs: Vector) -> None:
        self._check, self._row_costs = check, row_costs

    def assess(self, x: Vector, y: Vector) -> Assessment:
        assessment = self._check.assess(x, y + self._row_costs)
        return assessment._replace(y=assessment.y - self._row_costs)

    def infeasibility_certificate(self, y: Vector) -> Vector | None:
        return self._check.infeasibility_certificate(y)

    def improving_ray(self, direction: Vector) -> Vector | None:
        return self._check.improving_ray(direction)
