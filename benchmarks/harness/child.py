"""A solver in a process of its own, which serves one problem after another until it overruns."""

import contextlib
import ctypes
import math
import multiprocessing
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from numba.core import event

from benchmarks.harness.rule import Answer, Settings

# It puts a problem in the solver's own form, and returns the set-up and solve that are timed.
Prepare: TypeAlias = Callable[[Any, Settings], Callable[[], Answer]]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_GRACE_SECONDS = 2.0
_LONG_SECONDS = 3.0
_COMPILING_SECONDS = 600.0
_REPEATS, _REPEATED_SECONDS = 3, 0.3


class Measurement(NamedTuple):
    """An answer, its time, the process's peak memory, and how much of that the solve added."""

    answer: Answer
    seconds: float = math.nan
    peak_bytes: float = math.nan
    added_bytes: float = math.nan


class Child:
    def __init__(self, prepare: Prepare, settings: Settings) -> None:
        self._prepare, self._settings = prepare, settings
        self._process: Any = None

    def measure(self, problem: Any) -> Measurement:
        if self._process is None:
            self._start()
        try:
            self._pipe.send(problem)
            patience = _COMPILING_SECONDS
            while self._pipe.poll(patience):
                message = self._pipe.recv()
                if isinstance(message, Measurement):
                    return message
                patience = message
            fate = "overran"
        except (EOFError, OSError):
            fate = "crashed"
        self.close()
        return Measurement(Answer(fate))

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(far_end, self._prepare, self._settings)
        )
        with _environment(dict.fromkeys(_THREAD_VARIABLES, str(self._settings.threads))):
            self._process.start()
        far_end.close()


@contextlib.contextmanager
def _environment(changes: dict[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Tells the parent how long to wait, and notices when Numba compiles or loads a kernel."""

    def __init__(self, pipe: Any, seconds: float) -> None:
        self._pipe, self._deadline = pipe, seconds + _GRACE_SECONDS
        self.compiled = False
        self.is_warm = False

    def time(self, solve: Callable[[], Answer]) -> Measurement:
        self.compiled = False
        _reset_peak_memory()
        before = _memory("VmRSS")
        self._pipe.send(self._deadline)
        started = time.perf_counter()
        answer = solve()
        seconds, peak = time.perf_counter() - started, _memory("VmHWM")
        self._pipe.send(_COMPILING_SECONDS)
        return Measurement(answer, seconds, peak, peak - before)

    def on_start(self, _: object) -> None:
        if not self.compiled:
            self.compiled = True
            self._pipe.send(_COMPILING_SECONDS)

    def on_end(self, _: object) -> None:
        pass


def _serve(pipe: Any, prepare: Prepare, settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    os.dup2(2, 1)  # a solver's chatter stays out of the tables
    threading.Thread(target=_end_with_parent, daemon=True).start()
    stopwatch = _Stopwatch(pipe, settings.seconds)
    event.register("numba:compiler_lock", stopwatch)
    with contextlib.suppress(EOFError):
        while True:
            problem = pipe.recv()
            try:
                pipe.send(_best_run(stopwatch, prepare(problem, settings)))
            except Exception as error:
                pipe.send(Measurement(Answer(f"error: {error!r:.200}")))


def _end_with_parent() -> None:
    parent: Any = multiprocessing.parent_process()
    parent.join()
    os._exit(1)


def _best_run(stopwatch: _Stopwatch, solve: Callable[[], Answer]) -> Measurement:
    """A run that compiled does not count, and a quick one is repeated against noise."""
    runs: list[Measurement] = []
    spoilt = 0
    while len(runs) < _REPEATS and sum(run.seconds for run in runs) < _REPEATED_SECONDS:
        run = stopwatch.time(solve)
        # A process's first run may import libraries, which matters unless the run is long.
        is_spoilt = stopwatch.compiled or (not stopwatch.is_warm and run.seconds < _LONG_SECONDS)
        stopwatch.is_warm = True
        spoilt += is_spoilt
        if not is_spoilt or spoilt > _REPEATS:
            runs.append(run)
    return runs[0]._replace(seconds=min(run.seconds for run in runs))


def _reset_peak_memory() -> None:
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # or the solve would hide in memory freed by the last
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _memory(field: str) -> float:
    """In bytes, or NaN where the system is not Linux."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024.0 * int(found[1])
    return math.nan
