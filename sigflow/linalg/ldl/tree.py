"""The elimination tree of the panels. Each subtree is a run of them, which ends with its root."""

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.linalg.ldl.panels import Panels


def parents(panels: Panels) -> Integers:
    """The number of panels stands for the parent of a root."""
    below = panels.row_starts[:-1] + np.diff(panels.first)
    parent = panels.owner[panels.rows.take(below, mode="clip")]
    return np.where(below == panels.row_starts[1:], len(below), parent)


def subtree_sums(parent: Integers, weights: Vector) -> Vector:
    """One more, which is infinite, stands for the parent of a root."""
    sums = np.append(weights, np.inf)
    _add_to_parents(parent, sums)
    return sums


@kernel
def _add_to_parents(parent: Integers, sums: Vector) -> None:
    for panel in range(len(parent)):
        sums[parent[panel]] += sums[panel]
