"""The test that a quadratic term is symmetric and convex.

It is judged with its diagonal scaled to 1, so that the variables' units hide nothing.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError, as_matrix
from sigflow._jit import Indices, Vector, kernel
from sigflow.linalg.definite import is_positive_definite
from sigflow.linalg.maps import SparseMatrix, as_indices

_ASYMMETRY = 1e-9
_ROUNDING = 5e-6  # the relative error of an entry that was written with six digits
_NOISE = 1e-14  # a row this small beside its neighbours' diagonal is the rounding of a zero row

# What `_survey` finds.
_DOMINANT, _UNDECIDED, _INDEFINITE, _ASYMMETRIC, _UNPAIRED = range(5)


def as_curvature(name: str, value: Any, size: int, sense: float = 1.0) -> AnyMatrix:
    """A fresh symmetric matrix which, times `sense`, is positive semidefinite."""
    P: Any = as_matrix(name, value, size)
    if P.shape[0] != size:
        raise InputError(f"{name} has shape {P.shape}, but needs ({size}, {size})")
    finding, i, j, scaled = _surveyed(P, sense)
    if finding == _UNPAIRED:
        P = _with_mirrored_pattern(P)
        finding, i, j, scaled = _surveyed(P, sense)
    if finding == _ASYMMETRIC:
        entries = scipy.sparse.coo_array(as_matrix(name, value))
        if (entries.row >= entries.col).all() or (entries.row <= entries.col).all():
            raise InputError(f"{name} is triangular; give the whole symmetric matrix")
        raise InputError(f"{name} is asymmetric: {name}[{i}, {j}] differs from {name}[{j}, {i}]")
    if finding == _INDEFINITE or (finding == _UNDECIDED and not is_positive_definite(scaled, 1.0)):
        needed = "positive" if sense > 0 else "negative"
        where = f", but {name}[{i}, {i}] is {P[i, i]:g}" if finding == _INDEFINITE else ""
        raise InputError(
            f"{name} is indefinite or of the wrong sign, so the problem is not convex: "
            f"it must be {needed} semidefinite{where}"
        )
    symmetric: AnyMatrix = P
    return symmetric


def _surveyed(P: Any, sense: float) -> tuple[int, int, int, Any]:
    size = P.shape[0]
    if isinstance(P, np.ndarray):
        scaled = np.empty(P.size)
        starts = np.arange(0, P.size + 1, max(size, 1), dtype=np.uint32)
        return *_survey(starts, None, P.ravel(), sense, scaled), scaled.reshape(P.shape)
    starts, indices, scaled = as_indices(P.indptr), as_indices(P.indices), np.empty(len(P.data))
    found = _survey(starts, indices, P.data, sense, scaled)
    return *found, SparseMatrix.from_rows(starts, indices, scaled, size)


def _with_mirrored_pattern(P: Any) -> Any:
    """The same matrix, with a stored zero wherever an entry's mirror image was missing."""
    entries = P.tocoo()
    places = np.append(entries.row, entries.col), np.append(entries.col, entries.row)
    return scipy.sparse.csr_array((np.append(entries.data, 0 * entries.data), places), P.shape)


@kernel
def _survey(
    starts: Indices, indices: Indices | None, values: Vector, sense: float, scaled: Vector
) -> tuple[int, int, int]:
    """Make a matrix exactly symmetric, and say what was found, and where.

    With no `indices` it is dense. If the finding is `_UNDECIDED`, then I + `scaled` is positive
    definite unless the matrix is further from semidefinite than its entries' rounding explains.
    """
    size = len(starts) - 1
    diagonal, roots, gains, sums = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    mirrors = np.empty(size, np.int64)  # each row's next entry that is still to be paired
    largest = 0.0
    for i in range(size):
        diagonal[i], mirrors[i] = 0.0, starts[i]
        if indices is None:
            diagonal[i] = sense * values[i * size + i]
        else:
            for entry in range(starts[i], starts[i + 1]):
                diagonal[i] += sense * values[entry] * (indices[entry] == i)
        largest = max(largest, diagonal[i])
    concave = -1
    for i in range(size):
        peak = beside = 0.0
        if diagonal[i] <= _NOISE * largest:
            for entry in range(starts[i], starts[i + 1]):
                j = _column(starts, indices, i, entry)
                if values[entry] != 0 and j != i:
                    peak, beside = max(peak, abs(values[entry])), max(beside, diagonal[j])
        own = abs(diagonal[i])
        is_noise = max(peak, own) < _NOISE * beside and not 0 < own < 1e-4 * peak
        roots[i] = math.sqrt(beside if is_noise else own)
        gains[i] = 1 / roots[i] if diagonal[i] > 0 and not is_noise else 0.0
        if not is_noise and diagonal[i] <= 0 < own + peak:
            concave = i
        sums[i] = 0.0
    for i in range(size):
        for entry in range(starts[i], starts[i + 1]):
            j = _column(starts, indices, i, entry)
            if indices is None:
                mirror = j * size + i
            else:
                mirror, mirrors[j] = mirrors[j], mirrors[j] + 1
                if mirror >= starts[j + 1] or indices[mirror] != i:
                    return _UNPAIRED, i, j
            if values[entry] == 0:  # if its mirror image is not, that will tell
                continue
            one, other = values[entry], values[mirror]
            if one != other:
                if abs(one - other) > _ASYMMETRY * (abs(one) + abs(other) + roots[i] * roots[j]):
                    return _ASYMMETRIC, i, j
                values[entry] = values[mirror] = (one + other) / 2
            sums[i] += abs(values[entry]) * gains[i] * gains[j]
    if concave >= 0:
        return _INDEFINITE, concave, concave
    is_dominant = True
    for i in range(size):
        is_dominant &= sums[i] <= 2
        gains[i] /= math.sqrt(1 + _ROUNDING * sums[i])
    if is_dominant:
        return _DOMINANT, 0, 0
    for i in range(size):
        for entry in range(starts[i], starts[i + 1]):
            j = _column(starts, indices, i, entry)
            scaled[entry] = 0.0 if j == i else sense * values[entry] * gains[i] * gains[j]
    return _UNDECIDED, 0, 0


@kernel
def _column(starts: Indices, indices: Indices | None, row: int, entry: int) -> int:
    if indices is None:
        return int(np.int64(entry) - np.int64(starts[row]))
    return int(np.int64(indices[entry]))
