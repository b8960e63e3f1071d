"""What a simulation returns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigflow._inputs import Array, InputError, as_count, as_vector
from sigflow._jit import Integers, Matrix
from sigflow.graph.blocks.agents import AgentStack
from sigflow.graph.simulator.holds import Firing
from sigflow.graph.simulator.machine import Machine
from sigflow.graph.simulator.program import Program
from sigflow.graph.simulator.tables import tabulate
from sigflow.graph.simulator.ticker import ticks_at
from sigflow.graph.wiring import Endpoint


class Times(NamedTuple):
    """When the probes record."""

    ticks: Integers
    iterations: Any  # whole numbers, unless the ticks were chosen and p < 1
    unit: str  # which of the two was chosen


class Series:
    """A probe's records, summed up over the trials. Each array has a row for each record.

    Attributes:
        iterations: The equivalent iteration of each record.
        ticks: The tick of each record.
        trials: How many trials `mean` and `std` cover, which is all of them.
        values: The records of each trial. If the simulation's `record_limit` leaves no room for
            all, these are the first trials, which are a fair sample as trials are independent.
    """

    def __init__(self, times: Times, shape: tuple[int, ...], kept: int) -> None:
        self.iterations, self.ticks, self.trials = times.iterations, times.ticks, 0
        self.values: Array = np.zeros((kept, *shape))
        self.mean: Array = np.zeros(shape)
        self._squares: Array = np.zeros(shape)

    def _include(self, records: Array) -> None:
        """Welford's update. Trials come in order, so the bits do not depend on the threads."""
        if self.trials < len(self.values):
            self.values[self.trials] = records
        self.trials += 1
        with np.errstate(over="ignore", invalid="ignore"):  # a trial may diverge
            deviation = records - self.mean
            self.mean += deviation / self.trials
            self._squares += deviation * (records - self.mean)

    @property
    def std(self) -> Array:
        """The standard deviation over all trials."""
        return np.sqrt(np.maximum(self._squares, 0) / self.trials)

    def quantile(self, q: Any) -> Array:
        """The q-quantile over the trials in `values`; for a list of q, one after another."""
        levels = as_vector("q", q)
        if ((levels < 0) | (levels > 1)).any():
            raise InputError(f"q must lie between 0 and 1, not {q!r}")
        with np.errstate(invalid="ignore"):
            return np.quantile(self.values, levels if np.ndim(q) else levels[0], axis=0)

    def __repr__(self) -> str:
        return f"<Series: {len(self.iterations)} records of {self.trials} trials>"


class _NoSuchProbe(InputError, KeyError):
    __str__ = InputError.__str__


class Trace(Mapping[str, Series]):
    """The end of each trial, and a `Series` for each probe, by its name.

    Attributes:
        x: The solution at the end, with a row for each trial.
        iterations: The equivalent iterations at which the probes recorded.
        p: The mean chance of firing. An equivalent iteration is 1/p ticks.
        ticks: The length of a trial.
        diverged: For each trial that diverged, the first tick at which a delay or a link held an
            infinity or a NaN.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        program: Program,
        seed: int,
        times: Times,
        x: Matrix,
        held: Sequence[Matrix],
        series: Mapping[str, Series],
        last_inputs: Mapping[str, Matrix],
        diverged: dict[int, int],
    ) -> None:
        self._program, self._seed, self._held, self._series = program, seed, held, series
        self.x, self.iterations, self.p = x, times.iterations, program.circuit.p
        self.ticks, self._unit = int(times.ticks[-1]), times.unit
        self._last_inputs, self.diverged = last_inputs, diverged

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_circuit" in state:  # from the first release, which knew only that a trial ended badly
            broken = np.flatnonzero(~np.isfinite(state["x"]).all(axis=1)).tolist()
            state["diverged"] = dict.fromkeys(broken, state["ticks"])
            state |= {"_program": state.pop("_circuit"), "_last_inputs": {}, "_unit": "iterations"}
            for series in state["_series"].values():
                series.ticks = ticks_at(series.iterations, state["p"])
        vars(self).update(state)

    def signal(self, name: Endpoint) -> Matrix:
        """Any signal at the end, even one that a pass eliminated, with a row for each trial."""
        net, end = self._program.net(name), self.ticks
        machine, rows = Machine(self._program, net), np.empty((len(self.x), net.size))
        machine.supply(tabulate(self._program.circuit, end, end, self._last_inputs))
        for trial, row in enumerate(rows):
            machine.start(self._seed, trial, end, [each[trial] for each in self._held])
            row[:] = machine.read()
        return rows

    @property
    def agents(self) -> Array:
        """Each agent's x at the end of a network's trials: trials × nodes × variables."""
        for name, block in self._program.wiring.blocks.items():
            if isinstance(block, AgentStack):
                return self.signal((name, "x")).reshape(len(self.x), *block.costs.shape)
        raise InputError("the graph has no agents; synthesize gives them for a Network")

    def fired(self, delay: str, trial: int = 0) -> NDArray[np.bool_]:
        """Whether each entry of a delay fired, with a row for each tick. It is drawn again."""
        delays = {each.block: each for each in self._program.circuit.holds}
        if delay not in delays:
            hint = "; to follow a link, probe its output delivered" * bool(
                self._program.circuit.links
            )
            raise InputError(f"the graph has no delay named {delay!r}; it has {list(delays)}{hint}")
        if as_count("trial", trial) >= len(self.x):
            raise InputError(f"trial must be below {len(self.x)}, not {trial}")
        hold = delays[delay]
        firing = Firing(hold.p)
        firing.start(self._seed, hold.stream(int(trial)))
        pattern = np.zeros((self.ticks, hold.output.size), bool)
        for row in pattern:
            row[firing.fired[: firing.draw()]] = True
        return pattern

    def __getitem__(self, name: str) -> Series:
        if name not in self._series:
            is_measure = name in ("distance", "disagreement", "messages", "bits")
            hint = "; a network has it if synthesize is given the optimum" * (
                is_measure and bool(self._program.wiring.names_of(AgentStack))
            )
            raise _NoSuchProbe(f"the graph has no probe named {name!r}; it has {list(self)}{hint}")
        return self._series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __bool__(self) -> bool:
        return True  # even with no probes

    def __repr__(self) -> str:
        length = self.ticks if self._unit == "ticks" else self.iterations[-1]
        broken = f", of which {len(self.diverged)} diverged" if self.diverged else ""
        trials = f"{len(self.x)} trials of {length} {self._unit}{broken}"
        return f"<Trace: {trials}, with probes {list(self)}>"
