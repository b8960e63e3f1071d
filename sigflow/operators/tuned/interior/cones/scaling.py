"""Even scales for the conditions of optimality, one to a cone."""

from typing import Any

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.norms import largest

_PASSES = 10
_SETTLED = 0.2  # in the logarithm


def group_scales(
    coupling: Any, curvature: Any, q: Vector, is_input: Flags, is_first: Flags
) -> tuple[Vector, float]:
    """A scale for each unknown, by Ruiz's method, and a factor on the objective."""
    size, starts = len(q), np.flatnonzero(is_first)
    lengths = np.diff(starts, append=size)
    coupling, curvature = SparseMatrix(coupling), SparseMatrix(curvature)
    # An input has only a column in the coupling, and a multiplier only a row. Empty lines give 0.
    apart = np.log(balancing_scales(coupling)).reshape(2, size).sum(axis=0)
    filled = np.add.reduceat(_norms(coupling, np.ones(size)) > 0, starts, dtype=float)
    scales = np.repeat(np.exp(np.add.reduceat(apart, starts) / np.maximum(filled, 1)), lengths)
    for _ in range(_PASSES):
        norms = np.maximum(_norms(coupling, scales), _norms(curvature, scales))
        peaks = np.maximum.reduceat(norms, starts)
        peaks[peaks == 0] = 1.0
        scales /= np.repeat(np.sqrt(peaks), lengths)
        if largest(np.log(peaks)) < _SETTLED:
            break
    level = largest((q * scales)[~is_input]) or 1.0
    price = max(largest((q * scales)[is_input]), level * largest(_norms(curvature, scales))) or 1.0
    # This counts x in units of `level` and, with the factor, y in units of `price`.
    return scales * np.where(is_input, level, 1 / level), 1 / (level * price)


def _norms(matrix: SparseMatrix, scales: Vector) -> Vector:
    """The largest magnitude in each unknown's row and column."""
    if not len(matrix.values):
        return np.zeros(len(scales))
    norms: Vector = matrix.scaled_norms(np.tile(scales, 2), squares=False).reshape(2, -1).max(0)
    return norms
