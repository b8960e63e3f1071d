"""Imagined workers, for tests and for projections to more machines than there are."""

import heapq
import itertools
import math
from collections.abc import Callable, Collection
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sigflow.operators.consensus.messages import Wave
from sigflow.operators.consensus.part import Part
from sigflow.runtime.cluster.host import Host, Message, Parcel
from sigflow.runtime.cluster.transport import Reply, Transport, WorkerLostError


class _Play(NamedTuple):
    reply: Reply
    slowdown: float


class Simulated(Transport):
    """Workers that run one at a time, in the order of an imagined clock. Messages take no time.

    A worker is lost by deleting its entry in `hosts`, and `join` adds one.

    Args:
        count: The number of workers.
        update_seconds: What a worker takes for each update of a block.
        jitter: The spread of the logarithm of that time.
    """

    def __init__(
        self, count: int, *, update_seconds: float = 0.05, jitter: float = 0.1, seed: int = 0
    ) -> None:
        self.hosts = {f"worker {index}": Host(self._post) for index in range(count)}
        self.now = 0.0
        self._update_seconds, self._jitter = update_seconds, jitter
        self._generator = np.random.default_rng(seed)
        self._events: list[tuple[float, int, str, Callable[[Host], None]]] = []
        self._serials = itertools.count()
        self._plays: dict[str, _Play] = {}
        self._busy: set[str] = set()
        self._arrived: list[Reply] = []

    def join(self, worker: str) -> None:
        self.hosts[worker] = Host(self._post)

    def roster(self) -> dict[str, float]:
        return dict.fromkeys(self.hosts, math.inf)

    def send(self, worker: str, message: Message) -> Reply:
        reply: Reply = Future()
        if worker not in self.hosts:
            reply.set_exception(WorkerLostError(worker))
        elif message.method == "play":
            (round,) = message.arguments
            self._plays[worker] = _Play(reply, round.slowdown)
            self.hosts[worker].begin(round)
            self._after(0.0, worker, lambda host: None)
            return reply
        else:
            reply.set_result(self.hosts[worker].serve(message))
        self._arrived.append(reply)
        return reply

    def _post(self, worker: str, parcel: Parcel) -> None:
        self._after(0.0, worker, lambda host: host.receive(parcel))

    def halt(self, round: int) -> None:
        for worker in self.hosts:
            self._after(0.0, worker, lambda host: host.halt(round))

    def _after(self, seconds: float, worker: str, event: Callable[[Host], None]) -> None:
        heapq.heappush(self._events, (self.now + seconds, next(self._serials), worker, event))

    def first(self, replies: Collection[Reply], seconds: float) -> Collection[Reply]:
        while self._events:
            self.now, _, worker, event = heapq.heappop(self._events)
            if (host := self.hosts.get(worker)) is not None:
                event(host)
                if worker in self._plays and worker not in self._busy:
                    self._go_on(worker, host)
        arrived, self._arrived = self._arrived, []
        return arrived

    def _go_on(self, worker: str, host: Host) -> None:
        play = self._plays[worker]
        if host.is_over():
            del self._plays[worker]
            play.reply.set_result(host.finish())
            self._arrived.append(play.reply)
        elif part := host.next_part():
            updates, waves, seconds = part.updates, part.take_turn(), 0.0
            if part.updates > updates:
                pace = self._generator.lognormal(0, self._jitter)
                seconds = self._update_seconds * play.slowdown * pace
            self._busy.add(worker)
            self._after(seconds, worker, partial(self._end_turn, worker, part, waves, seconds))

    def _end_turn(
        self, worker: str, part: Part, waves: list[Wave], seconds: float, host: Host
    ) -> None:
        self._busy.remove(worker)
        host.end_turn(part, waves, seconds, self.now)

    def details(self) -> dict[str, Any]:
        return {"simulated_seconds": self.now}
