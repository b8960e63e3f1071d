"""The consensus loop as the client sees it. The signals are on the workers."""

import contextlib
import copy
import itertools
import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Integers, Matrix, Vector
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.consensus.layout import Layout
from sigflow.operators.consensus.messages import Orders, Summary
from sigflow.operators.consensus.part import PartPlan, Signals
from sigflow.operators.consensus.readings import Reading
from sigflow.operators.consensus.steering import Steering
from sigflow.problems.base import Problem
from sigflow.problems.row_blocks import BlockStore

_BACKUP_SECONDS = 1.0
_BACKUP_SECONDS_PER_PORT = 5e-6  # of a block: some thirty times what its backup takes
_labels = itertools.count()


class PartsLostError(Exception):
    """Some part's signals have gone with its worker, and all must be seated again."""


class PartStore(BlockStore):
    """A store whose workers run the blocks as parts. Any call may raise `PartsLostError`."""

    @abstractmethod
    def seat(self, plans: Sequence[PartPlan], signals: Sequence[Signals]) -> None:
        """Give each block its plan and its signals."""

    @abstractmethod
    def play(self, orders: Orders, backup: int | None) -> list[Summary]:
        """Run a round. With a label, two workers then keep a copy of each part's signals."""

    @abstractmethod
    def signals(self) -> list[Signals]:
        """Fetch the signals as they are now."""

    @abstractmethod
    def readings(self) -> list[Reading]:
        """Fetch what a check needs of them."""

    @abstractmethod
    def recall(self, backup: int) -> list[Signals] | None:
        """Fetch a backup, if all of it has survived. This never raises."""


class Snapshot(NamedTuple):
    """What it takes to go on from where a loop stood. x and y serve any other partition."""

    signature: Vector
    x: Vector
    y: Vector
    variables: Integers
    primal: Vector
    dual: Vector
    weights: Vector
    balance: float
    steps: int


class ConsensusLoop(Operator):
    """Steers the parts of a store. Their signals come back only by `fetch` and `withdraw`.

    If a worker is lost, all parts go back to the newest whole copy of their signals, here or on
    the workers, and run again from there. A synchronous run then repeats itself to the bit.
    """

    _held: Estimate | None  # the answer of the signals that the client has, if it is known

    def __init__(self, layout: Layout, store: PartStore, staleness: int | None) -> None:
        self.layout, self._store = layout, store
        self.steering = Steering(len(layout.variables), layout.balance, staleness)
        self._backups: list[tuple[int, Steering]] = []
        rows, columns = layout.form.shape
        self._start(np.zeros(columns), np.zeros(rows), layout.weights.first, 0)

    def _start(
        self, x: Vector, y: Vector, weights: Vector, steps: int, point: Matrix | None = None
    ) -> None:
        point = self.layout.point_at(x, y) if point is None else point
        self.steering.start(steps)
        balance = self.steering.balance
        self._keep([Signals.at(point[:, run], weights[run], balance) for run in self.layout.runs])
        self._held, self._is_seated = Estimate(x, y), False

    def _keep(self, signals: list[Signals]) -> None:
        self._signals, self._steering_then = signals, copy.deepcopy(self.steering)
        self._backups, self._kept_at, self._held = [], time.monotonic(), None

    def _joined(self, name: str) -> Any:
        return np.concatenate([getattr(each, name) for each in self._signals], axis=-1)

    def start_from(self, x: Vector, y: Vector) -> None:
        self._start(x, y, self._joined("weights"), self.steering.steps)

    def iterations_to_check(self) -> int:
        return self.steering.review_at - self.steering.steps

    def sweep(self, count: int) -> None:
        self._run_to(self.steering.steps + count)

    def _run_to(self, goal: int) -> None:
        while self.steering.steps < goal:
            try:
                if not self._is_seated:
                    self._store.seat(self.layout.plans(), self._signals)
                    self._is_seated, self._kept_at = True, time.monotonic()
                self._play(self.steering.orders(goal - self.steering.steps))
            except PartsLostError:
                self._fall_back()

    def _play(self, orders: Orders) -> None:
        ports = len(self.layout.variables) / len(self.layout.runs)
        spacing = _BACKUP_SECONDS + _BACKUP_SECONDS_PER_PORT * ports
        label = next(_labels) if time.monotonic() - self._kept_at >= spacing else None
        self.steering.note(orders, self._store.play(orders, label))
        if label is not None:
            self._backups = [(label, copy.deepcopy(self.steering)), *self._backups[:1]]
            self._kept_at = time.monotonic()

    def _fall_back(self) -> None:
        for label, steering in self._backups:
            if (signals := self._store.recall(label)) is not None:
                self.steering = steering
                self._keep(signals)
                break
        self._unseat()

    def withdraw(self) -> None:
        """Take the signals back for a later solve, if the workers still have them all."""
        with contextlib.suppress(PartsLostError, ConnectionError):
            if self._steering_then.steps < self.steering.steps:
                self._keep(self._store.signals())
        self._unseat()

    def _unseat(self) -> None:
        """Go back to the signals that were last fetched, and hand them out again when next run."""
        self.steering, self._is_seated = copy.deepcopy(self._steering_then), False
        self._backups = []

    def fetch(self) -> None:
        """Bring the client's copy of the signals up to date."""
        goal = self.steering.steps
        while self._steering_then.steps < goal:
            self._run_to(goal)
            try:
                self._keep(self._store.signals())
            except PartsLostError:
                self._fall_back()

    def estimate(self) -> Estimate:
        goal = self.steering.steps
        while self._steering_then.steps < goal:
            self._run_to(goal)
            try:
                return self.layout.estimate(self._store.readings())
            except PartsLostError:
                self._fall_back()
        return self._fetched_estimate()

    def _fetched_estimate(self) -> Estimate:
        if self._held is not None:
            return self._held
        layout = self.layout
        parts = zip(self._signals, layout.meters, layout.runs, strict=True)
        return layout.estimate(
            [signals.reading(meter, layout.weights.natural[run]) for signals, meter, run in parts]
        )

    def update(self, problem: Problem) -> bool:
        last = self.estimate()
        if not self.layout.update(problem):
            return False
        self._start(last.x, last.y, self._joined("weights"), 0)
        return True

    def snapshot(self) -> Snapshot:
        """Of the signals that were last fetched, so that it needs no worker."""
        (x, y, *_), then, (primal, dual) = (
            self._fetched_estimate(),
            self._steering_then,
            self._joined("point"),
        )
        ports = self.layout.variables, primal, dual, self._joined("weights")
        return Snapshot(self.layout.signature(), x, y, *ports, then.balance, then.steps)

    def resume(self, saved: Snapshot) -> None:
        if not np.array_equal(saved.variables, self.layout.variables):
            self.start_from(saved.x, saved.y)
            return
        self.steering.balance = saved.balance
        point = np.array([saved.primal, saved.dual])
        self._start(saved.x, saved.y, saved.weights, saved.steps, point)

    def details(self) -> dict[str, Any]:
        steering = self.steering
        return self.layout.details() | {
            "factorizations": steering.factorizations,
            "restarts": steering.restarts.count,
            "largest_delay": steering.largest_delay,
            "synchronous_iterations": steering.synchronous_iterations,
        }
