"""One solve with Bᵀ B + C, which may be singular or far from well conditioned."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from sigflow._jit import Matrix, Vector
from sigflow.linalg.projectors.choice import unfactored
from sigflow.linalg.projectors.iterative import IterativeProjector

_SMALL = 4_000_000  # entries; a larger dense matrix must be no larger than the data
_LARGEST_FACTOR = 20_000_000
_SOUND_PIVOT = 1e-5  # on a unit diagonal; its square is about the reciprocal of the condition
_NOISE = 1e-15  # of the largest singular value
_RIDGE = 1e-12


def factored_solve(B: Any, C: Any, rhs: Vector) -> tuple[Vector, Vector] | None:
    """d with (Bᵀ B + C) d = rhs as nearly as may be, and B d; or None if that takes too much room.

    B and C are dense or sparse, C is semidefinite or None, and the sum has a diagonal near 1.

    >>> d, image = factored_solve(np.array([[1.0, 1.0]]), None, np.array([2.0, 2.0]))
    >>> d.round(6), image.round(6)
    (array([1., 1.]), array([2.]))
    """
    size, room = len(rhs), max(_SMALL, B.size + (0 if C is None else C.size))
    if size**2 > room:
        return _sparse_solve(B, C, rhs)
    gram = _dense(B.T @ B) + (0.0 if C is None else _dense(C))
    factor, failed = scipy.linalg.lapack.dpotrf(gram)
    if not failed and factor.diagonal().min() > _SOUND_PIVOT:
        d = scipy.linalg.lapack.dpotrs(factor, rhs)[0]
    elif C is None and B.shape[0] * size <= room:
        # Bᵀ B has lost half the digits that B has.
        left, values, right = np.linalg.svd(_dense(B), full_matrices=False)
        inverses = _inverses(values)
        weights = inverses * (right @ rhs)
        return (inverses * weights) @ right, left @ weights
    else:
        values, vectors = np.linalg.eigh(gram)
        d = vectors @ (_inverses(values) * (rhs @ vectors))
    return d, B @ d


def iterative_solve(
    times: Callable[[Vector], Vector], rhs: Vector, accuracy: float, steps: int
) -> tuple[Vector, bool]:
    """Conjugate gradients on a semidefinite map, and whether the residual fell to `accuracy`."""
    from scipy.sparse.linalg import LinearOperator, cg

    size = float(np.linalg.norm(rhs)) or 1.0
    matrix: Any = LinearOperator((len(rhs), len(rhs)), times, dtype=float)
    d, failed = cg(matrix, rhs / size, rtol=max(accuracy / size, 1e-12), maxiter=steps)
    return size * d, not failed


def _sparse_solve(B: Any, C: Any, rhs: Vector) -> tuple[Vector, Vector] | None:
    rows, size = B.shape
    block = unfactored(B, C, _LARGEST_FACTOR)
    if isinstance(block, IterativeProjector):
        return None
    block.set_weights(np.append(np.full(size, _RIDGE), np.ones(rows)))
    ports = np.empty(size + rows)
    block.project(np.append(rhs / _RIDGE, np.zeros(rows)), ports)
    return ports[:size], B @ ports[:size]


def _inverses(values: Any) -> Vector:
    kept = values > _NOISE * np.sqrt(len(values)) * values.max(initial=0.0)
    inverses: Vector = np.divide(1.0, values, out=np.zeros(len(values)), where=kept)
    return inverses


def _dense(matrix: Any) -> Matrix:
    dense: Matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return dense
