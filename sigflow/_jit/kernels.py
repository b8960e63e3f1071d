"""The one way that this package compiles a function."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import config, types
from numba.core.registry import CPUDispatcher

from sigflow._inputs import InputError
from sigflow._jit.cache import KernelCache, is_ours
from sigflow._jit.pipeline import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Sums may be reordered so that they vectorise; infinity and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}


class _Callee(CPUDispatcher):
    def add_overload(self, compiled: Any) -> None:
        self.overloads[tuple(compiled.signature.args)] = compiled


class Kernel(CPUDispatcher):
    @functools.cached_property
    def callee(self) -> Any:
        """The same function, for other kernels to link into themselves."""
        options = _OPTIONS | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=KernelCompiler)

    @functools.cached_property
    def addresses(self) -> dict[tuple[int, int], tuple[int, Any, Any]]:
        """The addresses that records have asked for so far."""
        return {}

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile the callee again for each constant that it is given.
        return self.callee.get_call_template(tuple(map(types.unliteral, args)), kws)

    def get_overload(self, sig: Any) -> Any:
        return self.callee.get_overload(sig)

    def compile(self, sig: Any) -> Any:
        try:
            return super().compile(sig)
        except Exception:
            if not getattr(config, "DISABLE_JIT", False):
                raise
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but sigflow's kernels run only when compiled; unset it"
        )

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
    compiled = Kernel(function, targetoptions=dict(_OPTIONS), pipeline_class=KernelCompiler)
    if is_ours(function.__module__) and "<" not in function.__qualname__:
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)
