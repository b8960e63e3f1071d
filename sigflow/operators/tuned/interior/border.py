"""The KKT matrix with one more row and column, for the embedding's τ."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.vectors import add_multiple, dot


class Border(Record):
    """[[K, −column], [−rowᵀ, corner]]. It stays regular where K is nearly singular, as on a ray.

    `solve` meets the last equation however poor the factor of K is, so `multiply` leaves that out.
    """

    multiply_main: Callable[[Vector, Vector], None]
    solve_main: Callable[[Vector], None]
    column: Vector
    row: Vector
    response: Vector  # K⁻¹ column, and a zero
    pivot: float  # corner − rowᵀ response; while it is infinite the border is ignored

    def __init__(
        self, multiply: Callable[[Vector, Vector], None], solve: Callable[[Vector], None], size: int
    ) -> None:
        self.multiply_main, self.solve_main = multiply, solve
        self.column, self.response = np.zeros((2, size + 1))
        self.row = np.empty(size)

    @kernel
    def solve(self, vector: Vector) -> None:
        size = len(self.row)
        self.solve_main(vector[:size])
        vector[size] = (vector[size] + dot(self.row, vector)) / self.pivot
        add_multiple(vector[size], self.response, vector)

    @kernel
    def multiply(self, vector: Vector, out: Vector) -> None:
        size = len(self.row)
        self.multiply_main(vector[:size], out[:size])
        out[size] = 0.0
        add_multiple(-vector[size], self.column, out)
