"""Data to fit a model to: a matrix of samples, and their labels."""

from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import AnyMatrix, Array, InputError, as_count, as_matrix, as_vector
from sigflow._output import PathLike
from sigflow.io import matlab
from sigflow.io.data.libsvm import read_libsvm
from sigflow.io.data.matrix_market import read_matrix_market
from sigflow.io.data.npz import read_npy, read_npz
from sigflow.io.source import MAX_BYTES, MAX_DIMENSION, Source

__all__ = ["Data", "read_data"]

_MATRIX_NAMES = ("a", "x", "data", "features", "samples")
_LABEL_NAMES = ("b", "y", "labels", "label", "target", "targets")


class Data(NamedTuple):
    """A row of A for each sample, and its label in b.

    Attributes:
        A: Dense or sparse, as it was stored.
        b: None if the file holds only a matrix.
        first_index: For LIBSVM, the index in the file of A's first column; otherwise None.
    """

    A: AnyMatrix
    b: Array | None
    first_index: int | None = None


def read_data(
    path: PathLike,
    labels: PathLike | None = None,
    *,
    features: int | None = None,
    first_index: int | None = None,
    max_bytes: int = MAX_BYTES,
    max_dimension: int = MAX_DIMENSION,
) -> Data:
    """Read a LIBSVM, Matrix Market, MATLAB, `.npz` or `.npy` file, which may be compressed.

    Of several arrays, the matrix is the one named A or X and the labels are b, y or labels.
    Other names will do if there is one matrix and one vector.

    Args:
        path: The file.
        labels: A second file, with a label for each sample.
        features: The number of columns that A must have. A LIBSVM file is padded or cut to it.
        first_index: LIBSVM's index of the first column: 0 if the file uses 0, and else 1. To
            predict, give this and `features` as they were in training.
        max_bytes: As for `read`.
        max_dimension: As for `read`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "tiny").write_text("+1 1:0.5 3:2\\n-1 2:1\\n")
    ...     data = read_data(pathlib.Path(folder, "tiny"))
    >>> data.A.shape, data.b
    ((2, 3), array([ 1., -1.]))
    """
    features = None if features is None else as_count("features", features)
    if first_index not in (None, 0, 1):
        raise InputError(f"first_index must be 0 or 1, not {first_index!r}")
    source = Source(path, max_bytes, max_dimension)
    arrays = _arrays(source)
    b: Array | None
    if arrays is None:
        A, b, first_index = read_libsvm(source, features, first_index)
    else:
        (A, b), first_index = _matrix_and_labels(source, arrays), None
    if labels is not None:
        b = _read_labels(Source(labels, max_bytes, max_dimension))
    if b is not None and len(b) != A.shape[0]:
        hint = "; samples must be rows, so transpose the matrix" if len(b) == A.shape[1] else ""
        raise source.error(f"there are {A.shape[0]:,} samples but {len(b):,} labels{hint}")
    if not A.shape[0]:
        raise source.error("there are no samples")
    if features is not None and A.shape[1] != features:
        raise source.error(f"there are {A.shape[1]:,} features, but {features:,} are needed")
    return Data(A, b, first_index)


def _arrays(source: Source) -> dict[str, Any] | None:
    """The arrays in a file by name, or None for text that can only be LIBSVM."""
    if matlab.is_matlab(source):
        return matlab.read_variables(source)
    if source.suffix == ".npz" or source.data.startswith(b"PK\3\4"):
        return read_npz(source)
    if source.suffix == ".npy" or source.data.startswith(b"\x93NUMPY"):
        return {"A": read_npy(source)}
    if source.suffix == ".mtx" or source.utf8().lstrip().startswith(b"%"):
        return {"A": read_matrix_market(source)}
    return None


def _matrix_and_labels(source: Source, arrays: dict[str, Any]) -> tuple[AnyMatrix, Array | None]:
    matrix = _choose(source, arrays, "the samples", _MATRIX_NAMES, long_axes=2)
    if matrix is None:
        raise source.error("there is no matrix of samples; name it A or X")
    others = {name: array for name, array in arrays.items() if name != matrix}
    labels = _choose(source, others, "the labels", _LABEL_NAMES, long_axes=1)
    try:
        A = as_matrix(matrix, arrays[matrix])
        return A, None if labels is None else _as_labels(labels, others[labels])
    except InputError as error:
        raise source.blame(error) from None


def _choose(
    source: Source, arrays: dict[str, Any], role: str, usual: tuple[str, ...], long_axes: int
) -> str | None:
    shaped = [name for name, array in arrays.items() if _long_axes(array) == long_axes]
    named = [name for name in arrays if name.lower() in usual]
    fitting = [name for name in named if name in shaped] or named or shaped
    if len(fitting) > 1:
        raise source.error(f"{role} could be any of {', '.join(fitting)}; keep only one")
    return fitting[0] if fitting else None


def _long_axes(array: Any) -> int:
    return int(np.count_nonzero(np.array(array.shape) > 1))


def _read_labels(source: Source) -> Array:
    arrays = _arrays(source)
    if arrays is None:
        return read_libsvm(source)[1]
    name = _choose(source, arrays, "the labels", _LABEL_NAMES, long_axes=1)
    if name is None and len(arrays) != 1:
        raise source.error("there is no vector of labels; name it b or y")
    try:
        return _as_labels("labels", arrays[name or next(iter(arrays))])
    except InputError as error:
        raise source.blame(error) from None


def _as_labels(name: str, array: Any) -> Array:
    if _long_axes(array) > 1:  # before a sparse one is made dense
        raise InputError(f"{name} must be a vector, but has shape {array.shape}")
    return as_vector(name, array)
