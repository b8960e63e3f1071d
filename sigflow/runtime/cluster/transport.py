"""What carries messages to hosts, and the two kinds that need no cluster."""

import concurrent.futures
import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np

from sigflow.linalg.threads import blas_threads
from sigflow.runtime.cluster.host import Answer, Host, Message

Reply: TypeAlias = Future[list[Answer]]


class WorkerLostError(Exception):
    """A worker cannot be reached. Whatever it held is taken to be gone."""


class Transport(ABC):
    """A changing set of workers, each with one `Host`."""

    @abstractmethod
    def roster(self) -> dict[str, float]:
        """The workers that there are now, with each one's memory limit in bytes."""

    @abstractmethod
    def send(self, worker: str, message: Message) -> Reply:
        """Have the worker's host serve a message. The reply may fail with `WorkerLostError`."""

    def first(self, replies: Collection[Reply], seconds: float) -> Collection[Reply]:
        """Wait for a reply, but no longer than this. Return those that have come."""
        return concurrent.futures.wait(replies, seconds, concurrent.futures.FIRST_COMPLETED).done

    def close(self) -> bool:
        """Stop what this started; later use starts it again. True if the hosts went with it."""
        return False

    def details(self) -> dict[str, Any]:
        return {}


class Threads(Transport):
    """Each worker is a thread of this process."""

    def __init__(self, count: int) -> None:
        self._hosts = {f"thread {index}": Host() for index in range(count)}
        self._executor: ThreadPoolExecutor | None = None

    def roster(self) -> dict[str, float]:
        return dict.fromkeys(self._hosts, math.inf)

    def send(self, worker: str, message: Message) -> Reply:
        if self._executor is None:
            self._executor = ThreadPoolExecutor(len(self._hosts), thread_name_prefix="sigflow")
        return self._executor.submit(self._serve, worker, message)

    def _serve(self, worker: str, message: Message) -> list[Answer]:
        with blas_threads(1):
            return self._hosts[worker].serve(message)

    def close(self) -> bool:
        if self._executor is not None:
            self._executor.shutdown()
            self._executor = None
        return False


class Simulated(Transport):
    """Workers that run one at a time, and whose replies arrive in the order of an imagined clock.

    Args:
        count: The number of workers.
        request_seconds: What a worker takes for each block of a message.
        jitter: The spread of the logarithm of that time.
    """

    def __init__(
        self, count: int, *, request_seconds: float = 0.05, jitter: float = 0.1, seed: int = 0
    ) -> None:
        self.hosts = {f"worker {index}": Host() for index in range(count)}
        self.now = 0.0
        self._request_seconds, self._jitter = request_seconds, jitter
        self._generator = np.random.default_rng(seed)
        self._arrivals: list[tuple[float, int, Reply]] = []
        self._serials = itertools.count()

    def roster(self) -> dict[str, float]:
        return dict.fromkeys(self.hosts, math.inf)

    def send(self, worker: str, message: Message) -> Reply:
        reply: Reply = Future()
        each = self._request_seconds * message.slowdown * self._generator.lognormal(0, self._jitter)
        if worker in self.hosts:
            answers = self.hosts[worker].serve(message._replace(slowdown=1.0))
            reply.set_result([answer._replace(seconds=each) for answer in answers])
        else:
            reply.set_exception(WorkerLostError(worker))
        arrival = self.now + each * len(message.requests)
        heapq.heappush(self._arrivals, (arrival, next(self._serials), reply))
        return reply

    def first(self, replies: Collection[Reply], seconds: float) -> Collection[Reply]:
        while self._arrivals:
            arrival, _, reply = heapq.heappop(self._arrivals)
            if reply in replies:
                self.now = max(self.now, arrival)
                return [reply]
        return []

    def details(self) -> dict[str, Any]:
        return {"simulated_seconds": self.now}
