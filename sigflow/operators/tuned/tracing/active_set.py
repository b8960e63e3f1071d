"""The ports that are stuck at a bound, their multipliers, and a factor of their part of H."""

import math

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel


class ActiveSet(Record):
    """The first `size` entries of each array are in use.

    Attributes:
        sides: 1 for a port at its upper bound, and −1 for one at its lower bound.
        multipliers: Each has the sign of its side, unless the port's two bounds are equal.
        factor: Lower triangular, with factor · factorᵀ = H[ports][:, ports].
    """

    size: int
    ports: Integers
    sides: Vector
    multipliers: Vector
    factor: Matrix

    def __init__(self, capacity: int) -> None:
        self.ports, self.factor = np.empty(capacity, np.int64), np.empty((capacity, capacity))
        self.sides, self.multipliers = np.empty(capacity), np.empty(capacity)

    @kernel
    def forward(self, vector: Vector) -> float:
        """Solve with the factor, in place, and return the squared length of the result."""
        squares = 0.0
        for i in range(self.size):
            row, total = self.factor[i], vector[i]
            for j in range(i):
                total -= row[j] * vector[j]
            vector[i] = total / row[i]
            squares += vector[i] ** 2
        return squares

    @kernel
    def backward(self, vector: Vector) -> None:
        """Solve with the factor's transpose, in place."""
        for i in range(self.size - 1, -1, -1):
            row = self.factor[i]
            known = vector[i] = vector[i] / row[i]
            for j in range(i):
                vector[j] -= row[j] * known

    @kernel
    def add(self, port: int, side: float, multiplier: float, row: Vector, pivot: float) -> None:
        """`row` is the port's column of H after `forward`, and `pivot` what that leaves of H_pp."""
        last = self.size
        for j in range(last):
            self.factor[last, j] = row[j]
        self.factor[last, last] = math.sqrt(pivot)
        self.ports[last], self.sides[last], self.multipliers[last] = port, side, multiplier
        self.size += 1

    @kernel
    def drop(self, place: int) -> None:
        """The later rows move up, and Givens rotations make the factor triangular again."""
        self.size -= 1
        factor = self.factor
        for i in range(place, self.size):
            self.ports[i], self.sides[i] = self.ports[i + 1], self.sides[i + 1]
            self.multipliers[i] = self.multipliers[i + 1]
            for j in range(i + 2):
                factor[i, j] = factor[i + 1, j]
        for j in range(place, self.size):
            length = math.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
            cosine, sine = factor[j, j] / length, factor[j, j + 1] / length
            for i in range(j, self.size):
                left, right = factor[i, j], factor[i, j + 1]
                factor[i, j] = cosine * left + sine * right
                factor[i, j + 1] = cosine * right - sine * left
