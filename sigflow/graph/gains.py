"""Lipschitz bounds: of a block between some of its ports, and of a loop from those."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse

from sigflow.graph import checks
from sigflow.graph.blocks import Delay
from sigflow.graph.blocks.base import LOSSLESS, Bound
from sigflow.graph.blocks.linear import NORM_MARGIN
from sigflow.graph.wiring import Port, Wiring
from sigflow.linalg.maps import as_map
from sigflow.linalg.norms import spectral_norm

_LARGEST_EXACT_NORM = 1500**2  # entries
_DIGITS = 8  # a gain that is 1 to rounding is 1


class Gains:
    """The gains inside one group of blocks of a flat graph. Signals from outside are held still."""

    def __init__(self, wiring: Wiring, sizes: checks.SignalSizes, names: Sequence[str]) -> None:
        self._wiring, self._sizes, self.names = wiring, sizes, names
        inside = set(names)
        wires = [
            each for name in names for each in wiring.wires_from(name) if each[1].block in inside
        ]
        self._drivers = {target: source for source, target in wires}
        self._readers = Counter(source for source, _ in wires)
        self.delays = [name for name in names if isinstance(wiring.blocks[name], Delay)]

    @property
    def has_branches(self) -> bool:
        """Whether a signal is read twice, which is one way to gain energy."""
        return max(self._readers.values()) > 1

    def _ports(self, name: str) -> tuple[list[str], list[str]]:
        block = self._wiring.blocks[name]
        return (
            [port for port in block.inputs if Port(name, port) in self._drivers],
            [port for port in block.outputs if Port(name, port) in self._readers],
        )

    def of_block(self, name: str) -> Bound:
        return block_bound(self._wiring, self._sizes, name, *self._ports(name))

    def fewest_delays(self) -> list[str]:
        """Delays that cut every cycle, of which none can be spared."""
        cut = list(self.delays)
        for name in self.delays:
            fewer = [each for each in cut if each != name]
            if not self._wiring.loops(each for each in self.names if each not in fewer):
                cut = fewer
        return cut

    def of_loop(self, cut: Sequence[str]) -> float:
        """A bound for the map from the outputs of these delays to their inputs."""
        among = self._wiring.dependencies(name for name in self.names if name not in cut)
        order = list(nx.topological_sort(among))
        return round(min(self._by_energy(cut, order), self._by_paths(cut, order)), _DIGITS)

    def _by_energy(self, cut: Sequence[str], order: Sequence[str]) -> float:
        """The largest product of gains along a path; a signal read k times counts √k."""
        reach = {Port(name, "out"): 1.0 for name in cut}

        def arriving(target: Port) -> float:
            source = self._drivers[target]
            return reach[source] * math.sqrt(self._readers[source])

        for name in order:
            inputs, outputs = self._ports(name)
            gain, before = (
                self.of_block(name).lipschitz,
                max(arriving(Port(name, each)) for each in inputs),
            )
            reach |= {
                Port(name, port): gain * before if gain and before else 0.0 for port in outputs
            }
        return max(arriving(Port(name, "in")) for name in cut)

    def _by_paths(self, cut: Sequence[str], order: Sequence[str]) -> float:
        """The triangle inequality: gains from delay to delay, added over all paths."""
        reach: dict[Port, Any] = {
            Port(name, "out"): row for name, row in zip(cut, np.eye(len(cut)), strict=True)
        }
        with np.errstate(invalid="ignore"):
            for name in order:
                inputs, outputs = self._ports(name)
                for output in outputs:
                    reach[Port(name, output)] = sum(
                        block_bound(self._wiring, self._sizes, name, [port], [output]).lipschitz
                        * reach[self._drivers[Port(name, port)]]
                        for port in inputs
                    )
        gains = np.array([reach[self._drivers[Port(name, "in")]] for name in cut])
        return float(np.linalg.norm(gains, 2)) if np.isfinite(gains).all() else np.inf


def block_bound(
    wiring: Wiring,
    sizes: checks.SignalSizes,
    name: str,
    inputs: Sequence[str],
    outputs: Sequence[str],
) -> Bound:
    """A block's gain from some inputs to some outputs."""
    block = wiring.blocks[name]
    if (known := block.bound()) is not None:
        return known
    if not block.is_affine:
        return Bound(np.inf)
    lengths = checks.port_sizes(wiring, sizes, name)
    columns = np.repeat([port in inputs for port in block.inputs], lengths[: len(block.inputs)])
    maps = dict(zip(block.outputs, block.affine(lengths), strict=True))
    rows = [scipy.sparse.csr_array(maps[port][0])[:, columns] for port in outputs]
    return _matrix_bound(scipy.sparse.vstack(rows, format="csr"))


def _matrix_bound(matrix: Any) -> Bound:
    trial = np.random.default_rng(0).standard_normal(matrix.shape[1])
    if np.linalg.norm(matrix.T @ (matrix @ trial) - trial) <= 10.0**-_DIGITS * np.linalg.norm(
        trial
    ):
        return LOSSLESS
    if matrix.nnz == 0:
        return Bound(0.0)
    if math.prod(matrix.shape) <= _LARGEST_EXACT_NORM:
        return Bound(round(float(np.linalg.norm(matrix.toarray(), 2)), _DIGITS))
    sizes = abs(matrix)
    certain = math.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())
    return Bound(min(certain, NORM_MARGIN * spectral_norm(as_map(matrix))))
