"""The steps of a forward step, from the data and from how the runtime will cut it up."""

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.linalg.maps import SparseMatrix
from sigflow.nonlinearities.losses import Loss
from sigflow.nonlinearities.smooth import Smooth
from sigflow.operators.coordinates import Plan

_MANY_BLOCKS = 64  # beyond this, estimating each block's norm costs more than it gains


def has_sparse_samples(smooth: Smooth) -> bool:
    return isinstance(smooth, Loss) and isinstance(smooth.columns, SparseMatrix)


def gradient_steps(smooth: Smooth, plan: Plan | None, *, diagonal: bool) -> Vector:
    """Steps of 1/L, for the blocks of a plan or, with none, for all coordinates at once.

    If `diagonal`, each coordinate's step is in proportion to its own 1/Lⱼ.
    """
    curvatures = smooth.coordinate_lipschitz()
    if not curvatures.any():
        return np.ones(smooth.size)
    shape = np.where(curvatures > 0, curvatures, curvatures[curvatures > 0].min())
    shape = shape if diagonal else np.full(smooth.size, curvatures.max())
    scales = shape**-0.5
    if plan is None or plan.synchronous or len(plan.starts) == 2:
        return 1 / (shape * smooth.lipschitz(scales))
    blocks = len(plan.starts) - 1
    if diagonal and has_sparse_samples(smooth) and blocks > _MANY_BLOCKS:
        constants = _crowded_curvatures(smooth, plan.starts) / shape
    else:
        constants = np.repeat(smooth.block_lipschitz(plan.starts, scales), np.diff(plan.starts))
    constants[constants == 0] = 1.0
    if plan.overlap > 2:  # each other block in flight adds its share of the whole curvature
        whole = smooth.lipschitz(scales)
        constants = np.minimum(constants + (plan.overlap - 1) * whole / blocks, whole)
    return 1 / (shape * constants)


def _crowded_curvatures(loss: Smooth, starts: Integers) -> Vector:
    """Each entry of A counts as many times as its block has entries in its row.

    This bounds a block's Hessian (Fercoq and Richtárik, "Accelerated, parallel and proximal
    coordinate descent").
    """
    assert isinstance(loss, Loss)
    assert isinstance(loss.columns, SparseMatrix)
    out, counts = np.zeros(loss.size), np.zeros(loss.columns.columns)
    _add_crowded(loss.columns, loss.function.curvature_bound(), starts, counts, out)
    return out


@kernel
def _add_crowded(
    columns: SparseMatrix, weights: Vector, starts: Integers, counts: Vector, out: Vector
) -> None:
    for block in range(len(starts) - 1):
        first, last = columns.starts[starts[block]], columns.starts[starts[block + 1]]
        for entry in range(first, last):
            counts[columns.indices[entry]] += 1
        for j in range(starts[block], starts[block + 1]):
            for entry in range(columns.starts[j], columns.starts[j + 1]):
                i = columns.indices[entry]
                out[j] += counts[i] * weights[i] * columns.values[entry] ** 2
        for entry in range(first, last):
            counts[columns.indices[entry]] = 0
