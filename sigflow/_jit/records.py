"""Objects whose fields and methods compiled code can use, at no cost to the disk cache."""

import array
import collections.abc
import ctypes
import inspect
import itertools
import typing
from abc import ABCMeta
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import numba
import numpy as np
from numba.core import types

from sigflow._jit.cache import digest, is_ours, source_digest
from sigflow._jit.kernels import Kernel
from sigflow._jit.record_types import (
    METHODS,
    CallbackListType,
    CallbackType,
    Field,
    RecordType,
    words_of,
)

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_SPARE_WORDS = 16  # so that two workers' records never share a cache line
_serial_numbers = itertools.count()
_pointer_at = ctypes.c_ssize_t.from_address
_DATA_POINTER = object.__basicsize__  # the first member of NumPy's PyArrayObject

# Checks a value for one field, and writes its words. Given the record's `vars` and the value.
_Writer = Callable[[dict[str, Any], Any], None]


def _compiled_type(annotation: Any) -> Any:
    """The Numba type for an annotation, or None if the attribute is for Python alone."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        element = typing.get_args(arguments[0])[-1]  # dtype[float64], or from NumPy 2.5 float64
        (scalar,) = typing.get_args(element) or (element,)
        return types.Array(numba.from_dtype(np.dtype(scalar)), arguments[1], "C")
    if origin is collections.abc.Callable and isinstance(arguments[0], list):
        parameters = tuple(map(_compiled_type, arguments[0]))
        result = types.none if arguments[1] in (None, type(None)) else _compiled_type(arguments[1])
        return None if None in (*parameters, result) else CallbackType(parameters, result)
    if origin is collections.abc.Sequence:
        item = _compiled_type(arguments[0])
        return CallbackListType(item) if isinstance(item, CallbackType) else None
    if isinstance(annotation, _RecordClass):
        return None if inspect.isabstract(annotation) else annotation.compiled_type()
    return _SCALARS.get(annotation)


def _link(callback: Any, kind: CallbackType) -> tuple[int, int]:
    """The addresses of a callback's code and of its record."""
    if isinstance(callback, Kernel):
        return _code(callback, None, kind), 0
    if not isinstance(getattr(callback, "__func__", None), Kernel):
        raise TypeError(f"{callback!r} is not compiled: mark it with @kernel")
    record = callback.__self__
    return _code(callback.__func__, record._numba_type_, kind), record._address


def _code(function: Kernel, owner: RecordType | None, kind: CallbackType) -> int:
    # Numba's types hash slowly. The entry keeps them alive, so that their ids stay theirs.
    key = id(owner), id(kind)
    if key not in function.addresses:
        arguments = kind.arguments if owner is None else (owner, *kind.arguments)
        function.addresses[key] = function.address(arguments, kind.result), owner, kind
    return function.addresses[key][0]


def _writer(owner: str, name: str, field: Field) -> _Writer | None:
    """Made once for each field, since a short solve is mostly the making of records."""
    at, kind = field

    def write_array(own: dict[str, Any], value: Any) -> None:
        is_array = isinstance(value, np.ndarray) and value.ndim == axes and value.dtype == dtype
        if not (is_array and value.flags.c_contiguous):
            raise TypeError(f"{owner}.{name} must be a C-contiguous {axes}-D array of {dtype}")
        words = own["_words"]
        words[at] = _pointer_at(id(value) + _DATA_POINTER).value  # `ctypes.data` is 8 times slower
        words[at + 1] = len(value)
        for axis in later_axes:
            words[at + 1 + axis] = value.shape[axis]

    def write_record(own: dict[str, Any], value: Any) -> None:
        given = getattr(value, "_numba_type_", None)
        if given is not kind and given != kind:
            raise TypeError(f"{owner}.{name} must be exactly its annotated class")
        own["_words"][at] = value._address

    def write_callback(own: dict[str, Any], value: Any) -> None:
        own["_words"][at], own["_words"][at + 1] = _link(value, kind)

    def write_callbacks(own: dict[str, Any], value: Any) -> None:
        table = array.array("q", [word for each in value for word in _link(each, kind.item)])
        own["_tables"][name] = table
        own["_words"][at], own["_words"][at + 1] = table.buffer_info()[0], len(table) // 2

    if type(kind) is types.Array:
        axes, dtype, later_axes = kind.ndim, np.dtype(kind.dtype.name), range(1, kind.ndim)
        return write_array
    others = {
        RecordType: write_record,
        CallbackType: write_callback,
        CallbackListType: write_callbacks,
    }
    return others.get(type(kind))


