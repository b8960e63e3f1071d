"""LIBSVM's text format, read by scikit-learn. A fault is traced to its line by halving."""

import io
import warnings
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import Array, InputError
from sigflow.io.source import Source, quoted


def read_libsvm(
    source: Source, features: int | None = None, first_index: int | None = None
) -> tuple[Any, Array, int]:
    """The samples, their labels, and the index in the file of the first column."""
    text = source.utf8()
    try:
        A, labels = _parse(text)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise _first_fault(source, text) from None
    if A.nnz and A.indices.max() > source.max_dimension:
        source.require_dimension(int(A.indices.max()), "the largest index")
    if first_index is None:
        first_index = 0 if A.nnz and A.indices.min() == 0 else 1
    if features is None:
        features = A.shape[1] - first_index
    A.resize(A.shape[0], max(A.shape[1], first_index + features))
    kept = A[:, first_index : first_index + features]
    if unknown := A.nnz - kept.nnz:
        message = f"{unknown:,} values are ignored, as their features were not seen in training"
        warnings.warn(source.locate(message), stacklevel=3)
    return kept, labels, first_index


def _parse(text: bytes) -> tuple[Any, Array]:
    try:
        from sklearn.datasets import load_svmlight_file
    except ImportError:
        raise InputError(
            "reading LIBSVM files needs scikit-learn: pip install scikit-learn"
        ) from None
    A, labels = load_svmlight_file(io.BytesIO(text), zero_based=True)
    if not (np.isfinite(A.data).all() and np.isfinite(labels).all()):
        raise ValueError("a value is not a finite number")
    return scipy.sparse.csr_array(A), labels


def _first_fault(source: Source, text: bytes) -> InputError:
    start, end = 0, len(text)
    while middle := _line_start_between(text, start, end):
        start, end = (start, middle) if _fault(text[start:middle]) else (middle, end)
    line = text[start:end]
    cause = f"{quoted(line.strip())} is not LIBSVM's 'label index:value ...': {_fault(line):.100}"
    return source.error(cause, text.count(b"\n", 0, start) + 1)


def _line_start_between(text: bytes, start: int, end: int) -> int:
    """Near the middle, or 0 if there is only one line."""
    middle = (start + end) // 2
    return text.find(b"\n", middle, end - 1) + 1 or text.rfind(b"\n", start, middle) + 1


def _fault(text: bytes) -> str:
    try:
        _parse(text)
    except OverflowError:
        return "an index is too large"
    except ValueError as error:
        return str(error)
    return ""
