"""Lipschitz bounds: of a block between some of its ports, and of a loop from those."""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from sigflow.graph import checks
from sigflow.graph.blocks import Block, Gain, Sum
from sigflow.graph.blocks.base import LOSSLESS, SMALL, Bound
from sigflow.graph.blocks.functions import Memoryless
from sigflow.graph.blocks.linear import NORM_MARGIN, as_dense
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.wiring import Port, Wiring
from sigflow.linalg.maps import as_map
from sigflow.linalg.norms import spectral_norm

_LARGEST_EXACT_NORM = 1500**2  # entries
_LARGEST_EXACT_CUT = 300  # delays
_MOST_PAIRS = 400  # of ports of one block, whose gains are found one by one
_DIGITS = 8  # a gain that is 1 to rounding is 1

_Edge: TypeAlias = tuple[Port | str, float, Port | str]
_Neighbours: TypeAlias = dict[str, list[str]]


class Gains:
    """The gains inside one group of blocks of a flat graph. Signals from outside are held still."""

    def __init__(self, wiring: Wiring, sizes: checks.SignalSizes, names: Sequence[str]) -> None:
        self._wiring, self._sizes, self.names = wiring, sizes, names
        self._bounds: dict[tuple[str, tuple[str, ...], tuple[str, ...]], Bound] = {}
        self._known_edges: dict[str, list[_Edge]] = {}
        inside = set(names)
        wires = [
            each for name in names for each in wiring.wires_from(name) if each[1].block in inside
        ]
        self._drivers = {target: source for source, target in wires}
        self._readers = Counter(source for source, _ in wires)
        blocks = {name: wiring.blocks[name] for name in names}
        self._ports = {
            name: (
                tuple(port for port in block.inputs if (name, port) in self._drivers),
                tuple(port for port in block.outputs if (name, port) in self._readers),
            )
            for name, block in blocks.items()
        }
        self.delays = {name: each for name, each in blocks.items() if isinstance(each, Memory)}
        self.passes_a_gate_or_count = any(
            self._ports[name] != (("in",), ("out",)) for name in self.delays
        )

    def __contains__(self, name: str) -> bool:
        return name in self._ports

    @property
    def has_branches(self) -> bool:
        """Whether a signal is read twice, which is one way to gain energy."""
        return max(self._readers.values()) > 1

    def of_block(self, name: str) -> Bound:
        return self._between(name, *self._ports[name])

    def _between(self, name: str, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> Bound:
        if (key := (name, inputs, outputs)) not in self._bounds:
            self._bounds[key] = block_bound(self._wiring, self._sizes, *key)
        return self._bounds[key]

    def fewest_delays(self) -> list[str]:
        """Delays that cut every cycle, of which none can be spared."""
        cut = dict.fromkeys(self.delays)
        if len(cut) == 1:
            return list(cut)
        ahead = self._wiring.feeds(self.names)
        behind = {
            name: [self._drivers[Port(name, port)].block for port in inputs]
            for name, (inputs, _) in self._ports.items()
        }
        for name in self.delays:
            del cut[name]
            if _is_on_cycle(ahead, behind, name, cut):
                cut[name] = None
        return list(cut)

    def of_loop(self, cut: Collection[str]) -> float:
        """A bound for the map from the outputs of these delays to their inputs."""
        if self.passes_a_gate_or_count:
            return np.inf
        cut = dict.fromkeys(cut)
        order = self._wiring.in_order(name for name in self.names if name not in cut)
        return round(min(self._by_energy(cut, order), self._by_paths(cut, order)), _DIGITS)

    def _by_energy(self, cut: Collection[str], order: Sequence[str]) -> float:
        """The largest product of gains along a path; a signal read k times counts √k."""
        reach = {Port(name, "out"): 1.0 for name in cut}

        def arriving(target: Port) -> float:
            source = self._drivers[target]
            return reach[source] * math.sqrt(self._readers[source])

        for name in order:
            inputs, outputs = self._ports[name]
            gain = self.of_block(name).lipschitz
            before = max(arriving(Port(name, each)) for each in inputs)
            for port in outputs:
                reach[Port(name, port)] = gain * before if gain and before else 0.0
        return max(arriving(Port(name, "in")) for name in cut)

    def _by_paths(self, cut: Collection[str], order: Sequence[str]) -> float:
        """The triangle inequality: the norm of the gains from delay to delay, over all paths."""
        known = self._known_edges
        known.update((name, self._edges(name)) for name in order if name not in known)
        edges = [edge for name in order for edge in known[name]]
        starts = [Port(name, "out") for name in cut]
        ends = [self._drivers[Port(name, "in")] for name in cut]
        if any(gain == np.inf for _, gain, _ in edges):
            return np.inf
        if len(cut) > _LARGEST_EXACT_CUT:  # the norm is at most √(largest row sum × column sum)
            ones, back = [1.0] * len(cut), [edge[::-1] for edge in reversed(edges)]
            rows, columns = _spread(edges, starts, ones, ends), _spread(back, ends, ones, starts)
            return math.sqrt(max(rows) * max(columns))
        with np.errstate(over="ignore", invalid="ignore"):
            gains = np.array(_spread(edges, starts, np.eye(len(cut)), ends))
        return _norm(gains) if np.isfinite(gains).all() else np.inf

    def _edges(self, name: str) -> list[_Edge]:
        """A block's gains from signal to signal. If one serves for all, they meet at its name."""
        inputs, outputs = self._ports[name]
        driver = {port: self._drivers[Port(name, port)] for port in inputs}
        block = self._wiring.blocks[name]
        if (
            not 1 < len(inputs) * len(outputs) <= _MOST_PAIRS
            or block.bound()
            or not block.is_affine
        ):
            gain = self.of_block(name).lipschitz
            entering: list[_Edge] = [(driver[port], gain, name) for port in inputs]
            return entering + [(name, 1.0, Port(name, port)) for port in outputs]
        pairs = list(itertools.product(inputs, outputs))
        lengths = checks.port_sizes(self._wiring, self._sizes, name)
        if type(block) is not Sum and len(set(lengths)) == 1 and 0 < lengths[0] <= SMALL:
            gains = _port_gains(block, lengths)
        else:
            gains = {(i, o): self._between(name, (i,), (o,)).lipschitz for i, o in pairs}
        return [(driver[port], gains[port, out], Port(name, out)) for port, out in pairs]


def _port_gains(block: Block, lengths: Sequence[int]) -> dict[tuple[str, str], float]:
    """The gain from each input to each output, all at once, for ports of one size."""
    rows = np.array([as_dense(matrix) for matrix, _ in block.affine(lengths)])
    parts = rows.reshape(len(block.outputs), lengths[0], len(block.inputs), lengths[0])
    norms = np.linalg.norm(parts, 2, axis=(1, 3)).round(_DIGITS)
    pairs = itertools.product(block.inputs, block.outputs)
    return dict(zip(pairs, norms.T.ravel().tolist(), strict=True))


def _spread(
    edges: Sequence[_Edge], starts: Sequence[Port], values: Any, ends: Sequence[Port]
) -> Any:
    """What reaches the ends along these edges, which are in order, from values at the starts."""
    reach: dict[Any, Any] = defaultdict(float)
    for start, value in zip(starts, values, strict=True):
        reach[start] += value
    for source, gain, target in edges:
        if gain:  # a sum of paths may have overflowed
            reach[target] += gain * reach[source]
    return [reach[end] + 0 * values[0] for end in ends]


def _is_on_cycle(ahead: _Neighbours, behind: _Neighbours, start: str, cut: Collection[str]) -> bool:
    """Searches ahead and behind by turns, a wire at a time, and so stops with the shorter side."""

    def search(neighbours: _Neighbours, own: set[str], other: set[str]) -> Iterator[bool]:
        waiting = [start]
        for name in waiting:
            for each in neighbours[name]:
                yield each in other
                if each not in own and each not in cut:
                    own.add(each)
                    waiting.append(each)

    later, earlier = {start}, {start}
    sides = search(ahead, later, earlier), search(behind, earlier, later)
    return any(map(any, zip(*sides, strict=False)))


def block_bound(
    wiring: Wiring,
    sizes: checks.SignalSizes,
    name: str,
    inputs: Sequence[str],
    outputs: Sequence[str],
) -> Bound:
    """A block's gain from some inputs to some outputs."""
    block = wiring.blocks[name]
    if isinstance(block, Memoryless) and block.quadratic is None:
        block.function.sized(sizes[Port(name, "out")])  # a user's vector prox is tried at its size
    if (known := block.bound()) is not None:
        return known
    if not block.is_affine:
        return Bound(np.inf)
    if type(block) is Sum:  # most blocks of a large graph are sums and scalar gains
        weights = (w for port, w in zip(block.inputs, block.weights, strict=True) if port in inputs)
        gain = round(math.hypot(*weights), _DIGITS)
        return Bound(gain, lossless=gain == 1 and len(inputs) == 1)
    if type(block) is Gain and block.gain.ndim == 1 and len(block.gain):
        magnitudes = np.abs(block.gain).tolist()
        low, high = round(min(magnitudes), _DIGITS), round(max(magnitudes), _DIGITS)
        return Bound(high, lossless=low == high == 1)
    lengths, chosen = checks.port_sizes(wiring, sizes, name), set(inputs)
    columns = np.repeat([port in chosen for port in block.inputs], lengths[: len(block.inputs)])
    maps = dict(zip(block.outputs, block.affine(lengths), strict=True))
    if len(columns) * sum(lengths[len(block.inputs) :]) <= (4 * SMALL) ** 2:
        return _matrix_bound(np.vstack([as_dense(maps[port][0]) for port in outputs])[:, columns])
    rows = [scipy.sparse.csr_array(maps[port][0])[:, columns] for port in outputs]
    return _matrix_bound(scipy.sparse.vstack(rows, format="csr"))


def _norm(matrix: Any) -> float:
    return float(np.linalg.norm(matrix, 2 if min(matrix.shape) > 1 else None))


@functools.lru_cache(maxsize=16)
def _trial_vector(size: int) -> Any:
    return np.random.default_rng(0).standard_normal(size)


def _matrix_bound(matrix: Any) -> Bound:
    trial = _trial_vector(matrix.shape[1])
    miss = matrix.T @ (matrix @ trial) - trial
    if miss @ miss <= 100.0**-_DIGITS * (trial @ trial):
        return LOSSLESS
    if matrix.size == 0:  # the size of a sparse matrix is its number of entries
        return Bound(0.0)
    if math.prod(matrix.shape) <= _LARGEST_EXACT_NORM:
        return Bound(round(_norm(as_dense(matrix)), _DIGITS))
    sizes = abs(matrix)
    certain = math.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())
    return Bound(min(certain, NORM_MARGIN * spectral_norm(as_map(matrix))))
