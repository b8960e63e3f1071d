"""The least eigenvalue of a packed symmetric matrix, relative to a definite one."""

import math

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.linalg.block_cholesky import BlockCholesky
from sigflow.linalg.vectors import add_multiple, dot

_LEAST_STEPS, _STRIDE, _MOST_STEPS = 12, 3, 90
_ROOT_HALF = math.sqrt(0.5)


@kernel
def least_eigenvalue(
    factors: BlockCholesky, block: int, packed: Vector, level: float, tol: float
) -> float:
    """That of F⁻¹X F⁻ᵀ, for a block's factor F and the same block X of `packed`.

    Lanczos's method finds it to about `tol` times its size, or until it is clearly above `level`,
    which is negative. The estimate may be too high, if seldom.
    """
    order = factors.first_row[block + 1] - factors.first_row[block]
    most, entries = min(order, _MOST_STEPS), packed[factors.starts[block] :]
    basis, work, band = np.empty((most + 1, order)), np.empty((order, 1)), np.empty((2, most))
    flat, seed, before = work.reshape(order), 1, np.inf
    for i in range(order):
        seed = seed * 48271 % 2147483647
        basis[0, i] = (0.5 + seed / 2147483647) * (1 if seed % 2 else -1)
    length = math.sqrt(dot(basis[0], basis[0]))
    for k in range(most):
        last, new = basis[k], basis[k + 1]
        for i in range(order):
            flat[i] = last[i] = last[i] / length
        factors.divide(block, work, True)
        _multiply(entries, flat, new)
        factors.divide(block, new.reshape((order, 1)), False)
        band[0, k] = dot(new, last)
        for earlier in range(k, -1, -1):
            add_multiple(-dot(new, basis[earlier]), basis[earlier], new)
        band[1, k] = length = math.sqrt(dot(new, new))
        is_over = k + 1 == most or not length > 1e-9 * (abs(band[0, k]) - level)
        if is_over or (k + 1 >= _LEAST_STEPS - _STRIDE and (k + 1) % _STRIDE == 0):
            least = _least_of_tridiagonal(band[0, : k + 1], band[1], -level)
            fall, before = before - least, least
            if is_over:
                return least
            if fall < -tol * min(least, level) or least - 4 * fall > level:
                return least - fall
    return np.nan


@kernel
def _multiply(entries: Vector, x: Vector, out: Vector) -> None:
    for i in range(len(x)):
        row, own, total = entries[i * (i + 1) // 2 :], _ROOT_HALF * x[i], 0.0
        for j in range(i):
            total += row[j] * x[j]
            out[j] += row[j] * own
        out[i] = _ROOT_HALF * total + row[i] * x[i]


@kernel
def _least_of_tridiagonal(diagonal: Vector, beside: Vector, size: float) -> float:
    """A lower bound that is good to five digits of itself or of `size`, by bisection."""
    low = high = diagonal[0]
    for i in range(len(diagonal)):
        low = min(low, diagonal[i] - beside[i] - (beside[i - 1] if i else 0.0))
    while 1e-5 * max(size, abs(high)) < high - low < np.inf:
        middle = (low + high) / 2
        pivot, i = diagonal[0] - middle, 1
        while pivot > 0 and i < len(diagonal):
            pivot, i = diagonal[i] - middle - beside[i - 1] ** 2 / pivot, i + 1
        low, high = (middle, high) if pivot > 0 else (low, middle)
    return float(low)
