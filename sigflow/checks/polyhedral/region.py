"""The feasible set of a linear or quadratic program, and the scale of each row and column."""

from typing import Any

from sigflow._jit import Vector
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import as_stored


class Polyhedron:
    """lower ≤ x ≤ upper and row_lower ≤ A x ≤ row_upper."""

    def __init__(
        self,
        A: Any,
        lower: Vector,
        upper: Vector,
        row_lower: Vector,
        row_upper: Vector,
        units: Vector | None = None,
    ) -> None:
        self.A = as_stored(A)
        self.lower, self.upper = lower, upper
        self.row_lower, self.row_upper = row_lower, row_upper
        units = 1 / balancing_scales(self.A) if units is None else units
        self.column_units, self.row_units = units[: len(lower)], units[len(lower) :]
