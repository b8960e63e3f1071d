"""Several nonlinearities side by side, as one."""

import copy
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity, Separable
from sigflow.nonlinearities.linear import Box


class Stack(Nonlinearity):
    """f(z₁, z₂, …) = f₁(z₁) + f₂(z₂) + …"""

    starts: Integers
    proxes: Sequence[Callable[[Vector, Vector, Vector], None]]

    def __init__(self, parts: Sequence[Nonlinearity], sizes: Sequence[int]) -> None:
        self.parts = [part.sized(size) for part, size in zip(parts, sizes, strict=True)]
        self.starts = np.cumsum([0, *sizes], dtype=np.int64)
        self.proxes = [part.prox for part in self.parts]

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def label(self) -> str:
        return ", ".join(dict.fromkeys(part.label for part in self.parts))

    @property
    def is_convex(self) -> bool:
        return all(part.is_convex for part in self.parts)

    def runs(self) -> Iterator[tuple[Nonlinearity, int, int]]:
        """Each part, with where it starts and stops."""
        return zip(self.parts, self.starts[:-1].tolist(), self.starts[1:].tolist(), strict=True)

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        for part in range(len(self.proxes)):
            start, stop = self.starts[part], self.starts[part + 1]
            self.proxes[part](point[start:stop], step[start:stop], out[start:stop])

    def _value(self, z: Vector) -> float:
        return sum(part._value(z[start:stop]) for part, start, stop in self.runs())

    def groups(self, size: int) -> Integers:
        return np.concatenate([part.groups(stop - start) for part, start, stop in self.runs()])

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        bounds = [part.enclosure(stop - start) for part, start, stop in self.runs()]
        lower, upper = zip(*bounds, strict=True)
        return np.concatenate(lower), np.concatenate(upper)


class SeparableStack(Stack, Separable):
    """A stack of separable parts, which can also be asked for one entry."""

    part_of: Integers
    entry_proxes: Sequence[Callable[[int, float, float], float]]

    def __init__(self, parts: Sequence[Separable], sizes: Sequence[int]) -> None:
        super().__init__(parts, sizes)
        self.part_of = np.repeat(np.arange(len(parts)), sizes)
        self.entry_proxes = [part.prox_at for part in self.parts]  # type: ignore[attr-defined]

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        part: int = self.part_of[index]
        return self.entry_proxes[part](index - self.starts[part], point, step)


def stack(parts: Sequence[Nonlinearity], sizes: Sequence[int]) -> Nonlinearity:
    """The simplest sized nonlinearity that equals the parts side by side.

    >>> from sigflow.nonlinearities import Abs, Fixed
    >>> stack([Abs(), Fixed(7)], [2, 1]).proximal([3.0, 0.5, 0.0])
    array([2., 0., 7.])
    """
    full = [part.sized(size) for part, size in zip(parts, sizes, strict=True)]
    if len(full) == 1:
        return full[0]
    if all(isinstance(part, Box) for part in full):
        fields = ([getattr(part, name) for part in full] for name in Box.per_entry)
        return Box.trusting(*(np.concatenate([np.zeros(0), *pieces]) for pieces in fields))
    if len({type(part) for part in full}) == 1 and full[0].separable and full[0].per_entry:
        joined = copy.copy(full[0])
        for name in joined.per_entry:
            setattr(joined, name, np.concatenate([getattr(part, name) for part in full]))
        return joined
    separable = [part for part in full if isinstance(part, Separable)]
    return SeparableStack(separable, sizes) if len(separable) == len(full) else Stack(full, sizes)
