"""A graph as a filter, which is fed in pieces."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_count
from sigflow._jit import Matrix
from sigflow.graph.blocks.linear import has_rows
from sigflow.graph.graph import Graph, wiring_of
from sigflow.graph.simulator.filters import recursion_of
from sigflow.graph.simulator.machine import Machine
from sigflow.graph.simulator.program import program_of
from sigflow.graph.simulator.tables import as_inputs, tabulate
from sigflow.linalg.threads import blas_threads

_BUFFER_ENTRIES = 2**16
_SLICE_SECONDS = 0.05  # between chances to hear Ctrl-C


class Stream:
    """Feeds a graph's `Input` blocks, reads its `Output` blocks, and keeps its state between calls.

    Row n of the output is computed from row n of the input and from what the delays hold, so a
    run in pieces has the bits of a run in one. Later edits of the graph do not reach the stream.

    Args:
        graph: What to run. If it has no `Output`, the output is its solution x.
        seed: For delays, links and noise, which draw as they do in `simulate`.
        trial: Which of that seed's trials this is.

    >>> import sigflow as sf
    >>> from sigflow.blocks import Delay, Input, Output, Sum
    >>> leaky = sf.Graph(u=Input(), add=Sum(1, 0.5), D=Delay(), y=Output())
    >>> stream = sf.Stream(leaky.connect("u", "add", "D", "add").connect("add", "y"))
    >>> stream.process([8, 0]), stream.process([0, 0])
    (array([8., 4.]), array([2., 1.]))
    """

    def __init__(self, graph: Graph, seed: int = 0, *, trial: int = 0) -> None:
        self._seed, self._trial = as_count("seed", seed), as_count("trial", trial)
        with blas_threads(1):
            program = program_of(wiring_of(graph))
            self._circuit = circuit = program.circuit
            self._outputs = circuit.outputs or {"x": circuit.solution}
            nets = list(self._outputs.values())
            self._ends = np.cumsum([net.size for net in nets])
            self._capacity = 1 + _BUFFER_ENTRIES // max(int(self._ends[-1]), 1)
            self._engine = recursion_of(circuit, nets) or Machine(program, circuit.solution, nets)
        if isinstance(self._engine, Machine):
            self._engine.reserve(self._capacity)
        self._is_started, self._slice = False, 1

    @property
    def ticks(self) -> int:
        """How many rows have been processed."""
        # A machine stays at the tick of the last row, since the next tick needs the next row.
        return (
            self._engine.clock.tick + isinstance(self._engine, Machine) if self._is_started else 0
        )

    @property
    def diverged(self) -> int | None:
        """The first tick at which a delay or a link held an infinity or a NaN, if there was one."""
        return (self._is_started and self._engine.clock.diverged) or None

    @property
    def overflows(self) -> dict[str, int]:
        """How often each block of a quantised graph has overflowed, if it has."""
        engine = self._engine
        return engine.words.overflows() if self.ticks and isinstance(engine, Machine) else {}

    def reset(self) -> None:
        """Go back to tick 0, with the same random draws to come."""
        self._is_started = False

    def process(self, inputs: Any = None, /, **named: Any) -> Any:
        """Run a tick for each row of the inputs, and return a row for each tick.

        Several inputs are given by name, as keywords or in a mapping, and several outputs come in
        a dictionary. If the inputs are flat lists, so is each output of size 1. A graph with no
        `Input` takes the number of `ticks`.
        """
        if named and inputs is not None:
            raise InputError("give the inputs as one argument or as keywords, not both")
        given = named or inputs
        if self._circuit.inputs:
            rows = as_inputs(self._circuit, {} if given is None else given)
            count = len(next(iter(rows.values())))
            flat = not any(map(has_rows, given.values() if isinstance(given, Mapping) else [given]))
        else:
            ticks = named["ticks"] if list(named) == ["ticks"] else given
            rows, count, flat = {}, as_count("with no Input in the graph, ticks", ticks), False
        was_sound = self.diverged is None
        found = np.split(self._run(rows, count), self._ends[:-1], axis=1)
        if was_sound and self.diverged is not None:
            warnings.warn(f"the stream diverged at tick {self.diverged}", RuntimeWarning, 2)
        found = [each[:, 0] if flat and each.shape[1] == 1 else each for each in found]
        return found[0] if len(found) == 1 else dict(zip(self._outputs, found, strict=True))

    def _run(self, inputs: Mapping[str, Matrix], count: int) -> Matrix:
        outputs, done = np.empty((count, self._ends[-1])), 0
        while done < count:
            part, began = slice(done, done + self._slice), time.perf_counter()
            self._advance({name: rows[part] for name, rows in inputs.items()}, outputs[part])
            done += self._slice
            if time.perf_counter() - began < _SLICE_SECONDS and done <= count:
                self._slice = min(2 * self._slice, self._capacity)
        return outputs

    def _advance(self, inputs: Mapping[str, Matrix], outputs: Matrix) -> None:
        engine, first, stop = self._engine, self.ticks, self.ticks + len(outputs)
        if isinstance(engine, Machine):
            engine.supply(tabulate(self._circuit, first, stop - 1, inputs))
        if not self._is_started:
            engine.start(self._seed, self._trial)
            self._is_started = True
        if isinstance(engine, Machine):
            engine.run(np.arange(first, stop))
            np.concatenate([rows[: len(outputs)] for rows in engine.rows], axis=1, out=outputs)
        else:
            parts = list(inputs.values())
            engine.run(
                parts[0] if len(parts) == 1 else np.hstack([outputs[:, :0], *parts]), outputs
            )

    def __repr__(self) -> str:
        ends = f"from {list(self._circuit.inputs)} to {list(self._outputs)}"
        return f"<Stream {ends}, after {self.ticks} ticks>"
