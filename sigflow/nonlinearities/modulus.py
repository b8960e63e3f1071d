"""The penalty on complex numbers, each of which is a pair of real ones."""

import math

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.conjugates import AbsConjugate, Conjugate, ratio


class Modulus(Nonlinearity, Conjugate):
    """f(z) = Σ l1 |z| + ½ l2 |z|², with a weight of each kind for each pair of entries.

    >>> Modulus(np.array([2.5]), np.zeros(1)).proximal([3.0, 4.0])
    array([1.5, 2. ])
    """

    l1: Vector
    l2: Vector

    def __init__(self, l1: Vector, l2: Vector) -> None:
        self.l1, self.l2, self._of_moduli = l1, l2, AbsConjugate(l1, l2)

    @property
    def size(self) -> int:
        return 2 * len(self.l1)

    def groups(self, size: int) -> Integers:
        return np.full(len(self.l1), 2, np.int64)

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        for k in range(len(self.l1)):
            real, imaginary, length = point[2 * k], point[2 * k + 1], step[2 * k]
            modulus, threshold = math.sqrt(real * real + imaginary * imaginary), length * self.l1[k]
            factor = 0.0 if modulus <= threshold else 1 - threshold / modulus
            factor /= 1 + length * self.l2[k]
            out[2 * k], out[2 * k + 1] = factor * real, factor * imaginary

    def _value(self, z: Vector) -> float:
        moduli = _moduli(z)
        return float(self.l1 @ moduli + self.l2 @ moduli**2 / 2)

    def _conjugate(self, slope: Vector) -> float:
        return self._of_moduli._conjugate(_moduli(slope))

    def _admissible(self, slope: Vector) -> Vector:
        moduli = _moduli(slope)
        return slope * np.repeat(ratio(self._of_moduli._admissible(moduli), moduli), 2)

    def _shrinkage(self, slope: Vector) -> float:
        return self._of_moduli._shrinkage(_moduli(slope))


def _moduli(z: Vector) -> Vector:
    moduli: Vector = np.abs(np.ascontiguousarray(z).view(complex))
    return moduli
