"""Objects whose fields and methods compiled code can use, at no cost to the disk cache."""

import array
import collections.abc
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
from sigflow._jit.slots import Scalar, Slot, slot_for

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_SPARE_WORDS = 16  # so that two workers' records never share a cache line
_serial_numbers = itertools.count()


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
    _slots: ClassVar[dict[str, Slot]]
    _blank: ClassVar[Any]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if "_slots" not in cls.__dict__:
            cls._expose_fields()
        record: Any = object.__new__(cls)
        record._words = words = cls._blank[:]
        record._address = words.buffer_info()[0]
        return record  # type: ignore[no-any-return]

    @classmethod
    def _expose_fields(cls) -> None:
        fields = cls.compiled_type().fields.items()
        slots = {name: slot_for(name, field) for name, field in fields}
        for name, slot in slots.items():
            if isinstance(slot, Scalar) and not isinstance(getattr(cls, name, slot), Slot):
                raise TypeError(f"set {cls.__name__}.{name} in __init__, or make it a ClassVar")
            setattr(cls, name, slot)
        cls._blank = array.array("q", bytes(8 * (cls._word_count + _SPARE_WORDS)))
        cls._required = frozenset(
            name for name, field in fields if isinstance(field.type, types.Array | RecordType)
        )
        cls._slots = slots

    def __init__(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        addresses = ("_words", "_address", "_tables")
        state = {name: value for name, value in vars(self).items() if name not in addresses}
        scalars = (name for name, slot in self._slots.items() if isinstance(slot, Scalar))
        return state | {name: getattr(self, name) for name in scalars}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Record.__init__(self, **state)
