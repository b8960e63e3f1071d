"""Checks on the weights and labels that nonlinearities take."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_vector
from sigflow._jit import Vector


def as_weights(name: str, value: Any, size: int | None = None, *, zero: bool = True) -> Vector:
    """A vector with no negative entry, and no zero either unless `zero`."""
    weights = as_vector(name, value, size)
    if (wrong := weights < 0 if zero else weights <= 0).any():
        where = f"[{np.argmax(wrong)}]" if np.ndim(value) else ""
        needed = "at least" if zero else "above"
        raise InputError(f"{name}{where} must be {needed} 0, not {weights[np.argmax(wrong)]:g}")
    return weights


def as_signs(name: str, labels: Any, size: int | None = None) -> Vector:
    """Labels of two classes as ±1. The class that sorts last is +1."""
    if not scipy.sparse.issparse(labels):
        given = np.asarray(labels, dtype=object if isinstance(labels, list) else None)
        if given.size and all(isinstance(label, str | bytes) for label in given.flat):
            classes, ranks = np.unique(given.astype(str), return_inverse=True)
            if len(classes) == 1:
                raise InputError(f"{name} has the one class {str(classes[0])!r}, but needs two")
            labels = ranks.reshape(given.shape)
    values = as_vector(name, labels, size)
    classes = np.unique(values)
    if len(classes) == 2:
        return np.where(values == classes[1], 1.0, -1.0)
    if len(classes) > 2 or not np.isin(classes, (-1, 0, 1)).all():
        raise InputError(f"{name} must hold two classes, not {len(classes)}")
    return np.where(values > 0, 1.0, -1.0)
