"""From a wiring to the plain values of its file."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit.cache import is_ours
from sigflow.graph.outline import outline_of
from sigflow.graph.passes.nesting import Nested
from sigflow.graph.saving.recipes import CLASSES, arguments_of
from sigflow.graph.wiring import Wiring
from sigflow.operators.tuned.tuning import Tuning


def describe(wiring: Wiring, tuning: Tuning | None) -> dict[str, Any]:
    """The fields of a graph's file."""
    writer = _Writer()
    graph = writer.graph(wiring, "")
    if tuning is not None:  # a method's class is more than its switches
        switches = {each.name: getattr(tuning, each.name) for each in dataclasses.fields(Tuning)}
        graph["tuning"] = writer.value(Tuning(**switches), "")
    return {"functions": writer.users, **graph}


class _Writer:
    """`users` has each name that loading must be given, with the first block that uses it."""

    def __init__(self) -> None:
        self.users: dict[str, str] = {}
        self._names: dict[int, tuple[str, Any]] = {}  # by id, with the object that keeps it

    def graph(self, wiring: Wiring, prefix: str) -> dict[str, Any]:
        outline = outline_of(wiring)
        blocks = [[name, self.value(block, prefix + name)] for name, block in outline.blocks]
        rest = outline._replace(blocks=())._asdict().items()
        return {name: self.value(each, prefix) for name, each in rest} | {"blocks": blocks}

    def value(self, thing: Any, block: str) -> Any:
        if isinstance(thing, np.generic):
            thing = thing.item()
        if thing is None or isinstance(thing, str | int | float):
            return thing
        if isinstance(thing, np.ndarray):
            return _array(thing)
        if scipy.sparse.issparse(thing):
            return _sparse(thing)
        if isinstance(thing, list | tuple):
            return [self.value(each, block) for each in thing]
        if isinstance(thing, Mapping):  # as pairs, since a JSON object promises no order
            return {"type": "mapping", "items": self.value(list(thing.items()), block)}
        if isinstance(thing, Nested):
            return {"type": "graph", **self.graph(thing.wiring, f"{block}/")}
        kind = type(thing)
        if CLASSES.get(kind.__name__) is kind:
            given = arguments_of(thing).items()
            return {"type": kind.__name__} | {name: self.value(x, block) for name, x in given}
        if is_ours(kind.__module__) and not callable(thing):
            raise InputError(f"block {block!r} holds a {kind.__name__}, which cannot be saved")
        return {"type": "function", "name": self._name(thing, block)}

    def _name(self, thing: Any, block: str) -> str:
        """A function's own name or an object's class; or else that of its block."""
        if id(thing) not in self._names:
            name = str(getattr(thing, "__name__", type(thing).__name__))
            if not name.isidentifier() or name in self.users:
                name, count = block, 1
                while name in self.users:
                    count += 1
                    name = f"{block}{count}"
            self.users[name], self._names[id(thing)] = block, (name, thing)
        return self._names[id(thing)][0]


def _array(array: Any) -> Any:
    if array.ndim == 1 and np.isfinite(array).all():
        return array
    return {"type": "array", "shape": array.shape, "values": _numbers(array.ravel())}


def _sparse(matrix: Any) -> dict[str, Any]:
    matrix = matrix.tocsr()
    pattern = {"starts": matrix.indptr, "columns": matrix.indices}
    return {"type": "sparse", "shape": matrix.shape, **pattern, "values": _numbers(matrix.data)}


def _numbers(values: Any) -> Any:
    """JSON has no infinity, so that is written as text."""
    if np.isfinite(values).all():
        return values
    return [each if abs(each) < np.inf else str(each) for each in values.tolist()]
