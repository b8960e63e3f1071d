"""Blocks kept on workers that may come and go."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow.problems.row_blocks import BlockStore, Outline, Source
from sigflow.runtime.cluster.host import Answer, Message, Request
from sigflow.runtime.cluster.placement import Placement
from sigflow.runtime.cluster.transport import Reply, Transport, WorkerLostError

_ROLL_CALL_SECONDS = 0.5
_VACANCY_SECONDS = 60.0  # how long a cluster may have no worker at all
_PATIENCE_SECONDS = 1.0
_PATIENCE_BYTES = 1e7  # of blocks on a worker, for each further second
_MOST_LOSSES = 4  # of one block between two checks


@dataclass
class _Block:
    source: Source
    weights: Vector | None = None
    fingerprint: tuple[int, float] | None = None
    is_loaded: bool = False
    is_factored: bool = False
    seconds: float = math.inf  # of its last projection
    losses: int = 0


class _Errand(NamedTuple):
    worker: str
    requests: list[Request]
    deliver: Callable[[int, Any], None] | None


class Pool(BlockStore):
    """Sends each request to its block's worker, with the block's source if it is not there yet.

    A worker has one message out at a time. A reply is delivered only if its errand is still on
    the books, and is struck off as it is. So no result is applied twice, and none from a worker
    that has been given up for lost.
    """

    def __init__(self, transport: Transport, slowdown: float = 1.0) -> None:
        self._transport, self._slowdown = transport, slowdown
        self._blocks: list[_Block] = []
        self._placement = Placement()
        self._errands: dict[Reply, _Errand] = {}
        self._idle: dict[str, None] = {}  # a set, in a reproducible order
        self._counts: Counter[str] = Counter(workers=0, lost_workers=0, moved_blocks=0)
        self._projection_seconds, self._projections = 0.0, 0

    def worker_count(self) -> int:
        self._staff()
        return len(self._placement.limits)

    def add(self, sources: Sequence[Source]) -> list[Outline]:
        numbers = range(len(self._blocks), len(self._blocks) + len(sources))
        self._blocks += map(_Block, sources)
        self._placement.sizes += [1] * len(sources)
        return self._gather("outline", dict.fromkeys(numbers, ()))

    def set_weights(self, block: int, weights: Vector) -> None:
        self._blocks[block].weights, self._blocks[block].is_factored = weights, False

    def ask(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        return self._gather(method, dict(enumerate(arguments)))

    def _gather(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        answers: dict[int, Any] = {}
        self.drain()
        while len(answers) < len(arguments):  # more than once only if a worker is lost
            for worker, held in self.idle_workers():
                owed = {
                    k: arguments[k] for k in sorted(held) if k in arguments and k not in answers
                }
                if owed:
                    self.send(worker, method, owed, answers.__setitem__)
            self.drain()
        return [answers[block] for block in arguments]

    def idle_workers(self) -> list[tuple[str, set[int]]]:
        """The workers that have no message out, each with its blocks."""
        self._staff()
        return [(worker, self._placement.holdings[worker]) for worker in self._idle]

    def seconds_of(self, block: int) -> float:
        return self._blocks[block].seconds

    def send(
        self,
        worker: str,
        method: str,
        arguments: Mapping[int, tuple[Any, ...]],
        deliver: Callable[[int, Any], None],
    ) -> None:
        """`wait` will give `deliver` each block and its answer, unless the worker is lost."""
        requests = []
        for number, given in arguments.items():
            block = self._blocks[number]
            source = None if block.is_loaded else block.source
            weights = block.weights if method == "project" and not block.is_factored else None
            requests.append(Request(number, method, given, source, weights))
        is_last = worker == next(reversed(self._placement.limits))
        held = frozenset(self._placement.holdings[worker])
        message = Message(requests, held, self._slowdown if is_last else 1.0, self._patience(held))
        self._errands[self._transport.send(worker, message)] = _Errand(worker, requests, deliver)
        del self._idle[worker]

    def _patience(self, held: frozenset[int]) -> float:
        """LAPACK and a user's loader may hold the GIL, and large blocks are dear to move."""
        blocks = [self._blocks[number] for number in held]
        if any(each.fingerprint is None and callable(each.source) for each in blocks):
            return _VACANCY_SECONDS
        size = sum(self._placement.sizes[number] for number in held)
        return (_PATIENCE_SECONDS + size / _PATIENCE_BYTES) * (1 + self._counts["lost_workers"])

    def wait(self) -> None:
        """Deliver the replies that come next. If none comes soon, see who is still there."""
        arrived = self._transport.first(self._errands.keys(), _ROLL_CALL_SECONDS)
        if not arrived:
            self._call_roll()
        for reply in arrived:
            if (errand := self._errands.pop(reply, None)) is None:
                continue
            self._idle[errand.worker] = None
            if reply.cancelled() or isinstance(reply.exception(), WorkerLostError):
                self._dismiss(errand.worker)
                self._call_roll(but=errand.worker)
                continue
            for request, answer in zip(errand.requests, reply.result(), strict=True):
                self._note(errand.worker, request, answer)
                if errand.deliver is not None:
                    errand.deliver(request.block, answer.value)

    def _note(self, worker: str, request: Request, answer: Answer) -> None:
        block = self._blocks[request.block]
        if (found := answer.fingerprint) is not None:
            if block.fingerprint and not math.isclose(found[1], block.fingerprint[1]):
                raise InputError(f"block {request.block} had other data when it was loaded again")
            block.fingerprint, block.is_loaded = found, True
            self._placement.sizes[request.block] = 1 + found[0]
        block.is_factored |= request.weights is not None and request.weights is block.weights
        if request.method == "project":
            block.seconds = answer.seconds
            self._placement.note_time(worker, request.block, answer.seconds)
            self._projection_seconds += answer.seconds
            self._projections += 1

    def drain(self) -> None:
        while self._errands:
            self.wait()

    def review(self, by_speed: bool) -> None:
        """At a check: take on new workers, and share the blocks out again."""
        self.drain()
        self._call_roll()
        self._staff()
        for block in self._blocks:
            block.losses = 0
        for number in self._placement.even_out(by_speed):
            self._blocks[number].is_loaded = self._blocks[number].is_factored = False
            self._counts["moved_blocks"] += 1

    def _call_roll(self, but: str | None = None) -> None:
        roster = self._transport.roster()
        for worker in [each for each in self._placement.limits if each not in roster]:
            self._dismiss(worker)
        for worker, limit in roster.items():
            if worker not in self._placement.limits and worker != but:
                self._placement.admit(worker, limit)
                self._idle[worker] = None
        self._counts["workers"] = len(self._placement.limits)

    def _staff(self) -> None:
        """See that there is a worker, and that every block has one."""
        deadline = time.monotonic() + _VACANCY_SECONDS
        while not self._placement.limits:
            self._call_roll()
            if time.monotonic() > deadline:
                raise ConnectionError(f"the cluster has had no worker for {_VACANCY_SECONDS:g} s")
            time.sleep(0 if self._placement.limits else _ROLL_CALL_SECONDS)
        if len(self._placement.owners) < len(self._blocks):
            self._placement.place_orphans()

    def _dismiss(self, worker: str) -> None:
        self._counts["lost_workers"] += 1
        for number in self._forget(worker):
            self._blocks[number].losses += 1
            if self._blocks[number].losses >= _MOST_LOSSES:
                raise ConnectionError(
                    f"{_MOST_LOSSES} workers in a row were lost with block {number}; "
                    "the blocks may not fit in the workers' memory"
                )

    def _forget(self, worker: str) -> set[int]:
        self._idle.pop(worker, None)
        for reply in [each for each, errand in self._errands.items() if errand.worker == worker]:
            del self._errands[reply]
            reply.cancel()
        orphans = self._placement.dismiss(worker)
        for number in orphans:
            self._blocks[number].is_loaded = self._blocks[number].is_factored = False
        return orphans

    def close(self) -> None:
        """Let go of the results that are still out, and stop what the transport started."""
        self._errands = {
            reply: each._replace(deliver=None) for reply, each in self._errands.items()
        }
        if self._transport.close():
            for worker in list(self._placement.limits):
                self._forget(worker)

    def details(self) -> dict[str, Any]:
        mean = self._projection_seconds / max(self._projections, 1)
        return {**self._counts, "update_seconds": mean} | self._transport.details()
