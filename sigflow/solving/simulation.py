"""`simulate`: random trials of a graph, on all cores."""

import collections
import math
import queue
import warnings
import weakref
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from sigflow._inputs import Array, InputError, as_count
from sigflow._jit import Matrix
from sigflow.graph.graph import Graph, wiring_of
from sigflow.graph.simulator.machine import Machine
from sigflow.graph.simulator.program import Program, program_of
from sigflow.graph.simulator.tables import as_inputs, tabulate
from sigflow.graph.simulator.ticker import ticks_at
from sigflow.graph.simulator.trace import Series, Times, Trace
from sigflow.linalg.threads import blas_threads, core_count

RECORD_LIMIT = 2**25  # 256 MiB for each probe
_MOST_TICKS = 2**53
_BUFFER_ENTRIES = 2**17  # of signals that wait to be reduced: few calls, and still in cache
_BATCHES_PER_WORKER = 32
_WAKE_SECONDS = 0.1  # where a blocked wait would not hear Ctrl-C

_spare_machines: weakref.WeakKeyDictionary[Program, list[Machine]] = weakref.WeakKeyDictionary()


def simulate(
    graph: Graph,
    iterations: int | None = None,
    trials: int = 1,
    seed: int = 0,
    *,
    ticks: int | None = None,
    inputs: Any = None,
    every: int = 1,
    workers: int | None = None,
    record_limit: int = RECORD_LIMIT,
) -> Trace:
    """Run a graph, compiled, with its delays firing at random. Affine loops are resolved first.

    A trial depends only on the graph, the seed and its own number, whatever the workers. If
    any trial overflows there is a `RuntimeWarning`, and `Trace.diverged` says which and when.

    Args:
        graph: What to run.
        iterations: Equivalent iterations, each of 1/p ticks; 300 if nothing else tells the length.
        trials: Independent runs from the same start.
        seed: For delays, links and noise.
        ticks: The length of a trial, in place of `iterations`.
        inputs: For a graph with `Input` blocks, a row for each tick from 0, as `Stream.process`
            takes them. Zeros follow the last row, at which a trial ends unless told otherwise.
        every: Probes record at the start, every so many iterations (or ticks, if those give the
            length), and at the end.
        workers: Threads; every core if not given.
        record_limit: The most numbers that one probe keeps; see `Series.values`.

    >>> import sigflow as sf
    >>> graph = sf.synthesize(sf.models.basis_pursuit([[1, 2]], [4]), p=0.5, relaxation=0.8)
    >>> trace = sf.simulate(graph.probe("error", distance_to=[0, 2]), iterations=200, trials=50)
    >>> trace.x.shape, bool(trace["error"].quantile(0.9)[-1] < 1e-9)
    ((50, 2), True)
    """
    wiring = wiring_of(graph)
    if iterations is not None and ticks is not None:
        raise InputError("give iterations or ticks, not both")
    trials = as_count("trials", trials, at_least=1)
    every, seed = as_count("every", every, at_least=1), as_count("seed", seed)
    workers = core_count() if workers is None else as_count("workers", workers, at_least=1)
    record_limit = as_count("record_limit", record_limit)
    with blas_threads(1):  # the bits of a factorisation depend on BLAS's threads
        program = program_of(wiring)
        circuit = program.circuit
        if circuit.inputs and inputs is None:
            raise InputError(
                f"{next(iter(circuit.inputs))!r} is an Input, so give simulate its inputs, run the "
                "graph in a Stream, or nest it inside another"
            )
        rows = {} if inputs is None else as_inputs(circuit, inputs)
        if rows and iterations is None and ticks is None:
            ticks = max(len(next(iter(rows.values()))) - 1, 0)
        unit = "iterations" if ticks is None else "ticks"
        length = as_count(unit, next(each for each in (ticks, iterations, 300) if each is not None))
        span = range(0, length, every if program.probes else max(length, 1))
        times, series = _plan_records(program, span, unit, trials, record_limit)
        trace = _Trials(program, times, series, rows, trials, seed).run(min(workers, trials))
    if trace.diverged:
        trial, tick = min(trace.diverged.items(), key=lambda each: each[1])
        warnings.warn(
            f"{len(trace.diverged)} of {trials} trials diverged, first trial {trial} at tick "
            f"{tick}; trace.diverged lists them all, and graph.analyze() may say why",
            RuntimeWarning,
            stacklevel=2,
        )
    return trace


