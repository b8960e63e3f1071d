"""What every nonlinearity is: a closed convex function f, defined once, by its prox.

    prox(d) = argmin over z of f(z) + Σ (zᵢ − dᵢ)² / (2 stepᵢ)

A splitting uses the prox as it is. A graph uses the reflection m(d) = 2 prox(d) − d.
"""

import copy
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from sigflow._inputs import InputError, as_vector
from sigflow._jit import Integers, Record, Vector, kernel
from sigflow._jit.cache import is_ours
from sigflow.nonlinearities.probing import passes_as_convex

_TRIAL_SIZE = 6


class Nonlinearity(Record):
    """A function of a whole vector. A subclass gives the kernel `prox`, and `_value`."""

    # The Vector fields that hold one number for each entry, or one for all until `sized`.
    per_entry: ClassVar[tuple[str, ...]] = ()
    _is_convex: bool | None = None  # until its prox has been tried

    @abstractmethod
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        """Kernel: out = prox(point). Needs `sized`, and equal steps within each of `groups`."""

    @abstractmethod
    def _value(self, z: Vector) -> float:
        """f(z) for a `sized` function, with z taken to be in the domain."""

    @property
    def size(self) -> int | None:
        """The number of entries, or None if the function suits any."""
        lengths = [len(getattr(self, name)) for name in self.per_entry]
        return next((length for length in lengths if length != 1), None)

    @property
    def label(self) -> str:
        """A short name, for drawings and messages."""
        return type(self).__name__

    @property
    def separable(self) -> bool:
        """Whether it is a sum over entries, and so has the kernel `prox_at`."""
        return False

    @property
    def is_convex(self) -> bool:
        """If not, nothing is claimed of a solve's answer or of a loop's convergence.

        A user's subclass may set it. Otherwise its prox is tried once, with a warning if it fails.
        """
        if self._is_convex is None and not is_ours(type(self).__module__):
            size = self.size or (1 if self.separable else _TRIAL_SIZE)
            self._is_convex = passes_as_convex(
                f"{self.label}.prox",
                self.sized(size).prox,
                size,
                separable=self.separable,
                remedy="set is_convex = False in the class",
            )
        return self._is_convex is not False

    def groups(self, size: int) -> Integers:
        """The lengths of the runs of entries that the prox couples, which share one step."""
        return np.ones(size, np.int64) if self.separable else np.array([size], np.int64)

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        """Lower and upper bounds that hold on the whole domain."""
        return np.full(size, -np.inf), np.full(size, np.inf)

    def sized(self, size: int) -> Self:
        """The function on `size` entries, ready for kernels."""
        if self.size not in (None, size):
            raise InputError(f"{self.label} has {self.size} entries, but is given {size}")
        short = [name for name in self.per_entry if len(getattr(self, name)) != size]
        if not short:
            return self
        full = copy.copy(self)
        for name in short:
            if len(getattr(self, name)) != 1:
                raise InputError(f"{self.label}: {name} needs 1 or {size} entries")
            setattr(full, name, np.full(size, getattr(self, name)[0]))
        return full

    def value(self, z: Any) -> float:
        """f(z). A constraint counts as zero: z is taken to be in the domain."""
        z = as_vector("z", z)
        return self.sized(len(z))._value(z)

    def proximal(self, point: Any, step: Any = 1.0) -> Vector:
        """The prox of `point`."""
        point = as_vector("point", point)
        out = np.empty(len(point))
        self.sized(len(point)).prox(point, as_vector("step", step, len(point)), out)
        return out

    def __repr__(self) -> str:
        return f"<{self.label}>"


class Separable(Nonlinearity):
    """A sum of functions of one entry each. A subclass gives the kernel `prox_at`, and `_value`."""

    @property
    def separable(self) -> bool:
        return True

    @abstractmethod
    def prox_at(self, index: int, point: float, step: float) -> float:
        """Kernel: the prox of one entry."""

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        for i in range(len(point)):
            out[i] = self.prox_at(i, point[i], step[i])
