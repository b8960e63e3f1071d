"""The prox of a least-squares loss or a quadratic, which is an affine map."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow.graph.blocks.base import diagonal
from sigflow.graph.blocks.linear import as_dense
from sigflow.graph.circuit import Circuit, Net, Project
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.smooth import Smooth
from sigflow.problems.convexity import as_curvature


class QuadraticProx(NamedTuple):
    """prox(d) minimises ½ xᵀP x + ½ ‖x − d + tilt‖² + ½ ‖B x − target‖²."""

    P: Any
    tilt: Vector
    B: Any
    target: Vector

    @classmethod
    def of(cls, function: Smooth, step: float) -> "QuadraticProx":
        size = function.size
        if isinstance(function, Quadratic):
            P = as_curvature("Q", step * function.Q.array, size)
            return cls(P, step * function.c, np.zeros((0, size)), np.zeros(0))
        if not (isinstance(function, Loss) and isinstance(function.function, SumSquares)):
            raise InputError(
                f"the prox of {function.label} has no closed form; put the loss's own function "
                "on the outputs of a Scattering block of its matrix, as synthesize does"
            )
        roots = np.sqrt(step * function.function.weight)
        B = diagonal(roots, len(roots)) @ function.columns.array.T
        B = scipy.sparse.csr_array(B) if scipy.sparse.issparse(B) else np.ascontiguousarray(B)
        return cls(None, np.zeros(size), B, roots * function.function.center)

    def written_out(self) -> tuple[Any, Vector]:
        """The matrix and the offset of the prox."""
        identity = np.eye(len(self.tilt))
        curvature = identity + as_dense(self.B.T @ self.B)
        if self.P is not None:
            curvature += as_dense(self.P)
        try:
            inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(curvature), identity)
        except ValueError:
            raise InputError("its curvature, times the step, is too large to invert") from None
        return inverse, inverse @ (self.B.T @ self.target - self.tilt)

    def emit_factored(self, circuit: Circuit, d: Net) -> Net:
        shifted = circuit.mix(1.0, d, -1.0, circuit.constant(self.tilt, d.size))
        point = circuit.join([shifted, circuit.constant(self.target, len(self.target))])
        nearest = circuit.add(Project, [point], point.size, self.B, self.P)
        return circuit.take(nearest, np.arange(d.size))
