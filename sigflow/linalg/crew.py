"""Our own threads, kept from one slice to the next."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

from sigflow.linalg.threads import blas_threads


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
