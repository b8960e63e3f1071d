"""Objects whose fields and methods compiled code can use, at no cost to the disk cache."""

import array
import collections.abc
import ctypes
import inspect
import itertools
import typing
from abc import ABCMeta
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
# The first member of NumPy's PyArrayObject. To read it by `ctypes.data` is eight times slower.
_DATA_POINTER = object.__basicsize__

# How `Record.__setattr__` treats a field. The commonest come first.
_VECTOR, _REAL, _INTEGER, _FLAG, _CALLBACK, _OTHER = range(6)
_WAYS = {types.float64: _REAL, types.int64: _INTEGER, types.boolean: _FLAG}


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
    function, record = getattr(callback, "__func__", callback), getattr(callback, "__self__", None)
    if type(function) is not Kernel:
        raise TypeError(f"{callback!r} is not compiled: mark it with @kernel")
    owner = None if record is None else record._numba_type_
    # Numba's types hash slowly. The entry keeps them alive, so that their ids stay theirs.
    if (known := function.addresses.get(key := (id(owner), id(kind)))) is None:
        arguments = kind.arguments if owner is None else (owner, *kind.arguments)
        known = function.addresses[key] = function.address(arguments, kind.result), owner, kind
    return known[0], 0 if record is None else record._address


def _plan(field: Field) -> tuple[int, int, Any, Any]:
    """The way to store a field, its first word, its type, and the dtype if it is an array."""
    at, kind = field
    if type(kind) is types.Array:
        return _VECTOR if kind.ndim == 1 else _OTHER, at, kind, np.dtype(kind.dtype.name)
    return _CALLBACK if type(kind) is CallbackType else _WAYS.get(kind, _OTHER), at, kind, None


class _RecordClass(ABCMeta):
    _numba_type_: RecordType
    _word_count: int
    _required: frozenset[str]
    __instancecheck__ = type.__instancecheck__  # no class is registered, and this is far quicker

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
        record = type.__call__(cls, *args, **kwargs)
        if not record.__dict__.keys() >= cls._required:  # a kernel would follow a null pointer
            missing = min(cls._required - vars(record).keys())
            raise TypeError(f"{cls.__name__} was made without its field {missing!r}")
        return record


class _Scalar:
    """A number that lives in the record's words, where kernels may change it."""

    def __init__(self, offset: int, kind: Any) -> None:
        self._offset = offset
        self._is_real, self._is_flag = kind is types.float64, kind is types.boolean

    def __get__(self, record: Any, owner: Any = None) -> Any:
        if record is None:
            return self
        if self._is_real:
            return record._reals[self._offset]
        word = record._words[self._offset]
        return word != 0 if self._is_flag else word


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
    _plans: ClassVar[dict[str, tuple[int, int, Any, Any]]]
    _blank: ClassVar[Any]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if "_scalars" not in cls.__dict__:
            cls._expose_fields()
        record = object.__new__(cls)
        words, own = cls._blank[:], record.__dict__
        own["_words"], own["_reals"] = words, memoryview(words).cast("B").cast("d")
        own["_address"] = words.buffer_info()[0]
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
        cls._plans = {name: _plan(field) for name, field in fields}
        cls._blank = array.array("q", bytes(8 * (cls._word_count + _SPARE_WORDS)))
        cls._required = frozenset(
            name for name, field in fields if isinstance(field.type, types.Array | RecordType)
        )
        cls._scalars = tuple(scalars)  # type: ignore[attr-defined]

    def __init__(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, name, value)

    def _store(self, name: str, value: Any) -> None:
        """A short solve is mostly the making of records, so usual fields cost no further call."""
        if (plan := self._plans.get(name)) is None:
            object.__setattr__(self, name, value)
            return
        (way, at, kind, dtype), own = plan, self.__dict__
        words = own["_words"]
        is_plain = way == _VECTOR and type(value) is np.ndarray and value.dtype is dtype
        if is_plain and value.strides == (dtype.itemsize,):
            words[at], words[at + 1] = _pointer_at(id(value) + _DATA_POINTER).value, len(value)
        elif way == _REAL:
            own["_reals"][at] = float(value)
            return
        elif way in (_INTEGER, _FLAG):
            words[at] = value if way == _INTEGER else bool(value)
            return
        elif way == _CALLBACK:
            words[at], words[at + 1] = _link(value, kind)
        else:
            for offset, word in enumerate(self._encode(name, value, kind, dtype), at):
                words[offset] = word
        own[name] = value

    def _encode(self, name: str, value: Any, kind: Any, dtype: Any) -> tuple[int, ...]:
        if type(kind) is types.Array:
            is_array = isinstance(value, np.ndarray) and value.ndim == kind.ndim
            if is_array and value.dtype == dtype and value.flags.c_contiguous:
                return _pointer_at(id(value) + _DATA_POINTER).value, *value.shape
            wanted = f"a C-contiguous {kind.ndim}-D array of {dtype}"
        elif type(kind) is RecordType:
            if (given := getattr(value, "_numba_type_", None)) is kind or given == kind:
                return (value._address,)
            wanted = "exactly its annotated class"
        else:
            table = array.array("q", [word for each in value for word in _link(each, kind.item)])
            self.__dict__.setdefault("_tables", {})[name] = table
            return table.buffer_info()[0], len(table) // 2
        raise TypeError(f"{type(self).__name__}.{name} must be {wanted}")

    if not typing.TYPE_CHECKING:  # a visible __setattr__ would let any misspelt field pass
        __setattr__ = _store

    def __getstate__(self) -> dict[str, Any]:
        addresses = ("_words", "_reals", "_address", "_tables")
        state = {name: value for name, value in vars(self).items() if name not in addresses}
        return state | {name: getattr(self, name) for name in vars(type(self))["_scalars"]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Record.__init__(self, **state)
