"""Hosts as Dask actors. Dask does the transport, and knows which workers there are."""

import asyncio
import contextlib
import logging
import math
import pickle
import traceback
import weakref
from typing import Any

from sigflow._inputs import InputError
from sigflow.linalg.threads import blas_threads
from sigflow.runtime.cluster.host import Answer, Host, Message
from sigflow.runtime.cluster.transport import Reply, Transport, WorkerLostError

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError(
        'cluster needs Dask distributed: run pip install ".[cluster]" in the sigflow checkout'
    ) from None

_SCHEDULER_SECONDS = 10


def local_cluster(workers: int, **options: Any) -> Any:
    """Worker processes of one thread each, that listen on 127.0.0.1 only, with no dashboard."""
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard a scheduler serves its health check, by default on port 8787.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **{"memory_limit": None, "silence_logs": logging.CRITICAL} | options,
    )


class DaskTransport(Transport):
    """Works through a client, or one that it opens to an address, or to a local cluster."""

    def __init__(self, cluster: Any, local_workers: int) -> None:
        if not isinstance(cluster, str | distributed.Client):
            raise InputError(
                "cluster must be a distributed.Client, a scheduler's address or 'local', "
                f"not {type(cluster).__name__}"
            )
        if not isinstance(cluster, str) and cluster.asynchronous:
            raise InputError("cluster must be a blocking client, not an asynchronous one")
        self._cluster, self._local_workers = cluster, local_workers
        self._client: Any = None if isinstance(cluster, str) else cluster
        self._started = contextlib.ExitStack()
        weakref.finalize(self, self._started.close)
        self._threads: dict[str, int] = {}
        self._actors: dict[str, Any] = {}
        self._bytes = 0

    def _connect(self) -> Any:
        if self._cluster == "local":
            cluster = self._started.enter_context(local_cluster(self._local_workers))
            client = distributed.Client(cluster, set_as_default=False, direct_to_workers=True)
        else:
            try:
                client = distributed.Client(
                    self._cluster, timeout=_SCHEDULER_SECONDS, set_as_default=False
                )
            except OSError as error:
                raise ConnectionError(f"no Dask scheduler answers at {self._cluster!r}") from error
            except (ValueError, TypeError) as error:
                raise InputError(f"cluster {self._cluster!r} cannot be used: {error}") from None
        self._started.callback(client.close)
        return client

    def roster(self) -> dict[str, float]:
        if self._client is None:
            self._client = self._connect()
        client = self._client
        try:
            if client.status != "running":
                raise OSError(f"its client is {client.status}")
            identity = client.sync(client.scheduler.identity, callback_timeout=_SCHEDULER_SECONDS)
        except (OSError, RuntimeError, AttributeError) as error:  # the last if it has just closed
            raise ConnectionError("the Dask scheduler is lost") from error
        workers = identity["workers"]
        self._threads = {name: each["nthreads"] for name, each in workers.items()}
        self._actors = {name: actor for name, actor in self._actors.items() if name in workers}
        return {name: workers[name]["memory_limit"] or math.inf for name in sorted(workers)}

    def send(self, worker: str, message: Message) -> Reply:
        try:
            packed = cloudpickle.dumps(message)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"a block cannot be sent to a worker: {error}") from None
        exchange = self._exchange(self._client, worker, packed)
        try:
            return asyncio.run_coroutine_threadsafe(exchange, self._client.loop.asyncio_loop)
        except RuntimeError as error:
            exchange.close()
            raise ConnectionError("the Dask scheduler is lost") from error

    async def _exchange(self, client: Any, worker: str, packed: bytes) -> list[Answer]:
        try:
            if worker not in self._actors:
                self._actors[worker] = await _start_actor(client, worker, self._threads[worker])
            returned = await self._actors[worker].serve(packed)
        except ImportError as error:
            raise InputError(f"worker {worker} needs sigflow installed: {error}") from None
        except Exception as error:  # a host's own faults come back as values
            self._actors.pop(worker, None)
            raise WorkerLostError(worker) from error
        self._bytes += len(packed) + len(returned)
        answers: list[Answer] | Exception = pickle.loads(returned)
        if isinstance(answers, Exception):
            raise answers
        return answers

    def close(self) -> bool:
        if not isinstance(self._cluster, str):
            return False
        self._actors, self._client = {}, None
        self._started.close()
        return True

    def details(self) -> dict[str, Any]:
        return {"bytes": self._bytes}


async def _start_actor(client: Any, worker: str, threads: int) -> Any:
    started = client.submit(_PackedHost, threads, actor=True, workers=[worker], pure=False)
    while not started.done():  # to fetch the result would give its handle to other clients too
        await asyncio.sleep(0.01)
    if started.status != "finished":
        await started
    with client.as_current():  # left to itself, an actor binds to the default client
        return distributed.Actor(_PackedHost, worker, started.key)


class _PackedHost:
    """Takes and gives bytes. Dask would leave a call unanswered if it could not unpack them."""

    def __init__(self, threads: int) -> None:
        self._host, self._threads = Host(), threads

    def serve(self, packed: bytes) -> Any:
        try:
            with blas_threads(self._threads):
                return cloudpickle.dumps(self._host.serve(pickle.loads(packed)))
        except Exception as error:
            return _packed_error(error)


def _packed_error(error: Exception) -> Any:
    trace = "".join(traceback.format_exception(error))
    if not isinstance(error, InputError):
        error.add_note(f"On the worker:\n{trace}")
    try:
        return cloudpickle.dumps(pickle.loads(cloudpickle.dumps(error)))
    except Exception:
        return pickle.dumps(RuntimeError(trace))
