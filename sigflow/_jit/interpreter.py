"""Calls from kernels back into Python, for work that a library does better than we would."""

import ctypes
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from sigflow._jit.arrays import Vector


@intrinsic
def call_python(typing: Any, function: Any, *integers: Any) -> Any:
    """Kernel: call the object whose `id` is `function`. What it raises reaches our caller.

    The call holds the GIL, and whoever took the `id` must keep the object alive.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        arguments = [
            python.long_from_longlong(context.cast(builder, value, kind, types.int64))
            for kind, value in zip(integers, cgutils.unpack_tuple(builder, args[1]), strict=True)
        ]
        answer = python.call_function_objargs(builder.inttoptr(args[0], python.pyobj), arguments)
        for reference in (*arguments, answer):
            python.decref(reference)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            context.call_conv.return_exc(builder)

    return types.none(types.int64, types.StarArgTuple.from_types(integers)), generate


def vector_at(address: int, length: int) -> Vector:
    """A view of a kernel's vector, good only until the call returns."""
    return np.asarray((ctypes.c_double * length).from_address(address))
