"""What a cone is."""

from abc import abstractmethod
from collections.abc import Hashable

import numpy as np

from sigflow._inputs import as_count
from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity


class Cone(Nonlinearity):
    """The constraint z ∈ K, for a closed convex cone K. A subclass gives the kernel `project`.

    That is all that a `ConeProgram` needs, since the dual cone follows from Moreau's identity.

    >>> from sigflow._jit import kernel
    >>> class Diagonal(Cone):  # all entries equal
    ...     @kernel
    ...     def project(self, z):
    ...         z[:] = z.mean()
    >>> Diagonal(3).proximal([1.0, 2.0, 6.0])
    array([3., 3., 3.])
    """

    def __init__(self, size: int) -> None:
        self._size = as_count(f"the size of a {type(self).__name__}", size)

    @property
    def size(self) -> int:
        return self._size

    @property
    def family(self) -> Hashable:
        """Equal for cones that one `project` serves, whatever their sizes."""
        has_parameters = len(self._numba_type_.fields) > 0
        return id(self) if has_parameters else type(self)

    def interior(self) -> Vector:
        """A point well inside the cone, or the origin if there is none or none is known."""
        return np.zeros(self.size)

    @abstractmethod
    def project(self, z: Vector) -> None:
        """Kernel: move z to the nearest point of the cone. Threads may call it at once."""

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        for i in range(len(point)):
            out[i] = point[i]
        self.project(out)

    def _value(self, z: Vector) -> float:
        return 0.0

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size})"
