"""Two services of the operating system, for kernels only: its clock and its scheduler."""

import ctypes
import sys
import time
from collections.abc import Callable
from typing import Any, cast

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_INT, _WORD = ir.IntType(32), ir.IntType(64)

if sys.platform == "win32":

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.POINTER(ctypes.c_int64))
    def _read_clock(which: int, reading: Any) -> int:
        reading[0], reading[1] = divmod(time.perf_counter_ns(), 10**9)
        return 0

    _give_way, _MONOTONIC = ctypes.windll.kernel32.SwitchToThread, 0
else:
    _library = ctypes.CDLL(None)
    _read_clock, _give_way = _library.clock_gettime, _library.sched_yield
    _MONOTONIC = time.CLOCK_MONOTONIC

# The link is by name, so callers can be cached.
binding.add_symbol("sigflow_clock", ctypes.cast(_read_clock, ctypes.c_void_p).value)
binding.add_symbol("sigflow_give_way", ctypes.cast(_give_way, ctypes.c_void_p).value)


def _call(builder: Any, symbol: str, *arguments: Any) -> None:
    prototype = ir.FunctionType(_INT, [each.type for each in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), arguments)


@intrinsic
def _nanoseconds(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        reading = cgutils.alloca_once(builder, _WORD, size=2)
        _call(builder, "sigflow_clock", _INT(_MONOTONIC), reading)
        seconds, rest = (builder.load(builder.gep(reading, [_WORD(word)])) for word in range(2))
        return builder.add(builder.mul(seconds, _WORD(10**9)), rest)

    return types.int64(), generate


@intrinsic
def _yield(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _call(builder, "sigflow_give_way")

    return types.none(), generate


nanoseconds = cast(Callable[[], int], _nanoseconds)
# Offers this thread's core to any other that is ready to run.
give_way = cast(Callable[[], None], _yield)
