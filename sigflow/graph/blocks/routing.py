"""Blocks that cut a vector into parts, and put parts together."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_count
from sigflow._jit import Integers
from sigflow.graph.blocks.base import (
    LOSSLESS,
    AffineMap,
    Block,
    Bound,
    Sizes,
    as_positions,
    scaling,
)
from sigflow.graph.circuit import Circuit, Net

__all__ = ["Join", "Split"]


class _Partition(Block):
    """A whole vector and its named parts, which are consecutive runs or lists of indices."""

    def __init__(self, names: Sequence[str], parts: Mapping[str, Any]) -> None:
        what = type(self).__name__
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"{what} takes port names, or keywords such as {what}(x=3, y=2)")
        self.parts = (*names, *parts)
        if not self.parts or len(set(self.parts)) < len(self.parts):
            raise InputError(f"{what} needs parts, each with a name of its own")
        given = dict.fromkeys(names) | dict(parts)
        self._indices: list[Integers] | None = None
        if all(each is None or isinstance(each, numbers.Real) for each in given.values()):
            self._sizes = [
                None if size is None else as_count(name, size) for name, size in given.items()
            ]
            return
        self._indices = [as_positions(f"{what}'s {name}", each) for name, each in given.items()]
        self._sizes = [len(each) for each in self._indices]
        listed = np.sort(np.concatenate(self._indices))
        if not np.array_equal(listed, np.arange(len(listed))):
            raise InputError(f"{what}'s parts must list each of 0, …, {len(listed) - 1} once")

    @property
    def is_in_order(self) -> bool:
        """Whether the parts are consecutive runs."""
        return self._indices is None

    def positions(self, sizes: Sequence[int]) -> list[Integers]:
        """Where each part's entries lie in the whole."""
        return self._indices or np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

    def bound(self) -> Bound:
        return LOSSLESS

    def _required(self, whole: int | None, parts: Sizes) -> tuple[int | None, Sizes]:
        sizes = [seen if own is None else own for own, seen in zip(self._sizes, parts, strict=True)]
        taken = sum(size or 0 for size in sizes)
        if None not in sizes or (whole is not None and taken > whole):
            return taken, sizes
        if whole is not None and sizes.count(None) == 1:
            sizes[sizes.index(None)] = whole - taken
        return whole, sizes


class Split(_Partition):
    """Cuts its input into named parts.

    Give each part a size, or a list of indices. A size left out follows from the wiring.

    >>> Split(head=1, tail=None).outputs, Split(even=[0, 2], odd=[1, 3]).outputs
    (('head', 'tail'), ('even', 'odd'))
    """

    kind = "split"

    def __init__(self, /, *names: str, **parts: Any) -> None:
        super().__init__(names, parts)
        self.outputs = self.parts

    def port_sizes(self, known: Sizes) -> Sizes:
        whole, parts = self._required(known[0], known[1:])
        return [whole, *parts]

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        identity = scaling(1.0, sizes[0])
        return [AffineMap.linear(identity[rows]) for rows in self.positions(sizes[1:])]

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        return [circuit.take(nets[0], positions) for positions in self.positions(sizes[1:])]


class Join(_Partition):
    """Puts named parts together. It takes the arguments of the `Split` that it undoes.

    >>> Join("x", "z").inputs
    ('x', 'z')
    """

    kind = "join"

    def __init__(self, /, *names: str, **parts: Any) -> None:
        super().__init__(names, parts)
        self.inputs = self.parts

    def port_sizes(self, known: Sizes) -> Sizes:
        whole, parts = self._required(known[-1], known[:-1])
        return [*parts, whole]

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        order = np.argsort(np.concatenate(self.positions(sizes[:-1])))
        return [AffineMap.linear(scaling(1.0, sizes[-1])[order])]

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        return [circuit.join(nets, self.positions(sizes[:-1]))]
