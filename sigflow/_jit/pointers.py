"""Bare pointers, for kernels whose loops are too short to pay for a slice or a sign test."""

from collections.abc import Callable
from typing import Any, cast

from numba.core import types
from numba.extending import intrinsic


def _tail(typing: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = args[0]
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.gep(data, [context.cast(builder, args[1], start, types.int64)])

    return types.CPointer(array.dtype)(array, start), generate


# `tail(array, start)` is `array[start:]` with no length, and with no negative indices.
tail = cast(Callable[[Any, Any], Any], intrinsic(_tail))
