"""Atomic reads and writes of one entry of a vector, for kernels only.

Plain `+=` on shared memory loses updates, and a plain read of a polled flag may be hoisted out of
its loop. Integer operations also order the memory around them, so they can hand work over.
"""

from collections.abc import Callable
from typing import Any, cast

from numba.core import types
from numba.extending import intrinsic

from sigflow._jit.arrays import Integers


def _entry(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, ...]:
    """The address of array[index], and the remaining arguments as the array's own type."""
    kind = signature.args[0]
    data = context.make_array(kind)(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    operands = zip(args[2:], signature.args[2:], strict=True)
    return builder.gep(data, [index]), *(
        context.cast(builder, value, given, kind.dtype) for value, given in operands
    )


def _holds(array: Any, *kinds: Any) -> bool:
    is_vector = isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"
    return is_vector and array.dtype in kinds


@intrinsic
def _add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, value = _entry(context, builder, signature, args)
        if array.dtype == types.float64:
            return builder.atomic_rmw("fadd", pointer, value, "monotonic")
        return builder.atomic_rmw("add", pointer, value, "acq_rel")

    suits = _holds(array, types.int64, types.float64)
    return (array.dtype(array, index, amount), generate) if suits else None


@intrinsic
def _load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (pointer,) = _entry(context, builder, signature, args)
        return builder.load_atomic(pointer, "acquire", 8)

    return (types.int64(array, index), generate) if _holds(array, types.int64) else None


@intrinsic
def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, word = _entry(context, builder, signature, args)
        builder.store_atomic(word, pointer, "release", 8)

    return (types.none(array, index, value), generate) if _holds(array, types.int64) else None


@intrinsic
def _replace(typing: Any, array: Any, index: Any, expected: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        outcome = builder.cmpxchg(*_entry(context, builder, signature, args), "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    suits = _holds(array, types.int64)
    return (types.boolean(array, index, expected, value), generate) if suits else None


# array[index] += amount, for integers or floats. Returns the value before.
atomic_add = cast(Callable[[Any, Any, Any], Any], _add)
atomic_load = cast(Callable[[Integers, int], int], _load)
atomic_store = cast(Callable[[Integers, int, int], None], _store)
# Sets array[index] to the last argument if it equals the one before. Returns whether it did.
compare_and_swap = cast(Callable[[Integers, int, int, int], bool], _replace)
