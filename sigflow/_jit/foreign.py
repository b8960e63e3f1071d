"""Calls from kernels into SciPy's BLAS and LAPACK."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic


def fortran(library: str, routine: str) -> Callable[..., None]:
    """A routine of `"blas"` or `"lapack"`, for kernels to call with Fortran's argument list.

    Arrays go by address, integers as 32-bit and floats as 64-bit; give a letter as `ord("N")`.
    An output such as `info` needs an int32 array. The link is by name, so callers can be cached.
    """
    symbol = f"sigflow_{routine}"
    binding.add_symbol(
        symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", routine)
    )

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = cgutils.unpack_tuple(builder, args[0])
        pointers = [
            builder.bitcast(_reference(context, builder, kind, value), cgutils.voidptr_t)
            for kind, value in zip(signature.args[0], values, strict=True)
        ]
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)

    def call(typing: Any, *arguments: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(arguments)), generate

    return cast(Callable[..., None], intrinsic(call))


def _reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    target = types.int32 if isinstance(kind, types.Integer) else kind
    return cgutils.alloca_once_value(builder, context.cast(builder, value, kind, target))
