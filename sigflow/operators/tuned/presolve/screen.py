"""Whether presolve is likely to repay its cost, told at a glance."""

import numpy as np

from sigflow.linalg.maps import DenseMatrix, SparseMatrix, as_map
from sigflow.nonlinearities.linear import Box
from sigflow.problems.async_form import AsyncForm

LEAST_ENTRIES, LEAST_PORTS = 1000, 80  # a smaller program is solved sooner as it is
_LARGEST = 10**8  # entries; the copies of more would not fit
_SHARE = 0.01  # of the rows or of the columns, that must look reducible
_COSTLY_ROWS, _MOST_ENTRIES = 1000, 300_000  # between these, the factor dwarfs presolve
_SPARSE, _SINGLETONS = 0.2, 0.1  # shares of a dense array's entries, and of its rows


def promising_matrix(form: AsyncForm) -> SparseMatrix | None:
    """The form's matrix, if its ports are intervals and it looks worth reducing."""
    rows, columns = form.shape
    if rows + columns < LEAST_PORTS or not form.is_stored:
        return None
    B, ports = as_map(form.B), form.ports()
    if not (isinstance(B, DenseMatrix | SparseMatrix) and isinstance(ports, Box)):
        return None
    if not LEAST_ENTRIES <= B.size <= _LARGEST:
        return None
    if isinstance(B, DenseMatrix) and not _has_many_zeros(B):
        return None
    if (B := B.sparse()).size < LEAST_ENTRIES:
        return None
    lengths, is_fixed = B.lengths(), ports.lower == ports.upper
    is_free = (ports.lower[columns:] == -np.inf) & (ports.upper[columns:] == np.inf)
    if np.count_nonzero((lengths <= 1 + is_fixed[columns:]) | is_free) >= _SHARE * rows:
        return B
    counts = np.bincount(B.indices, minlength=columns)
    if np.count_nonzero((counts <= 1) | is_fixed[:columns]) >= _SHARE * columns:
        return B
    return B if min(rows, columns) >= _COSTLY_ROWS and B.size <= _MOST_ENTRIES else None


def _has_many_zeros(B: DenseMatrix) -> bool:
    if np.count_nonzero(B.entries[:, :2]) > (1 - _SINGLETONS / 2) * B.entries[:, :2].size:
        return False
    lengths = np.count_nonzero(B.entries, axis=1)
    is_sparse = lengths.sum() < _SPARSE * B.size
    return bool(is_sparse or np.count_nonzero(lengths <= 1) >= _SINGLETONS * B.rows)
