"""How long this process has spent on compiling."""

import time
from typing import Any

from numba.core import event


class _Stopwatch(event.Listener):
    """Compilations nest, and Numba's lock lets only one thread at a time into them."""

    seconds = 0.0
    _depth = 0

    def on_start(self, _: Any) -> None:
        if self._depth == 0:
            self._started = time.perf_counter()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._started


_stopwatch = _Stopwatch()
event.register("numba:compile", _stopwatch)


def compile_seconds() -> float:
    return _stopwatch.seconds
