"""The feasible set of a cone program, and the scale of each row and column."""

import numpy as np

from sigflow._inputs import AnyMatrix
from sigflow.checks.units import Units, link_runs, units_of
from sigflow.linalg.maps import compacted
from sigflow.nonlinearities.cones.product import ConeProduct


class ConicRegion:
    """x ∈ cones and A x − b ∈ row_cones."""

    def __init__(self, A: AnyMatrix, cones: ConeProduct, row_cones: ConeProduct) -> None:
        self.A, self.b = compacted(A), row_cones.apex.copy()
        self.cones, self.row_cones = cones, row_cones
        self.alphas, self.row_alphas = cones.alphas(), row_cones.alphas()
        # The entries of one cone share a component. An empty line takes its unit from the others.
        sizes, components = units_of(self.A)
        sizes[np.bincount(components)[components] == 1] = 0.0
        peaks = np.append(cones.peaks(sizes[: cones.size]), row_cones.peaks(sizes[cones.size :]))
        sizes = np.where(sizes > 0, sizes, np.where(peaks > 0, peaks, 1.0))
        link_runs(np.append(cones.group_starts, cones.size + row_cones.group_starts), components)
        self.units = Units(sizes, components)
        self.column_units, self.row_units = sizes[: cones.size], sizes[cones.size :]
