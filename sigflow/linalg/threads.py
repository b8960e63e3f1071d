"""How many threads there are, and how many BLAS may use."""

import functools
import os
import threading
from typing import Any

import threadpoolctl


def core_count() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  SciPy's BLAS must be loaded before it can be found

    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


class _BlasLimits:
    """BLAS has one thread count for the process, so solves that overlap share the lowest cap."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._caps: list[int] = []
        self._original: list[int] = []

    def add(self, cap: int) -> None:
        with self._lock:
            if not self._caps:
                self._original = [library.get_num_threads() for library in _libraries()]
                self._applied = max(self._original, default=1)
            self._caps.append(cap)
            self._apply()

    def remove(self, cap: int) -> None:
        with self._lock:
            self._caps.remove(cap)
            self._apply()

    def lowest(self) -> int:
        with self._lock:
            return min(self._caps, default=1)

    def renew_lock(self) -> None:
        self._lock = threading.Lock()

    def _apply(self) -> None:
        if (cap := min([max(self._original, default=1), *self._caps])) != self._applied:
            self._applied = cap
            for library, original in zip(_libraries(), self._original, strict=True):
                library.set_num_threads(min(original, cap))


_limits = _BlasLimits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limits.renew_lock)


def thread_cap() -> int:
    """How many threads the solves that are under way allow."""
    return _limits.lowest()


class blas_threads:
    """Within a `with` block, hold BLAS to at most `cap` threads."""

    def __init__(self, cap: int) -> None:
        self._cap = cap

    def __enter__(self) -> None:
        _limits.add(self._cap)

    def __exit__(self, *_: object) -> None:
        _limits.remove(self._cap)
