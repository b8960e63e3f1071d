"""Our own threads, kept from one slice to the next."""

import collections
import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from sigflow.linalg.threads import blas_threads, thread_cap

ENTRIES_OF_A_THREAD = 250_000  # a pass over fewer of a matrix's would not pay for starting it
Piece = TypeVar("Piece")


class Crew:
    """Runs the same number of jobs side by side, again and again, until it is closed."""

    def __init__(self) -> None:
        self._pool: ThreadPoolExecutor | None = None

    def run(self, jobs: Sequence[Callable[[], object]], halt: Callable[[], object]) -> None:
        """Run the first job on this thread and each other on one of its own, and wait for all.

        If a job raises, `halt` must make the others return soon. The exception is raised here.
        """
        if len(jobs) == 1:
            jobs[0]()
            return

        def attempt(job: Callable[[], object]) -> None:
            try:
                job()
            except BaseException:
                halt()
                raise

        if self._pool is None:
            self._pool = ThreadPoolExecutor(len(jobs) - 1, thread_name_prefix="sigflow")
        others: list[Future[None]] = []
        with blas_threads(1):
            try:
                others.extend(self._pool.submit(attempt, job) for job in jobs[1:])
                jobs[0]()
                wait(others)
            except BaseException:
                halt()
                wait(others)
                raise
        for other in others:
            other.result()

    def close(self) -> None:
        """End the threads. A later `run` starts new ones."""
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None


def share_out(work: Callable[[Piece], object], pieces: Sequence[Piece], entries: float) -> None:
    """Do the work on each piece, with as many threads as are allowed and as `entries` pay for.

    >>> done = []
    >>> share_out(done.append, range(3), entries=1e9)
    >>> sorted(done)
    [0, 1, 2]
    """
    queue = iter(pieces)

    def job() -> None:
        for piece in queue:
            work(piece)

    count = max(1, min(thread_cap(), len(pieces), int(entries // ENTRIES_OF_A_THREAD)))
    with contextlib.closing(Crew()) as crew:
        crew.run([job] * count, halt=lambda: collections.deque(queue, maxlen=0))
