"""The feasible set of a linear or quadratic program, and the scale of each row and column."""

import numpy as np

from sigflow._inputs import AnyMatrix
from sigflow._jit import Vector
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import largest

_EMPTY = 1e-4  # an empty line tells nothing of its units, so it is judged as if they were small


class Polyhedron:
    """lower ≤ x ≤ upper and row_lower ≤ A x ≤ row_upper."""

    def __init__(
        self, A: AnyMatrix, lower: Vector, upper: Vector, row_lower: Vector, row_upper: Vector
    ) -> None:
        self.A = as_stored(A)
        self.lower, self.upper = lower, upper
        self.row_lower, self.row_upper = row_lower, row_upper
        bounds = np.concatenate([lower, upper, row_lower, row_upper])
        self.largest_bound = largest(bounds[np.isfinite(bounds)])
        # How large each column's and row's entries are, whatever units the others were given.
        units = 1 / balancing_scales(self.A)
        units[self.A.scaled_norms(np.ones(len(units)), squares=False) == 0] = _EMPTY
        self.column_units, self.row_units = units[: len(lower)], units[len(lower) :]
