"""The one way that this package compiles a function."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import types
from numba.core.registry import CPUDispatcher

from sigflow._jit.cache import KernelCache, is_ours

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Sums may be reordered so that they vectorise; infinity and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}


class Kernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile the callee again for each constant that it is given.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    @functools.cache  # noqa: B019  a kernel lives as long as its machine code anyway
    def address(self, arguments: tuple[Any, ...], result: Any) -> int:
        """Where the machine code for these argument types starts."""
        if arguments not in self.overloads:
            self.compile(arguments)
        compiled = self.overloads[arguments]
        if compiled.signature.return_type != result:
            raise TypeError(
                f"{self.py_func.__qualname__} must return {result}, "
                f"not {compiled.signature.return_type}"
            )
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def kernel(function: Function) -> Function:
    """Compile a function, or a method of a `Record`, on first use. It runs without the GIL.

    >>> @kernel
    ... def double(x):
    ...     return 2 * x
    >>> double(21)
    42
    """
    compiled = Kernel(function, targetoptions=dict(_OPTIONS))
    if is_ours(function.__module__) and "<" not in function.__qualname__:
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)
