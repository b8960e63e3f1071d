"""How Python writes each kind of field into a record's words.

A short solve is mostly the making of records, so each kind has a descriptor that does no more than
it must. Those with no `__get__` keep the value in the record's dictionary, which keeps it alive,
and from which Python reads it at full speed.
"""

import array
import ctypes
import struct
from typing import Any

import numpy as np
from numba.core import types

from sigflow._jit.kernels import Kernel
from sigflow._jit.record_types import CallbackType, Field, RecordType

# `_data[id(a) >> 3]` is the first member of NumPy's PyArrayObject, which points to the entries.
# To read it by `a.ctypes.data` is twenty times slower.
_data = ctypes.cast(object.__basicsize__, ctypes.POINTER(ctypes.c_ssize_t))
_DOUBLE = struct.Struct("d")


class Slot:
    """A field, and the first of its words."""

    def __init__(self, name: str, field: Field) -> None:
        self.name, self.at, self.kind = name, field.offset, field.type

    def refusal(self, record: Any, wanted: str) -> TypeError:
        return TypeError(f"{type(record).__name__}.{self.name} must be {wanted}")


class Scalar(Slot):
    """A number that lives only in the words, where kernels may change it."""


class _Integer(Scalar):
    def __get__(self, record: Any, owner: Any = None) -> Any:
        return self if record is None else record._words[self.at]

    def __set__(self, record: Any, value: Any) -> None:
        record._words[self.at] = value


class _Flag(Scalar):
    def __get__(self, record: Any, owner: Any = None) -> Any:
        return self if record is None else record._words[self.at] != 0

    def __set__(self, record: Any, value: Any) -> None:
        record._words[self.at] = bool(value)


class _Real(Scalar):
    def __get__(self, record: Any, owner: Any = None) -> Any:
        return self if record is None else _DOUBLE.unpack_from(record._words, 8 * self.at)[0]

    def __set__(self, record: Any, value: Any) -> None:
        _DOUBLE.pack_into(record._words, 8 * self.at, float(value))


class _Array(Slot):
    def __init__(self, name: str, field: Field) -> None:
        super().__init__(name, field)
        self.dtype, self.ndim = np.dtype(self.kind.dtype.name), self.kind.ndim

    def __set__(self, record: Any, value: Any) -> None:
        is_array = isinstance(value, np.ndarray) and value.ndim == self.ndim
        is_typed = is_array and (value.dtype is self.dtype or value.dtype == self.dtype)
        if not (is_typed and value.flags.c_contiguous):
            raise self.refusal(record, f"a C-contiguous {self.ndim}-D array of {self.dtype}")
        words, at = record._words, self.at
        words[at], words[at + 1] = _data[id(value) >> 3], len(value)
        if self.ndim > 1:
            for axis in range(1, self.ndim):
                words[at + 1 + axis] = value.shape[axis]
        record.__dict__[self.name] = value


class _Nested(Slot):
    def __set__(self, record: Any, value: Any) -> None:
        if (given := getattr(value, "_numba_type_", None)) is not self.kind and given != self.kind:
            raise self.refusal(record, "exactly its annotated class")
        record._words[self.at], record.__dict__[self.name] = value._address, value


class _Callback(Slot):
    def __set__(self, record: Any, value: Any) -> None:
        words = record._words
        words[self.at], words[self.at + 1] = _link(value, self.kind)
        record.__dict__[self.name] = value


class _CallbackList(Slot):
    def __set__(self, record: Any, value: Any) -> None:
        table = array.array("q", [word for each in value for word in _link(each, self.kind.item)])
        record._words[self.at], record._words[self.at + 1] = table.buffer_info()[0], len(table) // 2
        record.__dict__.setdefault("_tables", {})[self.name] = table
        record.__dict__[self.name] = value


_BY_TYPE = {types.int64: _Integer, types.boolean: _Flag, types.float64: _Real}
_BY_CLASS = {types.Array: _Array, RecordType: _Nested, CallbackType: _Callback}


def slot_for(name: str, field: Field) -> Slot:
    kind = _BY_TYPE.get(field.type) or _BY_CLASS.get(type(field.type), _CallbackList)
    return kind(name, field)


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
