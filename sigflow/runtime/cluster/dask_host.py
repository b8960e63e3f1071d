"""A host as a Dask actor, which posts its parcels straight to the actors of other workers."""

import asyncio
import contextvars
import functools
import pickle
import traceback
import weakref
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import cloudpickle
import distributed
from distributed.protocol.serialize import to_serialize

from sigflow._inputs import InputError
from sigflow.linalg.threads import blas_threads
from sigflow.runtime.cluster.host import Host, Parcel

_CLOSING = (distributed.Status.closing, distributed.Status.closed)


class DaskHost:
    """Takes and gives bytes. Dask would leave a call unanswered if it could not unpack them.

    Its coroutines run on the worker's event loop, and so are answered while the host is at work.
    The host has a thread of its own: on the one that all actors share, two solves could each wait
    for a worker that the other holds.
    """

    def __init__(self, threads: int) -> None:
        self._threads, self._posted = threads, 0
        worker: Any = distributed.get_worker()
        self._worker = worker
        self._executor = ThreadPoolExecutor(1, thread_name_prefix="sigflow")
        me = weakref.proxy(self)  # with no cycle, the blocks are freed as the actor is released
        self._host = Host(
            lambda route, parcel: me._post(route, parcel),
            lambda: worker.status not in _CLOSING and me in list(worker.state.actors.values()),
        )

    async def serve(self, packed: bytes) -> tuple[bytes, int]:
        """The reply, and the bytes posted to other workers since the last one."""
        call = functools.partial(contextvars.copy_context().run, self._serve, packed)
        reply = await asyncio.get_running_loop().run_in_executor(self._executor, call)
        posted, self._posted = self._posted, 0
        return reply, posted

    def _serve(self, packed: bytes) -> Any:
        try:
            with blas_threads(self._threads):
                return cloudpickle.dumps(self._host.serve(pickle.loads(packed)))
        except Exception as error:
            return _packed_error(error)

    async def ping(self) -> None:
        """A sign of life."""

    async def halt(self, round: int) -> None:
        self._host.halt(round)

    async def receive(self, packed: bytes) -> None:
        self._host.receive(pickle.loads(packed))

    def _post(self, route: tuple[str, str], parcel: Parcel) -> None:
        delivery = self._deliver(*route, pickle.dumps(parcel, pickle.HIGHEST_PROTOCOL))
        sent = asyncio.run_coroutine_threadsafe(delivery, self._worker.loop.asyncio_loop)
        if parcel.waves:
            sent.add_done_callback(functools.partial(self._halt_unless_delivered, parcel.round))

    async def _deliver(self, address: str, key: str, packed: bytes) -> bool:
        # An Actor handle would open a client on this worker, and keep its peer from being freed.
        self._posted += len(packed)
        reply = await self._worker.rpc(address).actor_execute(
            function="receive", actor=key, args=[to_serialize(packed)], kwargs={}
        )
        return bool(reply["status"] == "OK")

    def _halt_unless_delivered(self, round: int, sent: Future[bool]) -> None:
        if sent.cancelled() or sent.exception() is not None or not sent.result():
            self._host.halt(round)


def _packed_error(error: Exception) -> Any:
    trace = "".join(traceback.format_exception(error))
    if not isinstance(error, InputError):
        error.add_note(f"On the worker:\n{trace}")
    try:
        return cloudpickle.dumps(pickle.loads(cloudpickle.dumps(error)))
    except Exception:
        return pickle.dumps(RuntimeError(trace))
