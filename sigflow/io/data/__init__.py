"""Data to fit a model to: a matrix of samples, and their labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sigflow._inputs import AnyMatrix, Array, InputError, as_count, as_matrix, as_vector
from sigflow._output import PathLike
from sigflow.io import matlab
from sigflow.io.data import tables
from sigflow.io.data.libsvm import read_libsvm
from sigflow.io.data.matrix_market import read_matrix_market
from sigflow.io.data.npz import read_npy, read_npz
from sigflow.io.data.samples import Data
from sigflow.io.source import MAX_BYTES, MAX_DIMENSION, Source

__all__ = ["Data", "read_data"]

_MATRIX_NAMES = ("a", "x", "data", "features", "samples")
_LABEL_NAMES = ("b", "y", "labels", "label", "target", "targets")


def read_data(
    path: PathLike,
    labels: PathLike | None = None,
    *,
    target: str | int | None = None,
    features: int | None = None,
    feature_names: Sequence[str] | None = None,
    first_index: int | None = None,
    max_bytes: int = MAX_BYTES,
    max_dimension: int = MAX_DIMENSION,
) -> Data:
    """Read a CSV, TSV, LIBSVM, Matrix Market, MATLAB, `.npz` or `.npy` file, perhaps compressed.

    Of several arrays, the matrix is the one named A or X and the labels are b, y or labels.
    Other names will do if there is one matrix and one vector.

    Args:
        path: The file.
        labels: A second file, with a label for each sample.
        target: The column of a table that holds the labels: its name, or its number from 1. It
            may be absent or empty in new samples, for which the features are given.
        feature_names: The columns of a table that make A, in order. By default, all the others.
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
    if feature_names is not None:
        if isinstance(feature_names, str):
            raise InputError("feature_names must be a list of names, not one string")
        feature_names = tuple(map(str, feature_names))
        features = len(feature_names) if features is None else features
    source = Source(path, max_bytes, max_dimension)
    arrays = _arrays(source)
    if arrays is None and tables.is_table(source):
        data = tables.read_table(source, target, features, feature_names)
    elif target is not None and features is None:
        raise source.error("a target is a column of a CSV or TSV file, and this is neither")
    elif arrays is None:
        data = Data(*read_libsvm(source, features, first_index))
    else:
        data = Data(*_matrix_and_labels(source, arrays))
    if labels is not None:
        data = _with_labels(data, Source(labels, max_bytes, max_dimension))
    A, b, _ = data
    if b is not None and len(b) != A.shape[0]:
        hint = "; samples must be rows, so transpose the matrix" if len(b) == A.shape[1] else ""
        raise source.error(f"there are {A.shape[0]:,} samples but {len(b):,} labels{hint}")
    if not A.shape[0]:
        raise source.error("there are no samples")
    if features is not None and A.shape[1] != features:
        raise source.error(f"there are {A.shape[1]:,} features, but {features:,} are needed")
    return data


def _arrays(source: Source) -> dict[str, Any] | None:
    """The arrays in a file by name, or None for text that is a table or LIBSVM."""
    if source.suffix in (".xlsx", ".xls", ".ods") and source.data.startswith((b"PK", b"\xd0\xcf")):
        raise source.error("this is a workbook; save its sheet as CSV")
    if matlab.is_matlab(source):
        return matlab.read_variables(source)
    if source.suffix == ".npz" or source.data.startswith(b"PK\3\4"):
        return read_npz(source)
    if source.suffix == ".npy" or source.data.startswith(b"\x93NUMPY"):
        return {"A": read_npy(source)}
    is_marked = source.utf8().lstrip().startswith(b"%") and source.suffix not in (".csv", ".tsv")
    if source.suffix == ".mtx" or is_marked:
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


def _with_labels(data: Data, source: Source) -> Data:
    arrays, classes = _arrays(source), None
    b: Array | None
    if arrays is not None:
        b = _labels_among(source, arrays)
    elif tables.is_table(source):
        column = tables.read_labels(source)
        b, classes = column.b, column.classes
    else:
        b = read_libsvm(source)[1]
    labelled = data._replace(b=b)
    labelled.feature_names, labelled.classes = data.feature_names, classes
    return labelled


def _labels_among(source: Source, arrays: dict[str, Any]) -> Array:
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
