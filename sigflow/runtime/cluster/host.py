"""What runs on a worker: it keeps some parts, takes their turns, and passes their waves on."""

import copy
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sigflow.operators.consensus.messages import Orders, Summary, Wave
from sigflow.operators.consensus.part import Part, Signals
from sigflow.problems.row_blocks import Source

_WAKE_SECONDS = 1.0


class Message(NamedTuple):
    """From the client: a call of one of the host's methods."""

    method: str
    arguments: tuple[Any, ...]
    patience: float  # how many seconds the worker may show no sign of life


class Request(NamedTuple):
    """A call of one part's method, with its block's source if the host lacks it."""

    block: int
    method: str
    arguments: tuple[Any, ...]
    source: Source | None


class Answer(NamedTuple):
    value: Any
    fingerprint: tuple[int, float] | None  # of a block that has just been loaded


class Directory(NamedTuple):
    """Where the parts are, by the transport's routes."""

    routes: Sequence[Hashable]  # to each part
    own: Hashable
    keeper: Hashable  # of this host's backups


class Round(NamedTuple):
    number: int
    orders: Orders
    backup: int | None  # the label of the backup to make at its end
    slowdown: float


class Report(NamedTuple):
    summary: Summary
    updates: int
    seconds: float  # of those updates, without factoring or waiting


class Parcel(NamedTuple):
    """From one host to another."""

    round: int
    waves: list[Wave]
    backup: tuple[int, dict[int, Signals]] | None = None


class Host:
    """One thread calls `serve`, and any may call `receive` and `halt`.

    Args:
        post: Takes a route and a parcel, and has that host receive it. It must not wait.
        is_wanted: Asked now and then while the host waits, in case its client has gone.
    """

    def __init__(
        self, post: Callable[[Any, Parcel], None], is_wanted: Callable[[], bool] = lambda: True
    ) -> None:
        self._post, self._is_wanted = post, is_wanted
        self._parts: dict[int, Part] = {}
        self._changed = threading.Condition()
        self._number = self._halted = 0
        self._early: list[Parcel] = []  # of a round that has not begun here
        self._backups: dict[int, dict[int, Signals]] = {}
        self._fault: Exception | None = None

    def serve(self, message: Message) -> Any:
        with np.errstate(all="ignore"):
            return getattr(self, message.method)(*message.arguments)

    def answer(
        self, requests: list[Request], keep: frozenset[int], directory: Directory | None
    ) -> list[Answer]:
        """Any block that is not to be kept has moved elsewhere."""
        with self._changed:
            self._parts = {number: self._parts[number] for number in self._parts.keys() & keep}
            if directory is not None:
                self._directory, self._backups = directory, {}
        return [self._answer(request) for request in requests]

    def _answer(self, request: Request) -> Answer:
        fingerprint = None
        if (source := request.source) is not None:
            block = source() if callable(source) else copy.copy(source)
            self._parts[request.block] = Part(request.block, block)
            fingerprint = block.fingerprint()
        method = getattr(self._parts[request.block], request.method)
        return Answer(method(*request.arguments), fingerprint)

    def recall(self, label: int) -> dict[int, Signals]:
        with self._changed:
            return dict(self._backups.get(label, {}))

    def play(self, round: Round) -> dict[int, Report] | None:
        """Run a round to its end. None if it was halted."""
        self.begin(round)
        began = time.perf_counter()
        while part := self._wait_for_turn():
            before, updates = time.perf_counter(), part.updates
            waves = part.take_turn()
            if round.slowdown > 1:
                time.sleep((round.slowdown - 1) * (time.perf_counter() - before))
            now = time.perf_counter()
            self.end_turn(part, waves, (now - before) * (part.updates > updates), now - began)
        return self.finish()

    def _wait_for_turn(self) -> Part | None:
        with self._changed:
            while not self.is_over():
                if part := self.next_part():
                    return part
                if not self._changed.wait(_WAKE_SECONDS) and not self._is_wanted():
                    self._halted = self._number
        return None

    def begin(self, round: Round) -> None:
        with self._changed:
            self._round, self._number, self._fault = round, round.number, None
            self._seconds = dict.fromkeys(self._parts, 0.0)
            self._turn_order = list(self._parts.values())
            for part in self._turn_order:
                part.begin(round.orders)
            early, self._early = self._early, []
        for parcel in early:
            self.receive(parcel)

    def next_part(self) -> Part | None:
        """Of the parts that have all their replies, the one whose last turn is longest ago."""
        return next((part for part in self._turn_order if part.is_ready), None)

    def end_turn(self, part: Part, waves: list[Wave], seconds: float, now: float) -> None:
        self._seconds[part.number] += seconds
        self._turn_order.remove(part)
        self._turn_order.append(part)
        stamp = self._number, now, part.number
        self.receive(Parcel(self._number, [wave._replace(stamp=stamp) for wave in waves]))

    def is_over(self) -> bool:
        return self._halted >= self._number or all(part.is_done for part in self._turn_order)

    def finish(self) -> dict[int, Report] | None:
        if self._fault is not None:
            raise self._fault
        if self._halted >= self._number:
            return None
        parts, directory = self._parts.items(), self._directory
        if (label := self._round.backup) is not None and directory.keeper != directory.own:
            parcel = Parcel(self._number, [], (label, {k: part.signals() for k, part in parts}))
            self.receive(parcel)
            self._post(directory.keeper, parcel)
        return {k: Report(part.summary(), part.updates, self._seconds[k]) for k, part in parts}

    def receive(self, parcel: Parcel) -> None:
        """Junctions answer at once, on the caller's thread, even while a block is at work."""
        leaving: dict[Hashable, list[Wave]] = {}
        with self._changed:
            if parcel.backup is not None:
                self._keep(*parcel.backup)
            elif parcel.round > self._number:
                self._early.append(parcel)
            elif parcel.round == self._number > self._halted:
                try:
                    leaving = self._deliver(deque(parcel.waves))
                except Exception as error:  # it belongs to `play`, and not to whoever called
                    self._fault, self._halted = error, self._number
                self._changed.notify()
        for route, waves in leaving.items():
            self._post(route, Parcel(parcel.round, waves))

    def _deliver(self, waves: deque[Wave]) -> dict[Hashable, list[Wave]]:
        leaving = defaultdict(list)
        with np.errstate(all="ignore"):
            while waves:
                if (part := self._parts.get((wave := waves.popleft()).to)) is not None:
                    waves += part.receive(wave)
                else:
                    leaving[self._directory.routes[wave.to]].append(wave)
        return leaving

    def _keep(self, label: int, signals: dict[int, Signals]) -> None:
        """The last two, since a worker may be lost before the newer one is whole."""
        self._backups.setdefault(label, {}).update(signals)
        self._backups = {each: self._backups[each] for each in sorted(self._backups)[-2:]}

    def halt(self, number: int) -> None:
        """End this round, or any earlier one, even if it has yet to begin."""
        with self._changed:
            self._halted = max(self._halted, number)
            self._changed.notify()
