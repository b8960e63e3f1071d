"""Diagonal scalings that even out a matrix. Each lists the columns' scales, then the rows'."""

import math
from typing import Any

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.linalg.maps import DenseMatrix, SparseMatrix, StoredMatrix

_WILD = 3.0  # the deviation of the entries' natural logarithms
_LEVEL = 1.0  # the same, for the lines' largest entries
_TAME = 2.0  # the same, for what the fit leaves unexplained in a dense matrix
_GAIN, _DENSE = 0.6, 0.5
_FIT_STEPS = 100
_LARGEST_DENSE = 250_000
_RUIZ_PASSES = 10
_SETTLED = 1.2  # Ruiz's passes stop once every norm is within this factor of 1


def balancing_scales(A: StoredMatrix, P: StoredMatrix | None = None) -> Vector:
    """Ruiz's scaling of [[P, Aᵀ], [A, 0]], which brings each line's largest entry near 1."""
    scales = _undoing_scales(A)
    passes: Any = _ruiz_passes
    is_local = isinstance(A, DenseMatrix | SparseMatrix)  # else its rows are on other machines
    (passes if is_local else passes.py_func)(A, P, scales, np.zeros(len(scales) + 4 * A.columns))
    return scales


@kernel
def _ruiz_passes(A: StoredMatrix, P: StoredMatrix | None, scales: Vector, work: Vector) -> None:
    columns = A.columns
    twice, of_P, norms = work[: 2 * columns], work[2 * columns : 4 * columns], work[4 * columns :]
    for _ in range(_RUIZ_PASSES):
        A._fill_norms(scales, False, norms)
        if P is not None:
            for j in range(columns):
                twice[j] = twice[columns + j] = scales[j]
                of_P[j] = 0.0
            P._fill_norms(twice, False, of_P)
            for j in range(columns):
                norms[j] = max(norms[j], of_P[j])
        if _rescale(norms, scales):
            break


@kernel
def _rescale(norms: Vector, scales: Vector) -> bool:
    """Use up the norms, unless they have settled. It is compiled even if the passes are not."""
    is_settled = True
    for norm in norms:
        is_settled &= bool(norm == 0 or 1 / _SETTLED < norm < _SETTLED)
    if not is_settled:
        for k in range(len(norms)):
            if norms[k] > 0:
                scales[k] /= math.sqrt(norms[k])
            norms[k] = 0.0
    return is_settled


def equilibrating_scales(A: StoredMatrix, P: StoredMatrix | None = None) -> Vector:
    """`balancing_scales`, then one pass in the 2-norm, which tames long rows and columns."""
    scales = balancing_scales(A, P)
    return scales / _norms(A, P, scales, squares=True) ** 0.25


def _undoing_scales(A: StoredMatrix) -> Vector:
    """Scales that undo wild units, if there are any (Curtis and Reid, 1972).

    Ruiz's passes stop at one of many balanced states, which for a sparse matrix may still be
    wild. The least-squares fit of log |aᵢⱼ| by a row's term plus a column's has only one.
    But if the lines' largest entries are level, the small ones are just negligible, as are the
    high powers in a polynomial or the tail of a decay, and to raise them would make the units wild.
    """
    scales = np.ones(A.columns + A.rows)
    if isinstance(A, SparseMatrix):
        values = A.values
    elif isinstance(A, DenseMatrix) and A.entries.size <= _LARGEST_DENSE:
        values = A.entries.ravel()
    else:
        return scales
    if _deviation_of_logarithms(values) >= _WILD:
        sides = np.split(A.scaled_norms(scales, squares=False), [A.columns])
        if max(map(_deviation_of_logarithms, sides)) >= _LEVEL:
            _fit_logarithms(A.sparse(), scales)
    return scales


@kernel
def _deviation_of_logarithms(values: Vector) -> float:
    """Of the nonzero magnitudes. A number's bits are nearly its logarithm, and far cheaper."""
    count = total = squares = 0.0
    for k in range(len(values)):
        bits: Any = np.float64(abs(values[k])).view(np.int64)
        logarithm = (np.int32(bits >> 32) * 2.0**-20 - 1023) * (values[k] != 0)
        count += values[k] != 0
        total += logarithm
        squares += logarithm * logarithm
    count = max(count, 1.0)
    return math.log(2) * math.sqrt(max(squares / count - (total / count) ** 2, 0.0))


@kernel
def _fit_logarithms(A: SparseMatrix, scales: Vector) -> None:
    """Fit by conjugate gradients, and set the scales if the fit explains enough."""
    work, values = np.zeros((5, len(scales))), A.values
    terms, direction, residual, image, counts = work[0], work[1], work[2], work[3], work[4]
    logs, fitted = np.empty(len(values)), np.empty(len(values))
    for entry in range(len(values)):
        logs[entry], fitted[entry] = math.log(abs(values[entry])), 1.0
    _gather(A, fitted, counts)
    _gather(A, logs, residual)
    previous = np.inf
    for _ in range(_FIT_STEPS):
        energy = bend = 0.0
        for k in range(len(terms)):
            energy += residual[k] ** 2 / max(counts[k], 1.0)
        if energy < 1e-4 * len(logs):
            break
        for k in range(len(terms)):
            direction[k] = residual[k] / max(counts[k], 1.0) + energy / previous * direction[k]
        _spread(A, direction, fitted)
        _gather(A, fitted, image)
        for k in range(len(terms)):
            bend += direction[k] * image[k]
        for k in range(len(terms)):
            terms[k] += energy / bend * direction[k]
            residual[k] -= energy / bend * image[k]
        previous = energy
    _spread(A, terms, fitted)
    for entry in range(len(values)):
        fitted[entry] = values[entry] * math.exp(-fitted[entry])
    left = _deviation_of_logarithms(fitted)
    if left > _TAME and len(values) > _DENSE * A.rows * A.columns:
        return  # negligible entries have misled the fit, and Ruiz's passes need none here
    if left < _GAIN * _deviation_of_logarithms(values):
        for k in range(len(terms)):
            scales[k] = math.exp(-terms[k])


@kernel
def _spread(A: SparseMatrix, terms: Vector, out: Vector) -> None:
    """For each entry, its column's term plus its row's."""
    for i in range(A.rows):
        for entry in range(A.starts[i], A.starts[i + 1]):
            out[entry] = terms[A.indices[entry]] + terms[A.columns + i]


@kernel
def _gather(A: SparseMatrix, numbers: Vector, out: Vector) -> None:
    """For each column and each row, the sum of the numbers of its nonzero entries."""
    for k in range(len(out)):
        out[k] = 0.0
    for i in range(A.rows):
        for entry in range(A.starts[i], A.starts[i + 1]):
            if A.values[entry] != 0:
                out[A.indices[entry]] += numbers[entry]
                out[A.columns + i] += numbers[entry]


def _norms(A: StoredMatrix, P: StoredMatrix | None, scales: Vector, squares: bool) -> Vector:
    norms = A.scaled_norms(scales, squares=squares)
    if P is not None:
        of_x = norms[: A.columns]
        extra = P.scaled_norms(np.concatenate([scales[: A.columns]] * 2), squares=squares)[
            : A.columns
        ]
        of_x[:] = of_x + extra if squares else np.maximum(of_x, extra)
    norms[norms == 0] = 1.0
    return norms
