"""From a wiring back to the problem that it solves, by recognising its structure.

The loop of one G block, a reflection for each of its ports, delays and perhaps anchors is the
scattering loop, however it was wired and whatever else watches it.
"""

import dataclasses
from typing import Any, TypeAlias

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Integers
from sigflow.graph import checks
from sigflow.graph.blocks import Anchor, Homotopy, Join, Reflection, Scattering, Split
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.wiring import Port, Wiring
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm

# The ports of G that a signal carries. A slice costs nothing however many there are.
Positions: TypeAlias = "slice | Integers"
Variables: TypeAlias = dict[str, tuple[int, Nonlinearity]]


def recognize(wiring: Wiring, tuning: Tuning | None = None) -> tuple[AsyncForm, Tuning]:
    """The problem and the tuning that the graph's blocks hold. No matrix is copied."""
    wiring = flatten(wiring)
    try:
        loop = _Loop(wiring)
        form = loop.form()
    except _Unrecognized as reason:
        checks.check(wiring)  # a fault in the wiring is the better explanation
        raise InputError(
            f"the graph is not one Scattering block in a loop with Reflection blocks: {reason}"
        ) from None
    tuning = tuning or Tuning()
    if tuning.anchor != loop.anchored:
        tuning = dataclasses.replace(tuning, anchor=loop.anchored)
    return form, tuning


class _Unrecognized(Exception):
    """Says which part of the graph does not fit."""


class _Loop:
    """Follows each of G's inputs back to its outputs, noting what the signals pass through."""

    def __init__(self, wiring: Wiring) -> None:
        names = wiring.names_of(Scattering)
        if len(names) != 1:
            raise _Unrecognized(f"it has {len(names)} Scattering blocks")
        G = wiring.blocks[names[0]]
        assert isinstance(G, Scattering)
        self._wiring, self._name, self._G = wiring, names[0], G
        self._spans, start = {}, 0
        for port, size in (G.column_ports | G.row_ports).items():
            self._spans[port] = slice(start, start + size)
            start += size
        self._reflections: dict[str, tuple[Positions, Reflection]] = {}
        self._followed: set[Port] = set()
        self._splits: dict[str, Positions] = {}
        self._sizes: checks.SignalSizes | None = None
        self.anchored = False
        drivers = wiring.drivers(self._name)
        for port, span in self._spans.items():
            found = self._follow(drivers.get(port), delayed=False)
            if found is not span and not np.array_equal(_listed(found), _listed(span)):
                raise _Unrecognized(f"what enters {self._name}.{port} did not leave by that port")

    def _checked_sizes(self) -> checks.SignalSizes:
        """The full check, which a plain chain of blocks with a delay can do without."""
        if self._sizes is None:
            self._sizes = checks.check(self._wiring)
        return self._sizes

    def _follow(self, signal: Port | None, *, delayed: bool) -> Positions:
        if signal is None or signal in self._followed:
            raise _Unrecognized(f"{signal} is used twice")
        self._followed.add(signal)
        name = signal.block
        if name == self._name:
            if not delayed:
                self._checked_sizes()
            return self._spans[signal.port]
        block = self._wiring.blocks[name]
        if isinstance(block, Split | Join):
            return self._route(signal, block)
        if isinstance(block, Homotopy) and block.anchor is not None and block.final_alpha == 1:
            self.anchored |= isinstance(block, Anchor)
        elif not isinstance(block, Memory | Reflection) or signal.port != "out":
            raise _Unrecognized(f"the {type(block).__name__} block {name!r} lies on the loop")
        driver = self._wiring.driver(Port(name, "in"))
        positions = self._follow(driver, delayed=delayed or isinstance(block, Memory))
        if block.size is not None and block.size != _count(positions):
            raise _Unrecognized(f"{name!r} has the wrong size")
        if isinstance(block, Reflection):
            if block.quadratic is not None:
                raise _Unrecognized(f"{name!r} holds a smooth term")
            self._reflections[name] = positions, block
        return positions

    def _route(self, signal: Port, block: Split | Join) -> Positions:
        sizes = checks.port_sizes(self._wiring, self._checked_sizes(), signal.block)
        drivers = self._wiring.inputs_of(signal.block)
        if isinstance(block, Join):
            whole = np.empty(sizes[-1], np.int64)
            for driver, places in zip(drivers, block.positions(sizes[:-1]), strict=True):
                whole[places] = _listed(self._follow(driver, delayed=True))
            return whole
        if signal.block not in self._splits:
            self._splits[signal.block] = self._follow(drivers[0], delayed=True)
        places = block.positions(sizes[1:])[block.outputs.index(signal.port)]
        return _listed(self._splits[signal.block])[places]

    def form(self) -> AsyncForm:
        G = self._G
        inputs = self._variables(G.column_ports, 0, output=False)
        outputs = self._variables(G.row_ports, G.B.shape[1], output=True)
        return AsyncForm.trusting(G.B, inputs, outputs, G.quadratic)

    def _variables(self, ports: dict[str, int], start: int, *, output: bool) -> Variables:
        """The functions on one side of B, which must cover each of its ports once."""
        side = {name: each for name, each in self._reflections.items() if each[1].output == output}
        on_whole_port = {
            port: m.function
            for positions, m in side.values()
            for port in ports
            if positions is self._spans[port]
        }
        if len(side) == len(on_whole_port) == len(ports):
            return {port: (size, on_whole_port[port]) for port, size in ports.items()}

        pieces = {name: (_listed(at) - start, m.function) for name, (at, m) in side.items()}
        pieces = dict(sorted(pieces.items(), key=lambda piece: piece[1][0][:1].tolist()))
        covered = np.concatenate([np.zeros(0, np.int64), *(at for at, _ in pieces.values())])
        everything = np.arange(sum(ports.values()))
        if not np.array_equal(np.sort(covered), everything):
            wanted = "output, with output=True" if output else "input"
            raise _Unrecognized(f"it needs just one Reflection on each {wanted}")
        if np.array_equal(covered, everything) and not _all_boxes(pieces):
            return {name: (len(at), function) for name, (at, function) in pieces.items()}
        if not _all_boxes(pieces):
            raise _Unrecognized("only Box functions can lie on ports that are out of order")
        boxes = [function.sized(len(at)) for at, function in pieces.values()]
        fields = np.empty((3, len(covered)))
        for row, field in zip(fields, Box.per_entry, strict=True):
            row[covered] = np.concatenate([np.zeros(0), *(getattr(box, field) for box in boxes)])
        parts = np.split(fields, np.cumsum(list(ports.values())), axis=1)
        return {port: (ports[port], Box(*part)) for port, part in zip(ports, parts, strict=False)}


def _all_boxes(pieces: dict[str, tuple[Any, Nonlinearity]]) -> bool:
    return all(isinstance(function, Box) for _, function in pieces.values())


def _listed(positions: Positions) -> Integers:
    if isinstance(positions, slice):
        return np.arange(positions.start, positions.stop)
    return positions


def _count(positions: Positions) -> int:
    return int(positions.stop - positions.start) if isinstance(positions, slice) else len(positions)
