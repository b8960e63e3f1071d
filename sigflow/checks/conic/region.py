"""The feasible set of a cone program, and the scale of each row and column."""

from sigflow._inputs import AnyMatrix
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import as_stored
from sigflow.nonlinearities.cones.product import ConeProduct


class ConicRegion:
    """x ∈ cones and A x − b ∈ row_cones."""

    def __init__(self, A: AnyMatrix, cones: ConeProduct, row_cones: ConeProduct) -> None:
        self.A, self.b = as_stored(A), row_cones.apex
        self.cones, self.row_cones = cones, row_cones
        # The entries of one cone share a unit, and an empty line has no say in it.
        scales = balancing_scales(self.A)
        units = (self.A.scaled_norms(scales, squares=False) > 0) / scales
        self.column_units = cones.peaks(units[: cones.size])
        self.row_units = row_cones.peaks(units[cones.size :])
        for side in (self.column_units, self.row_units):
            side[side == 0] = 1.0
