"""The Fourier transform, which is complex, and so is a SciPy operator rather than a `LinearMap`."""

import math
from typing import Any

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

from sigflow._inputs import as_count
from sigflow.linalg.transforms import selection

__all__ = ["Fourier"]


class Fourier(LinearOperator):
    """Rows of the unitary discrete Fourier transform: A x = fft(signs · x)[rows] / √size.

    It is a SciPy `LinearOperator`, so `A @ x` applies it, and `A.H @ y` its adjoint.

    Args:
        size: The length of x; or the shape of an image or a volume, which x holds flattened.
        rows: The indices of the rows to keep, or a mask; all of them if not given.
        signs: A factor of 1 or −1 for each entry of x.
        inverse: Take rows of the inverse transform: x is then a spectrum, and A x its samples.

    >>> Fourier(4, rows=[0, 1]) @ [0, 2 + 4j, 0, 0]
    array([1.+2.j, 2.-1.j])
    """

    def __init__(
        self, size: Any, rows: Any = None, signs: Any = None, *, inverse: bool = False
    ) -> None:
        lengths = size if np.ndim(size) else [size]
        self._grid = tuple(as_count("size", each, at_least=1) for each in lengths)
        rows, signs = (np.ravel(v) if np.shape(v) == self._grid else v for v in (rows, signs))
        self._kept, self._signs = selection(math.prod(self._grid), rows, signs)
        self._inverse = bool(inverse)
        super().__init__(complex, (len(self._kept), len(self._signs)))  # type: ignore[call-arg]

    def _transformed(self, values: Any, inverse: bool) -> Any:
        transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
        return transform(values.reshape(self._grid), norm="ortho", overwrite_x=True).ravel()

    def _matvec(self, x: Any) -> Any:
        return self._transformed(self._signs * x.ravel(), self._inverse)[self._kept]

    def _rmatvec(self, y: Any) -> Any:
        spread = np.zeros(self.shape[1], complex)
        spread[self._kept] = y.ravel()
        return self._signs * self._transformed(spread, not self._inverse)