class _RecordClass(ABCMeta):
    _numba_type_: RecordType
    _word_count: int
    _required: frozenset[str]

    def compiled_type(cls) -> RecordType:
        if "_numba_type_" not in vars(cls):
            cls._lay_out()
        return cls._numba_type_

    def _lay_out(cls) -> None:
        fields, cls._word_count = {}, 0
        for name, annotation in typing.get_type_hints(cls, include_extras=True).items():
            if (kind := _compiled_type(annotation)) is not None:
                fields[name] = Field(cls._word_count, kind)
                cls._word_count += words_of(kind)
        members = {
            name: member for base in cls.__mro__[::-1] for name, member in vars(base).items()
        }
        methods = {name: member for name, member in members.items() if isinstance(member, Kernel)}
        for base in cls.__bases__:  # a subclass that adds nothing compiled shares its base's code
            if isinstance(base, _RecordClass):
                shared = base.compiled_type()
                if (shared.fields, METHODS[shared.name]) == (fields, methods):
                    cls._numba_type_ = shared
                    return
        cacheable = is_ours(cls.__module__) and "<" not in cls.__qualname__
        version = source_digest(cls.__module__) if cacheable else next(_serial_numbers)
        name = f"{cls.__name__}_{digest(cls.__module__, version, source_digest(__name__), fields)}"
        METHODS[name] = methods
        cls._numba_type_ = RecordType(name, fields, cacheable)

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        record = super().__call__(*args, **kwargs)
        if not cls._required <= vars(record).keys():  # a kernel would follow a null pointer
            missing = min(cls._required - vars(record).keys())
            raise TypeError(f"{cls.__name__} was made without its field {missing!r}")
        return record


class _Scalar:
    """A number that lives in the record's words, where kernels may change it."""

    def __init__(self, offset: int, kind: Any) -> None:
        self._offset, self._kind = offset, kind

    def __get__(self, record: Any, owner: Any = None) -> Any:
        if record is None:
            return self
        if self._kind is types.float64:
            return record._reals[self._offset]
        word = record._words[self._offset]
        return bool(word) if self._kind is types.boolean else word

    def __set__(self, record: Any, value: Any) -> None:
        if self._kind is types.float64:
            record._reals[self._offset] = float(value)
        else:
            record._words[self._offset] = bool(value) if self._kind is types.boolean else value


class Record(metaclass=_RecordClass):
    """An object that kernels can use: a class with annotated fields and `@kernel` methods.

    | Annotation | In a kernel |
    |---|---|
    | `int`, `float`, `bool` | Read and assigned; zero until set |
    | `Vector`, `Matrix`, `Integers`, ... | The array itself, never a copy |
    | A concrete `Record` class | Exactly that class; its methods can be inlined |
    | `Callable[[...], ...]` | Any kernel, or kernel of any record, called by address |
    | `Sequence[Callable[[...], ...]]` | A list of those, with `len` and indexing |

    Any other attribute is for Python alone. Kernels call methods by position only.

    >>> from sigflow._jit import Vector, kernel
    >>> class Polynomial(Record):
    ...     coefficients: Vector
    ...     @kernel
    ...     def at(self, x: float) -> float:
    ...         total = 0.0
    ...         for coefficient in self.coefficients:
    ...             total = total * x + coefficient
    ...         return total
    >>> Polynomial(coefficients=np.array([1.0, 0.0, -2.0])).at(3.0)
    7.0
    """

    _numba_type_: ClassVar[RecordType]
    _word_count: ClassVar[int]
    _writers: ClassVar[dict[str, _Writer]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if "_scalars" not in cls.__dict__:
            cls._expose_fields()
        record = object.__new__(cls)
        words, own = array.array("q", bytes(8 * (cls._word_count + _SPARE_WORDS))), record.__dict__
        own["_words"], own["_reals"] = words, memoryview(words).cast("B").cast("d")
        own["_address"], own["_tables"] = words.buffer_info()[0], {}
        return record

    @classmethod
    def _expose_fields(cls) -> None:
        fields = cls.compiled_type().fields.items()
        scalars = {
            name: _Scalar(*field) for name, field in fields if field.type in _SCALARS.values()
        }
        for name, scalar in scalars.items():
            if not isinstance(getattr(cls, name, scalar), _Scalar):
                raise TypeError(f"set {cls.__name__}.{name} in __init__, or make it a ClassVar")
            setattr(cls, name, scalar)
        writers = {name: _writer(cls.__name__, name, field) for name, field in fields}
        cls._writers = {name: write for name, write in writers.items() if write is not None}
        cls._required = frozenset(
            name for name, field in fields if isinstance(field.type, types.Array | RecordType)
        )
        cls._scalars = tuple(scalars)  # type: ignore[attr-defined]

    def __init__(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, name, value)

    def _store(self, name: str, value: Any) -> None:
        if write := self._writers.get(name):
            write(self.__dict__, value)
        object.__setattr__(self, name, value)

    if not typing.TYPE_CHECKING:  # a visible __setattr__ would let any misspelt field pass
        __setattr__ = _store

    def __getstate__(self) -> dict[str, Any]:
        addresses = ("_words", "_reals", "_address", "_tables")
        state = {name: value for name, value in vars(self).items() if name not in addresses}
        return state | {name: getattr(self, name) for name in vars(type(self))["_scalars"]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Record.__init__(self, **state)
