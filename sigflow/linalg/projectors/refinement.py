"""Accurate solves from a factor that rounding or regularisation has made inexact."""

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.projectors.base import Projector


class RefinedSystem:
    """Solves [[P, Bᵀ], [B, 0]] + diag(`diagonal`), with the projector's factor as preconditioner.

    Refinement is by generalised conjugate residuals, in the norm that `scales` weights, so the
    error never grows.
    """

    diagonal: Vector
    scales: Vector

    def __init__(self, block: Projector, B: LinearMap, P: LinearMap | None) -> None:
        self._block, self._B, self._P = block, B, P
        self.refinements = 0
        self.error = 0.0

    def times(self, vector: Vector) -> Vector:
        columns, out = self._B.columns, np.empty(len(vector))
        self._B.multiply_transposed(vector[columns:], out[:columns])
        self._B.multiply(vector[:columns], out[columns:])
        if self._P is not None:
            out[:columns] += self._P.times(vector[:columns])
        out += self.diagonal * vector
        return out

    def solve(self, rhs: Vector, tol: float, max_steps: int = 8) -> Vector:
        """With an infinite `tol`, the error is not even measured."""
        answer = rhs.copy()
        self._block.solve(answer)
        if tol == np.inf:
            return answer
        residual = self.scales * (rhs - self.times(answer))
        self.error = float(np.sqrt(residual @ residual))
        basis: list[tuple[Vector, Vector]] = []
        stalls = 0
        while self.error > tol and len(basis) < max_steps and stalls < 2:
            step = np.divide(residual, self.scales, out=np.zeros(len(rhs)), where=self.scales > 0)
            self._block.solve(step)
            image = self.scales * self.times(step)
            for earlier_step, earlier_image in basis:
                overlap = image @ earlier_image
                step -= overlap * earlier_step
                image -= overlap * earlier_image
            length = np.sqrt(image @ image)
            if not 1e-8 * self.error < length < np.inf:
                break
            basis.append((step / length, image / length))
            amount = residual @ basis[-1][1]
            answer += amount * basis[-1][0]
            residual -= amount * basis[-1][1]
            previous, self.error = self.error, float(np.sqrt(residual @ residual))
            stalls += self.error > 0.7 * previous
            self.refinements += 1
        return answer
