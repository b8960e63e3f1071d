"""Hosts as Dask actors. Dask does the transport, and knows which workers there are."""

import asyncio
import contextlib
import logging
import math
import pickle
import weakref
from collections.abc import Hashable
from concurrent.futures import Future
from typing import Any

from sigflow._inputs import InputError
from sigflow.runtime.cluster.host import Message
from sigflow.runtime.cluster.transport import Reply, Transport, WorkerLostError

try:
    import cloudpickle
    import distributed

    from sigflow.runtime.cluster.dask_actors import Actors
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
        self._actors = Actors()
        self._bytes = self._peer_bytes = 0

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
            workers = identity["workers"]
            ready = client.sync(self._actors.muster, client, workers)
        except (OSError, RuntimeError, AttributeError) as error:  # the last if it has just closed
            raise ConnectionError("the Dask scheduler is lost") from error
        return {name: workers[name]["memory_limit"] or math.inf for name in sorted(ready)}

    def route(self, worker: str) -> Hashable:
        return worker, self._actors.key(worker)

    def halt(self, round: int) -> None:
        self._actors.halt(round)

    def send(self, worker: str, message: Message) -> Reply:
        try:
            packed = cloudpickle.dumps(message)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"a block cannot be sent to a worker: {error}") from None
        exchange = self._exchange(worker, packed, message.patience)
        try:
            return asyncio.run_coroutine_threadsafe(exchange, self._client.loop.asyncio_loop)
        except RuntimeError:  # the client has closed, as the next roster will say
            exchange.close()
            reply: Reply = Future()
            reply.set_exception(WorkerLostError(worker))
            return reply

    async def _exchange(self, worker: str, packed: bytes, patience: float) -> Any:
        returned, posted = await self._actors.call(worker, packed, patience)
        self._bytes += len(packed) + len(returned)
        self._peer_bytes += posted
        if isinstance(answer := pickle.loads(returned), Exception):
            raise answer
        return answer

    def close(self) -> bool:
        if self._client is not None:
            self._actors.stop_waiting()
        if not isinstance(self._cluster, str):
            return False
        self._actors, self._client = Actors(), None
        self._started.close()
        return True

    def details(self) -> dict[str, Any]:
        return {"bytes": self._bytes, "peer_bytes": self._peer_bytes}
