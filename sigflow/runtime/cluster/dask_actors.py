"""A Dask actor on each worker: starting it, calling it, and noticing when it falls silent."""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Any

import distributed

from sigflow._inputs import InputError
from sigflow.runtime.cluster.dask_host import DaskHost
from sigflow.runtime.cluster.transport import WorkerLostError

_PROBE_SECONDS = 1.0  # a worker that takes longer over an empty task is busy
_START_SECONDS = 30.0  # for a free worker to import this package
_PRIORITY = 1000  # ahead of the tasks that wait on a busy worker


class Actors:
    """The actors that answer now. Its coroutines run on the client's event loop."""

    def __init__(self) -> None:
        self._ready: dict[str, Any] = {}
        self._started: dict[str, Any] = {}  # those that have fallen silent too
        self._awaited: dict[str, asyncio.Task[None]] = {}

    async def muster(self, client: Any, workers: Mapping[str, Any]) -> list[str]:
        """Start actors on new workers, wait for those that are free, and list all that answer."""
        for name in self._started.keys() - workers.keys():
            del self._started[name]
            self._ready.pop(name, None)
        for name in self._awaited.keys() - workers.keys():
            self._awaited.pop(name).cancel()
        new = workers.keys() - self._ready.keys() - self._awaited.keys()
        probes = {name: asyncio.create_task(_run(client, name, int)) for name in new}
        for name, probe in probes.items():
            start = self._start(client, name, workers[name]["nthreads"], probe)
            self._awaited[name] = asyncio.create_task(start)
        if running := [probes[name] for name in new if workers[name]["status"] == "running"]:
            await asyncio.wait(running, timeout=_PROBE_SECONDS)
        if free := [self._awaited[name] for name in new if probes[name].done()]:
            await asyncio.wait(free, timeout=_START_SECONDS)
        for name in [name for name, task in self._awaited.items() if task.done()]:
            self._awaited.pop(name).result()
        return list(self._ready)

    async def _start(self, client: Any, name: str, threads: int, probe: asyncio.Task[Any]) -> None:
        try:
            await probe
            started = await _run(client, name, DaskHost, threads, actor=True)
        except ImportError as error:
            raise InputError(f"worker {name} needs sigflow installed: {error}") from None
        except Exception:  # it has gone; if it has not, the next muster tries again
            return
        with client.as_current():  # left to itself, an actor binds to the default client
            self._ready[name] = self._started[name] = distributed.Actor(DaskHost, name, started.key)

    def key(self, name: str) -> Any:
        return getattr(self._started.get(name), "key", None)

    def halt(self, round: int) -> None:
        """Any thread may call it."""
        for actor in list(self._started.values()):
            with contextlib.suppress(RuntimeError):  # its worker, or the loop, has gone
                actor.halt(round)

    async def call(self, name: str, packed: bytes, patience: float) -> Any:
        """The host's reply. A worker is given up if it is silent while another is not."""
        try:
            actor = self._ready[name]
            reply = asyncio.ensure_future(actor.serve(packed))
            try:
                while not (await asyncio.wait([reply], timeout=patience / 2))[0]:
                    if await self._is_left_behind(name, patience / 2) and not reply.done():
                        self._awaited[name] = asyncio.create_task(self._readmit(name, actor))
                        raise TimeoutError
            finally:
                reply.cancel()
            return reply.result()
        except Exception as error:  # a host's own faults come back as values
            self._ready.pop(name, None)
            raise WorkerLostError(name) from error

    async def _is_left_behind(self, name: str, seconds: float) -> bool:
        if await _answers(self._ready[name], seconds):
            return False
        for other in [actor for each, actor in self._ready.items() if each != name]:
            if await _answers(other, seconds):
                return not await _answers(self._ready[name], seconds / 4)
        return False

    async def _readmit(self, name: str, actor: Any) -> None:
        if await _answers(actor, None):
            self._ready[name] = actor

    def stop_waiting(self) -> None:
        """Withdraw the tasks that still wait on busy workers. Any thread may call it."""
        awaited, self._awaited = self._awaited, {}
        for task in awaited.values():
            with contextlib.suppress(RuntimeError):  # the loop has closed
                task.get_loop().call_soon_threadsafe(task.cancel)


async def _run(client: Any, worker: str, *call: Any, **options: Any) -> Any:
    """The future of a task that has finished on this worker."""
    future = client.submit(*call, workers=[worker], pure=False, priority=_PRIORITY, **options)
    pause = 0.005
    while not future.done():  # to fetch an actor would give its handle to other clients too
        await asyncio.sleep(pause := min(1.1 * pause, 0.2))
    if future.status != "finished":
        await future
    return future


async def _answers(actor: Any, seconds: float | None) -> bool:
    try:
        await asyncio.wait_for(asyncio.ensure_future(actor.ping()), seconds)
    except (OSError, RuntimeError, KeyError):  # a timeout is an OSError
        return False
    return True
