"""Even scales for the conditions of optimality, one to a cone."""

from typing import Any

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.norms import largest

_PASSES = 10


def group_scales(
    skew: Any, curvature: Any, q: Vector, signs: Vector, is_first: Flags
) -> tuple[Vector, float]:
    """A scale for each unknown, and a factor on the objective."""
    size, starts = len(q), np.flatnonzero(is_first)
    lengths = np.diff(starts, append=size)
    scales, matrix = np.ones(size), SparseMatrix((skew + curvature).tocsr())
    for _ in range(_PASSES):
        norms = matrix.scaled_norms(np.tile(scales, 2), squares=False)[:size]
        peaks = np.maximum.reduceat(norms, starts)
        peaks[peaks == 0] = 1.0
        scales /= np.repeat(np.sqrt(peaks), lengths)
        if largest(np.log(peaks)) < 0.2:
            break
    is_input = signs > 0
    level = largest((q * scales)[~is_input]) or 1.0
    bend = SparseMatrix(curvature).scaled_norms(np.tile(scales, 2), squares=False)
    price = max(largest((q * scales)[is_input]), level * largest(bend)) or 1.0
    # x is counted in units of `level`, and y in units of `price`.
    return scales * np.where(is_input, level, 1 / level), 1 / (level * price)
