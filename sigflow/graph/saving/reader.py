"""From the plain values of a file to a wiring. Nothing in the file is trusted."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_count, as_matrix
from sigflow.graph import checks
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.outline import Outline, wiring_from
from sigflow.graph.passes.nesting import Nested, flatten
from sigflow.graph.saving.recipes import CLASSES, maker, parameters
from sigflow.graph.wiring import DEFAULT_DENSE_LIMIT, Port, Wiring
from sigflow.io.source import FileError, Source, quoted
from sigflow.nonlinearities import Cone
from sigflow.operators.tuned.tuning import Tuning

# Arguments that hold counts or indices, where a few digits could ask for any amount of memory.
_ALLOCATED = {"size", "sizes", "shape", "variables"}  # while the graph is being made
_COUNTS = _ALLOCATED | {"order", "groups", "ports", "parts", "inputs", "outputs"}
_COUNTS |= {"packets", "ticks", "latency"}
_DEEPEST = 50


def rebuild(
    fields: Mapping[str, Any], source: Source, functions: Mapping[str, Any]
) -> tuple[Wiring, Tuning | None]:
    reader = _Reader(source, functions)
    with _blaming(source, ""):
        _require_functions(fields.get("functions", {}), functions)
        wiring = reader.graph(fields, ())
        tuning = reader.value(fields.get("tuning"), ())
        if not isinstance(tuning, Tuning | None):
            raise InputError("its tuning is not a Tuning")
        _limit_signals(wiring, source)
    return wiring, tuning


@contextlib.contextmanager
def _blaming(source: Source, place: str) -> Iterator[None]:
    """A value of the wrong kind fails in many ways, and each becomes one refusal."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise source.error(f"{place}{error!s:.300}") from None
    except KeyError as error:
        raise source.error(f"{place}the field {error!s:.40} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        raise source.error(f"{place}a field has the wrong form ({error!s:.100})") from None
    except RecursionError:
        raise source.error(f"{place}its values are nested too deeply") from None


def _require_functions(users: Mapping[str, str], functions: Mapping[str, Any]) -> None:
    missing = [
        f"{quoted(name)} (in block {quoted(block)})"
        for name, block in users.items()
        if name not in functions
    ]
    if missing:
        raise InputError(
            f"a file holds no code, so supply functions={{name: function}} (--functions) "
            f"for {', '.join(missing)}"
        )


def _limit_signals(wiring: Wiring, source: Source) -> None:
    flat = flatten(wiring)
    try:
        sizes = checks.infer_sizes(flat)
    except InputError:  # it may be drawn and mended, and `check` will refuse to run it
        return
    source.require_dimension(max(sizes.values(), default=0), "the size of a signal")
    in_flight = sum(
        block.ticks * max(sizes.get(Port(name, port), 1) for port in block.outputs)
        for name, block in flat.blocks.items()
        if isinstance(block, Memory)
    )
    source.require_bytes(8 * (sum(sizes.values()) + in_flight), "holding its signals")


class _Reader:
    """A `path` is the names of the nested graphs that lead to a block, and then its own."""

    def __init__(self, source: Source, functions: Mapping[str, Any]) -> None:
        self._source, self._functions = source, functions
        self._entries = 0
        self._made: dict[tuple[Any, ...], Any] = {}

    def graph(self, fields: Mapping[str, Any], path: tuple[str, ...]) -> Wiring:
        if len(path) > _DEEPEST:
            raise InputError(f"graphs are nested more than {_DEEPEST} deep")
        blocks = []
        for name, description in fields["blocks"]:
            inner = (*path, str(name))
            with _blaming(self._source, f"block {quoted('/'.join(inner))}: "):
                blocks.append((name, self.value(description, inner)))
        solution = fields.get("solution")
        dense_limit = as_count("dense_limit", fields.get("dense_limit", DEFAULT_DENSE_LIMIT))
        if dense_limit > DEFAULT_DENSE_LIMIT:
            self._source.require_bytes(8 * dense_limit, "a matrix of its dense_limit")
        outline = Outline(
            blocks,
            [(_port(source), _port(target)) for source, target in fields["wires"]],
            None if solution is None else [list(map(_port, run)) for run in solution],
            [(_port(old), _port(now)) for old, now in fields.get("aliases", ())],
            [(_port(signal), size) for signal, size in fields.get("sizes", ())],
            dense_limit,
        )
        return wiring_from(outline)

    def value(self, given: Any, path: tuple[str, ...]) -> Any:
        if isinstance(given, list):
            is_plain = set(map(type, given)) <= {int, float}
            return given if is_plain else [self.value(each, path) for each in given]
        if not isinstance(given, dict):
            return given
        match given["type"]:
            case "array":
                shape, values = self._shape(given), _numbers(given["values"])
                if len(values) != math.prod(shape):
                    raise InputError(f"an array of shape {shape} has {len(values)} values")
                return values.reshape(shape)
            case "sparse":
                return _sparse(given, self._shape(given))
            case "mapping":
                items = {name: self.value(each, path) for name, each in given["items"]}
                if len(items) != len(given["items"]) or set(map(type, items)) - {str}:
                    raise InputError("the names in a mapping must be text, and must all differ")
                return items
            case "graph":
                return Nested(self.graph(given, path))
            case "function":
                _require_functions({given["name"]: "/".join(path)}, self._functions)
                return self._functions[given["name"]]
            case name if name in CLASSES:
                arguments = {key: self.value(x, path) for key, x in given.items() if key != "type"}
                return self._object(CLASSES[name], arguments)
        raise InputError(f"the type {quoted(str(given['type']))} is unknown to this release")

    def _shape(self, given: Mapping[str, Any]) -> tuple[int, ...]:
        shape = tuple(as_count("a shape", each) for each in given["shape"])
        self._count("shape", shape)
        return shape

    def _object(self, kind: type, arguments: dict[str, Any]) -> Any:
        known = parameters(kind)
        for name, value in arguments.items():
            if name not in known:
                raise InputError(f"{kind.__name__} has no field {quoted(name)}")
            if known[name].annotation is bool and not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r:.40}")
            if name in _COUNTS:
                self._count(name, value)
        for name, parameter in known.items():
            if name not in arguments and parameter.default is parameter.empty:
                raise KeyError(name)
        # Equal things are made once, so that a function which many blocks share is compiled once.
        if all(callable(x) or isinstance(x, int | float | None) for x in arguments.values()):
            key = (
                kind,
                *((name, id(x) if callable(x) else repr(x)) for name, x in arguments.items()),
            )
            if key not in self._made:
                self._made[key] = maker(kind)(**arguments)
            made = self._made[key]
        else:
            made = maker(kind)(**arguments)
        if isinstance(made, Cone) and "size" not in arguments:
            self._count("size", made.size)
        return made

    def _count(self, name: str, value: Any) -> None:
        """Hold every number in an argument to the limits, before anything is made of it."""
        if isinstance(value, dict | list | tuple | np.ndarray):
            for each in value.values() if isinstance(value, dict) else value:
                self._count(name, each)
        elif isinstance(value, int | float):
            self._source.require_dimension(count := as_count(name, value), f"a number in {name}")
            if name in _ALLOCATED:
                self._entries += count
                self._source.require_bytes(8 * self._entries, "holding its blocks")


def _port(given: Any) -> Port:
    match given:
        case [str(block), str(port)]:
            return Port(block, port)
    raise InputError(f'a port must be ["block", "port"], not {given!r:.40}')


def _numbers(values: list[Any]) -> Any:
    if not set(map(type, values)) <= {int, float}:
        for each in values:
            if type(each) not in (int, float) and each not in ("inf", "-inf"):
                raise InputError(f"an array holds {each!r:.40}, which is not a number")
    return np.array(values, np.float64)


def _sparse(given: Mapping[str, Any], shape: Any) -> Any:
    starts, columns, values = given["starts"], given["columns"], _numbers(given["values"])
    if not set(map(type, starts + columns)) <= {int} or starts[-1:] != [len(values)]:
        raise InputError("a sparse matrix needs whole-number indices that cover its values")
    matrix = scipy.sparse.csr_array((values, np.array(columns, np.int64), starts), shape)
    as_matrix("a matrix", matrix)  # which checks every index
    return matrix