def _plan_records(
    program: Program, span: range, unit: str, trials: int, limit: int
) -> tuple[Times, dict[str, Series]]:
    """When the probes record, and an empty series for each."""
    p = program.circuit.p
    if span.stop > _MOST_TICKS * (1 if unit == "ticks" else p):
        raise InputError(f"p = {p:g} makes too many ticks for {unit}={span.stop:,}")
    shapes = {
        name: (len(span) + 1,) if program.probes[name].is_scalar else (len(span) + 1, net.size)
        for name, net in program.circuit.probes.items()
    }
    for name, shape in shapes.items():
        if math.prod(shape) > limit:
            raise InputError(
                f"probe {name!r} would record {math.prod(shape):,} numbers in one trial, and "
                f"record_limit is {limit:,}; raise that or `every`, or record only a distance or "
                "an objective"
            )
    stops = np.append(np.arange(0, span.stop, span.step), span.stop)
    if unit == "ticks":
        times = Times(stops, stops if p == 1 else stops * p, unit)
    else:
        times = Times(ticks_at(stops, p), stops, unit)
    return times, {
        name: Series(times, shape, min(trials, limit // max(math.prod(shape), 1)))
        for name, shape in shapes.items()
    }


class _Trials:
    """Workers run batches of trials, and the caller's thread takes in their records in order."""

    def __init__(
        self,
        program: Program,
        times: Times,
        series: dict[str, Series],
        inputs: dict[str, Matrix],
        count: int,
        seed: int,
    ) -> None:
        self._program, self._times, self._series = program, times, series
        self._stops, self._inputs = times.ticks, inputs
        self._diverged: dict[int, int] = {}
        circuit = program.circuit
        self._count, self._seed = count, seed
        self._x = np.empty((count, circuit.solution.size))
        self._held = [np.empty((count, net.size)) for net in circuit.held]
        self._watched = list(circuit.probes.values())
        width = sum(net.size for net in self._watched)
        self._capacity = min(len(self._stops), 1 + _BUFFER_ENTRIES // max(width, 1))
        self._halt = np.zeros(1, np.int64)
        self._idle: queue.SimpleQueue[Machine] = queue.SimpleQueue()

    def run(self, workers: int) -> Trace:
        program, x = self._program, self._program.circuit.solution
        end = int(self._stops[-1])
        tables = tabulate(program.circuit, 0, end, self._inputs)
        spare, machines = _spare_machines.setdefault(program, []), []
        for _ in range(workers):
            try:
                machines.append(spare.pop())
            except IndexError:
                machines.append(Machine(program, x, self._watched))
            machines[-1].reserve(self._capacity, self._halt)
            machines[-1].supply(tables)
            self._idle.put(machines[-1])
        recorded = 1 + sum(series.mean.size for series in self._series.values())
        batch = 1 + min(self._count // (_BATCHES_PER_WORKER * workers), _BUFFER_ENTRIES // recorded)
        pending: collections.deque[Future[list[list[Array]]]] = collections.deque()
        with ThreadPoolExecutor(workers, thread_name_prefix="sigflow") as pool:
            try:
                for first in range(0, self._count, batch):
                    trials = range(first, min(first + batch, self._count))
                    pending.append(pool.submit(self._run_batch, trials))
                    if len(pending) > 2 * workers:  # few records ever wait for their turn
                        self._take_in(pending.popleft())
                while pending:
                    self._take_in(pending.popleft())
            finally:
                self._halt[0] = 1
        last_inputs = {name: rows[end : end + 1].copy() for name, rows in self._inputs.items()}
        for machine in machines:  # they outlive this call, and need not keep its data
            machine.reserve(0)
            machine.supply(tabulate(program.circuit, end, end, last_inputs))
        spare += machines
        ends = self._x, self._held, self._series, last_inputs, dict(sorted(self._diverged.items()))
        return Trace(program, self._seed, self._times, *ends)

    def _take_in(self, batch: Future[list[list[Array]]]) -> None:
        while not batch.done():
            wait([batch], _WAKE_SECONDS)
        for trial in batch.result():
            for series, records in zip(self._series.values(), trial, strict=True):
                series._include(records)

    def _run_batch(self, trials: range) -> list[list[Array]]:
        machine = self._idle.get()
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return [self._run_trial(machine, trial) for trial in trials if not self._halt[0]]
        except BaseException:
            self._halt[0] = 1  # an earlier batch must end too, before this one is looked at
            raise
        finally:
            self._idle.put(machine)

    def _run_trial(self, machine: Machine, trial: int) -> list[Array]:
        probes = self._program.probes.values()
        records = [np.empty_like(series.mean) for series in self._series.values()]
        machine.start(self._seed, trial)
        for first in range(0, len(self._stops), self._capacity):
            stops = self._stops[first : first + self._capacity]
            machine.run(stops)
            if self._halt[0]:
                return records
            for probe, rows, series in zip(probes, machine.rows, records, strict=True):
                series[first : first + len(stops)] = probe.reduce(rows[: len(stops)])
        self._x[trial] = machine.read()
        if machine.clock.diverged or not np.isfinite(self._x[trial]).all():
            self._diverged[trial] = machine.clock.diverged or machine.clock.tick
        for all_trials, held in zip(self._held, machine.held(), strict=True):
            all_trials[trial] = held
        return records
