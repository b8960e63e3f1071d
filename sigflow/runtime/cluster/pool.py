"""Blocks kept on workers that may come and go."""

import copy
import itertools
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sigflow._inputs import InputError
from sigflow.operators.consensus.loop import PartsLostError, PartStore
from sigflow.operators.consensus.messages import Orders, Summary
from sigflow.operators.consensus.part import PartPlan, Signals
from sigflow.operators.consensus.readings import Reading
from sigflow.problems.row_blocks import Source
from sigflow.runtime.cluster.host import Answer, Directory, Message, Request, Round
from sigflow.runtime.cluster.placement import Placement
from sigflow.runtime.cluster.transport import Reply, Transport, WorkerLostError

_ROLL_CALL_SECONDS = 2.0
_VACANCY_SECONDS = 60.0  # how long a cluster may have no worker at all
_PATIENCE_SECONDS = 1.0
_PATIENCE_BYTES = 1e7  # of blocks on a worker, for each further second
_MOST_LOSSES = 4  # of one block, or of one round, between two reviews
_rounds = itertools.count(1)  # a transport may outlive a pool


@dataclass
class _Block:
    source: Source
    fingerprint: tuple[int, float] | None = None
    is_loaded: bool = False
    losses: int = 0


class Pool(PartStore):
    """Sends each request to its block's worker, with the block's source if it is not there yet.

    Every call waits for all its replies, or for the loss of their workers. A reply from a worker
    that has been given up is never read.

    Attributes:
        advice: What to add to the message of a `ConnectionError`.
    """

    def __init__(self, transport: Transport, slowdown: float = 1.0) -> None:
        self._transport, self._slowdown = transport, slowdown
        self.advice = ""
        self._blocks: list[_Block] = []
        self._placement = Placement()
        self._counts: Counter[str] = Counter(workers=0, lost_workers=0, moved_blocks=0)
        self._update_seconds, self._updates = 0.0, 0
        self._is_seated, self._round, self._broken_rounds = False, 0, 0

    def worker_count(self) -> int:
        self._staff()
        return len(self._placement.limits)

    def add(self, sources: Sequence[Source]) -> list[Any]:
        numbers = range(len(self._blocks), len(self._blocks) + len(sources))
        self._blocks += map(_Block, sources)
        self._placement.sizes += [1] * len(sources)
        return self._insist(dict.fromkeys(numbers, ("outline",)))

    def ask(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        return self._insist({k: (method, *given) for k, given in enumerate(arguments)})

    def _insist(self, questions: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        answers: dict[int, Any] = {}
        while owed := {k: each for k, each in questions.items() if k not in answers}:
            self._staff()
            answers |= self._request("ask", owed)
        return [answers[block] for block in questions]

    def seat(self, plans: Sequence[PartPlan], signals: Sequence[Signals]) -> None:
        self._staff()
        self._is_seated = True
        routes = {worker: self._transport.route(worker) for worker in self._placement.limits}
        owners = [routes[self._placement.owners[k]] for k in range(len(self._blocks))]
        ring = list(routes.values())
        directories = {
            worker: Directory(owners, ring[place], ring[place - 1])
            for place, worker in enumerate(routes)
        }
        self._request("seat", dict(enumerate(zip(plans, signals, strict=True))), directories)
        self._require_seated()

    def signals(self) -> list[Signals]:
        return self._from_every_part("signals")

    def readings(self) -> list[Reading]:
        return self._from_every_part("reading")

    def _from_every_part(self, method: str) -> list[Any]:
        self._require_seated()
        answers = self._request(method, dict.fromkeys(range(len(self._blocks)), ()))
        self._require_seated()
        return [answers[block] for block in range(len(self._blocks))]

    def play(self, orders: Orders, backup: int | None) -> list[Summary]:
        self._require_seated()
        self._round, last = next(_rounds), next(reversed(self._placement.limits))
        backup = backup if self._transport.loses_workers else None
        calls = {
            worker: (Round(self._round, orders, backup, self._slowdown if worker == last else 1),)
            for worker, held in self._placement.holdings.items()
            if held
        }
        replies, summaries = self._exchange("play", calls), {}
        if self._is_seated and None in replies.values():
            self._is_seated, self._broken_rounds = False, self._broken_rounds + 1
            if self._broken_rounds >= _MOST_LOSSES:
                raise self._failure("the workers answer the client, but cannot reach each other")
        self._require_seated()
        for worker, reports in replies.items():
            for block, (summaries[block], updates, seconds) in reports.items():
                if updates:
                    self._placement.note_time(worker, block, seconds / updates)
                self._updates += updates
                self._update_seconds += seconds
        return [summaries[block] for block in range(len(self._blocks))]

    def recall(self, backup: int) -> list[Signals] | None:
        found: dict[int, Signals] = {}
        for each in self._exchange(
            "recall", dict.fromkeys(self._placement.limits, (backup,))
        ).values():
            found |= each
        return [found[k] for k in sorted(found)] if len(found) == len(self._blocks) else None

    def _require_seated(self) -> None:
        if not self._is_seated:
            raise PartsLostError

    def _request(
        self,
        method: str,
        arguments: Mapping[int, tuple[Any, ...]],
        directories: Mapping[str, Directory] | None = None,
    ) -> dict[int, Any]:
        """Call a method of some parts. Those on a worker that is lost give no answer."""
        calls = {}
        for worker, held in self._placement.holdings.items():
            requests = [
                Request(k, method, arguments[k], None if block.is_loaded else block.source)
                for k in sorted(held & arguments.keys())
                for block in [self._blocks[k]]
            ]
            if requests or directories:
                calls[worker] = requests, frozenset(held), directories and directories[worker]
        return {
            request.block: self._note(request.block, answer)
            for worker, answers in self._exchange("answer", calls).items()
            for request, answer in zip(calls[worker][0], answers, strict=True)
        }

    def _note(self, number: int, answer: Answer) -> Any:
        block = self._blocks[number]
        if (found := answer.fingerprint) is not None:
            if block.fingerprint and not math.isclose(found[1], block.fingerprint[1]):
                raise InputError(f"block {number} had other data when it was loaded again")
            block.fingerprint, block.is_loaded = found, True
            self._placement.sizes[number] = 1 + found[0]
        return answer.value

    def _exchange(self, method: str, calls: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        """The replies of the hosts that are still there at the end."""
        out: dict[Reply, str] = {}
        replies: dict[str, Any] = {}
        present, is_halted = self._placement.limits, method != "play"
        try:
            for worker, arguments in calls.items():
                message = Message(method, arguments, self._patience(worker))
                out[self._transport.send(worker, message)] = worker
            while out:
                self._wait(out, replies)
                if not is_halted and (not self._is_seated or None in replies.values()):
                    self._transport.halt(self._round)  # the others would wait for ever
                    is_halted = True
        except BaseException:
            self._is_seated = False
            self._transport.halt(self._round)
            raise
        return {worker: replies[worker] for worker in calls if worker in present.keys() & replies}

    def _wait(self, out: dict[Reply, str], replies: dict[str, Any]) -> None:
        """Take in the replies that come next. If none comes soon, see who is still there."""
        lost, arrived = set(), self._transport.first(out.keys(), _ROLL_CALL_SECONDS)
        for reply in arrived:
            if (worker := out.pop(reply, None)) is None:
                continue
            if reply.cancelled() or isinstance(reply.exception(), WorkerLostError):
                lost.add(worker)
            else:
                replies[worker] = reply.result()
        if lost or not arrived:
            for worker in lost | self._placement.limits.keys() - self._roster().keys():
                self._dismiss(worker)
            for reply in [each for each in out if out[each] not in self._placement.limits]:
                del out[reply]
                reply.cancel()

    def _patience(self, worker: str) -> float:
        """LAPACK and a user's loader may hold the GIL, and large blocks are dear to move."""
        held = self._placement.holdings[worker]
        blocks = [self._blocks[number] for number in held]
        if any(not each.is_loaded and callable(each.source) for each in blocks):
            return _VACANCY_SECONDS
        size = sum(self._placement.sizes[number] for number in held)
        return (_PATIENCE_SECONDS + size / _PATIENCE_BYTES) * (1 + self._counts["lost_workers"])

    def review(self, by_speed: bool) -> bool:
        """Take on new workers, and tell whether `even_out` would move any block."""
        self._broken_rounds = 0
        for block in self._blocks:
            block.losses = 0
        self._call_roll()
        self._staff()
        return bool(copy.deepcopy(self._placement).even_out(by_speed))

    def even_out(self, by_speed: bool) -> None:
        """Share the blocks out again. The signals of those that move are lost."""
        self._staff()
        for number in self._placement.even_out(by_speed):
            self._blocks[number].is_loaded = self._is_seated = False
            self._counts["moved_blocks"] += 1

    def _roster(self) -> dict[str, float]:
        try:
            return self._transport.roster()
        except ConnectionError as error:
            raise self._failure(str(error)) from error

    def _failure(self, cause: str) -> ConnectionError:
        return ConnectionError(cause + self.advice)

    def _call_roll(self) -> None:
        roster = self._roster()
        for worker in [each for each in self._placement.limits if each not in roster]:
            self._dismiss(worker)
        for worker, limit in roster.items():
            if worker not in self._placement.limits:
                self._placement.admit(worker, limit)
        self._counts["workers"] = len(self._placement.limits)

    def _staff(self) -> None:
        """See that there is a worker, and that every block has one."""
        deadline = time.monotonic() + _VACANCY_SECONDS
        while not self._placement.limits:
            self._call_roll()
            if time.monotonic() > deadline:
                raise self._failure(f"the cluster has had no worker for {_VACANCY_SECONDS:g} s")
            time.sleep(0 if self._placement.limits else 0.25)
        if len(self._placement.owners) < len(self._blocks):
            self._placement.place_orphans()

    def _dismiss(self, worker: str) -> None:
        self._counts["lost_workers"] += 1
        for number in self._forget(worker):
            self._blocks[number].losses += 1
            if self._blocks[number].losses >= _MOST_LOSSES:
                raise self._failure(
                    f"{_MOST_LOSSES} workers in a row were lost with block {number}; "
                    "the blocks may not fit in the workers' memory"
                )
        self._counts["workers"] = len(self._placement.limits)

    def _forget(self, worker: str) -> set[int]:
        orphans = self._placement.dismiss(worker)
        for number in orphans:
            self._blocks[number].is_loaded = self._is_seated = False
        return orphans

    def close(self) -> None:
        """Stop what the transport started."""
        if self._transport.close():
            for worker in list(self._placement.limits):
                self._forget(worker)

    def details(self) -> dict[str, Any]:
        mean = self._update_seconds / max(self._updates, 1)
        return {**self._counts, "update_seconds": mean} | self._transport.details()
