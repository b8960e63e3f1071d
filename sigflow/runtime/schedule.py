"""The runtimes of a coordinate operator: serial, threads, synchronous and simulated."""

import functools
import time
from abc import abstractmethod
from typing import Any

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Integers, Vector
from sigflow._jit.generator import Generator
from sigflow.linalg.crew import Crew
from sigflow.operators.coordinates import CoordinateOperator, Plan
from sigflow.operators.shared import LINE, CachedProduct, SharedVector
from sigflow.problems.base import Assessment
from sigflow.runtime import workers as loops
from sigflow.runtime.base import Runtime
from sigflow.runtime.options import Schedule
from sigflow.runtime.relaxation import AdaptiveRelaxation, Delays, Relaxation, SafeRelaxation

_MOST_EVENTS = 20_000  # in one worker's timeline
_MOST_HELD = 2**27  # numbers that the simulator may hold back: 1 GiB


def schedule(operator: CoordinateOperator, options: Schedule, workers: int, seed: int) -> Runtime:
    """The operator on the runtime that the options ask for, with at most `workers` threads."""
    name = options.runtime
    if name == "auto" and options.staleness:
        name = "simulated"
    elif name == "auto":
        name = "threads" if workers > 1 and operator.gains_from_threads() else "serial"
    if name in ("serial", "simulated"):
        workers = 1
    size = options.block_size or operator.preferred_block_size(workers)
    starts = _blocks(operator.boundaries(), size)
    kind = {each.name: each for each in (Serial, Threads, Synchronous, Simulated)}[name]
    return kind(operator, options, starts, min(workers, len(starts) - 1), seed)


def _blocks(boundaries: Integers, size: int) -> Integers:
    """Cut at the first boundary at or after each multiple of the size."""
    total = int(boundaries[-1])
    cuts = boundaries[np.searchsorted(boundaries, np.arange(size, total, size))]
    return np.concatenate([[0], np.unique(cuts[cuts < total]), [total]]).astype(np.int64)


