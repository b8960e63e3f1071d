"""What carries messages to hosts and parcels between them, and the kind that runs on threads."""

import concurrent.futures
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ClassVar, TypeAlias

from sigflow.linalg.threads import blas_threads
from sigflow.runtime.cluster.host import Host, Message, Parcel

Reply: TypeAlias = Future[Any]


class WorkerLostError(Exception):
    """A worker cannot be reached. Whatever it held is taken to be gone."""


class Transport(ABC):
    """A changing set of workers, each with one `Host`."""

    loses_workers: ClassVar[bool] = True

    @abstractmethod
    def roster(self) -> dict[str, float]:
        """The workers that there are now, with each one's memory limit in bytes."""

    def route(self, worker: str) -> Hashable:
        """What another host needs in order to post a parcel to this worker's."""
        return worker

    @abstractmethod
    def send(self, worker: str, message: Message) -> Reply:
        """Have the worker's host serve a message. The reply may fail with `WorkerLostError`."""

    @abstractmethod
    def halt(self, round: int) -> None:
        """Have every host, even one that was given up, end a round. It neither waits nor fails."""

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

    loses_workers = False

    def __init__(self, count: int) -> None:
        self._hosts = {f"thread {index}": Host(self._post) for index in range(count)}
        self._executor: ThreadPoolExecutor | None = None

    def roster(self) -> dict[str, float]:
        return dict.fromkeys(self._hosts, math.inf)

    def send(self, worker: str, message: Message) -> Reply:
        if self._executor is None:
            self._executor = ThreadPoolExecutor(len(self._hosts), thread_name_prefix="sigflow")
        return self._executor.submit(self._serve, worker, message)

    def _serve(self, worker: str, message: Message) -> Any:
        with blas_threads(1):
            return self._hosts[worker].serve(message)

    def _post(self, worker: str, parcel: Parcel) -> None:
        self._hosts[worker].receive(parcel)

    def halt(self, round: int) -> None:
        for host in self._hosts.values():
            host.halt(round)

    def close(self) -> bool:
        if self._executor is not None:
            self._executor.shutdown()
            self._executor = None
        return False