class CoordinateRuntime(Runtime):
    """Counts epochs, and after each stretch between checks refreshes and judges the relaxation."""

    name: str
    operator: CoordinateOperator

    def __init__(
        self,
        operator: CoordinateOperator,
        options: Schedule,
        starts: Integers,
        workers: int,
        seed: int,
    ) -> None:
        super().__init__(operator)
        self._options, self._blocks = options, len(starts) - 1
        self._plan = self._make_plan(starts, workers)
        for part in vars(operator).values():
            if isinstance(part, CachedProduct | SharedVector):
                part.prepare(self._plan)
        operator.prepare(self._plan)
        operator.refresh()
        probabilities = self._probabilities()
        self._shared = self._make_shared(probabilities, seed)
        self._workers = [self._make_worker(index, seed) for index in range(workers)]
        self._relaxation = self._make_relaxation(float(probabilities.min()))
        self._crew = Crew()
        self._epoch, self._update_seconds, self._residual = 0, 0.0, 0.0
        self._lockstep_epochs = 0
        self._stretch_end: int | None = None
        self._saved: Any = None

    @abstractmethod
    def _run(self) -> None:
        """Work through the shared tickets."""

    def _make_plan(self, starts: Integers, workers: int) -> Plan:
        return Plan(starts, workers, overlap=workers)

    def _tickets_in_epoch(self) -> int:
        return self._blocks

    def _buffer(self) -> Any:
        """Where one worker keeps its changes."""
        return np.zeros((1, np.diff(self._shared.places).max() + LINE))

    def advance(self, iterations: int) -> None:
        # A user who fixes the relaxation wants to see that very iteration, divergence and all.
        if self._options.relaxation == "adaptive" and self.operator.needs_lockstep():
            self.operator.sweep(iterations)
            self._lockstep_epochs += iterations
            return
        while iterations:
            if self._stretch_end is None:
                self._stretch_end = self._epoch + self._begin_stretch()
            count = min(iterations, self._stretch_end - self._epoch)
            self._shared.counters[:] = 0
            self._shared.counters[[loops.NEXT, loops.FINISHED]] = self._ticket(self._epoch)
            self._shared.end = self._ticket(self._epoch + count)
            self._epoch, iterations = self._epoch + count, iterations - count
            began = time.perf_counter()
            try:
                self._run()
            except BaseException:  # an update may be half done
                self._shared.claims[:] = 0
                self._stretch_end = None
                self.operator.refresh()
                raise
            self._update_seconds += time.perf_counter() - began
            overflowed = not np.isfinite(sum(worker.residuals.sum() for worker in self._workers))
            if overflowed or self._epoch == self._stretch_end:
                self._end_stretch()

    def adapt(self, assessment: Assessment) -> None:
        self._stretch_end = None
        self.operator.adapt(assessment)

    def close(self) -> None:
        self._crew.close()

    def details(self) -> dict[str, Any]:
        delays = self._delays()
        details = self.operator.details() | {
            "runtime": self.name,
            "workers": len(self._workers),
            "blocks": self._blocks,
            "updates": self._shared.tallies[::LINE].tolist(),
            "lockstep_iterations": self._lockstep_epochs,
            "mean_delay": delays.mean,
            "largest_delay": delays.most,
            "relaxation": self._shared.relaxation,
            "backoffs": self._relaxation.backoffs,
            "fixed_point_residual": self._residual if np.isfinite(self._residual) else None,
            "update_seconds": self._update_seconds,
        }
        return details | {"timeline": self._timeline()} if self._options.timeline else details

    def _ticket(self, epoch: int) -> int:
        return epoch * self._tickets_in_epoch()

    def _begin_stretch(self) -> int:
        epochs = max(1, self.operator.iterations_to_check())
        self._relaxation.follow(self._delays())
        self._shared.relaxation = self._relaxation.value
        self.operator.note_relaxation(self._relaxation.value)
        self._shared.first_epoch = self._epoch
        for worker in self._workers:
            worker.residuals = np.zeros(epochs)
        self._saved = self.operator.save()
        return epochs

    def _end_stretch(self) -> None:
        self._stretch_end = None
        residuals = np.sum([worker.residuals for worker in self._workers], axis=0)
        self._residual = float(np.sqrt(residuals[-1]))
        if not self._relaxation.accepts(residuals):
            self.operator.restore(self._saved)
        elif self._options.refresh:
            self.operator.refresh()

    def _delays(self) -> Delays:
        """What has been measured, or before that, what the plan leads one to expect."""
        if count := sum(worker.delay_count for worker in self._workers):
            total = sum(worker.delay_total for worker in self._workers)
            return Delays(total / count, max(worker.delay_most for worker in self._workers))
        expected = 0 if self._plan.synchronous else self._plan.overlap - 1
        return Delays(float(expected), expected)

    def _timeline(self) -> list[list[list[float]]]:
        """For each worker, the seconds at which each piece of work began and ended."""
        spans = [each.events[: 2 * each.event_count].reshape(-1, 2) for each in self._workers]
        origin = min((each[0, 0] for each in spans if len(each)), default=0)
        return [((each - origin) / 1e9).tolist() for each in spans]

    def _probabilities(self) -> Vector:
        given = self._options.probabilities
        weights: Vector = np.ones(self._blocks) if given is None else np.array(given)
        if len(weights) != self._blocks:
            raise InputError(
                f"probabilities has {len(weights)} entries, but the {self._plan.starts[-1]} "
                f"coordinates make {self._blocks} blocks; block_size sets their number"
            )
        weights /= weights.max()
        weights /= weights.sum()
        return weights

    def _make_shared(self, probabilities: Vector, seed: int) -> loops.SharedWork:
        starts, workers = self._plan.starts, self._plan.workers
        unequal = probabilities[: 0 if self._options.probabilities is None else None]
        batch = min(max(self._blocks // (64 * workers), 1), 64)
        return loops.SharedWork(
            compute=self.operator.compute,
            increment=self.operator.increment,
            starts=starts,
            places=np.append(0, np.cumsum(self.operator.change_sizes(starts))),
            order=loops.ORDERS.index(self._options.order),
            cumulative=np.cumsum(unequal),
            gains=1 / (self._blocks * unequal),
            shuffle_seed=Generator(seed).state,
            workers=workers,
            batch=batch,
            patience=2 * self._blocks + 8 * workers * batch,
            counters=np.zeros(3 * LINE, np.int64),
            claims=np.zeros(self._blocks, np.int64),
            tallies=np.zeros(workers * LINE, np.int64),
        )

    def _make_worker(self, index: int, seed: int) -> loops.Worker:
        slowdown = self._options.slowdown if index == self._plan.workers - 1 else 1.0
        return loops.Worker(
            shared=self._shared,
            index=index,
            generator=Generator(seed, 1 + index),
            shuffler=Generator(seed),
            permutation=np.zeros(self._blocks, np.int64),
            permuted_epoch=-1,
            changes=self._buffer(),
            residuals=np.zeros(1),
            slowdown=slowdown,
            timed=slowdown > 1 or self._options.timeline,
            events=np.zeros(2 * _MOST_EVENTS if self._options.timeline else 0, np.int64),
        )

    def _make_relaxation(self, least_probability: float) -> Relaxation:
        blocks, choice = self._blocks, self._options.relaxation
        if self._plan.synchronous:
            blocks, least_probability = 1, 1.0
        if choice == "safe":
            return SafeRelaxation(blocks, least_probability)
        if isinstance(choice, float):
            return Relaxation(choice)
        preferred = self.operator.preferred_relaxation() * blocks * least_probability
        lag = 1.0 if self._options.order == "random" else 1 / blocks
        return AdaptiveRelaxation(preferred, blocks, lag, not self.operator.guards_itself())

    def _run_on_threads(self, loop: Any) -> None:
        halt = functools.partial(self._shared.counters.put, loops.HALT, 1)
        self._crew.run([functools.partial(loop, worker) for worker in self._workers], halt)


class Serial(CoordinateRuntime):
    """One block after another, on the caller's thread."""

    name = "serial"

    def _run(self) -> None:
        loops.run_alone(self._workers[0])


class Threads(CoordinateRuntime):
    """Workers update at their own pace, from whatever the shared state holds."""

    name = "threads"

    def _run(self) -> None:
        self._run_on_threads(loops.run_freely)


class Synchronous(CoordinateRuntime):
    """Workers compute equal shares of T x, and wait for each other before and after writing."""

    name = "synchronous"

    def _make_plan(self, starts: Integers, workers: int) -> Plan:
        return Plan(starts, workers, overlap=len(starts) - 1, synchronous=True)

    def _tickets_in_epoch(self) -> int:
        return 2 * self._plan.workers

    @functools.cached_property
    def _changes(self) -> Any:
        return np.zeros((1, self._shared.places[-1]))

    def _buffer(self) -> Any:
        return self._changes

    def _run(self) -> None:
        self._run_on_threads(loops.run_in_step)


class Simulated(CoordinateRuntime):
    """Stale reads on one thread, the same for the same seed."""

    name = "simulated"

    def _make_plan(self, starts: Integers, workers: int) -> Plan:
        return Plan(starts, overlap=self._options.staleness + 1)

    def _buffer(self) -> Any:
        shape = self._plan.overlap, int(np.diff(self._shared.places).max())
        if shape[0] * max(shape[1], 1) > _MOST_HELD:
            raise InputError("staleness holds back more than 1 GiB; lower it, or block_size")
        return np.zeros(shape)

    def _begin_stretch(self) -> int:
        # What is held back at a check is dropped, since the operator may have been retuned.
        self._backlog = loops.Backlog(self._options.staleness)
        self._backlog.applied = self._ticket(self._epoch)
        return super()._begin_stretch()

    def _run(self) -> None:
        loops.run_stale(self._workers[0], self._backlog)
