"""Keeping the norm of a rounded matrix at 1 or below.

Rounding an orthogonal matrix leaves its norm a little above 1, which voids every proof of
convergence. As in a wave digital filter (Fettweis, 1986), the block is made slightly lossy instead.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from sigflow.graph import checks
from sigflow.graph.blocks import Block
from sigflow.graph.fixed.blocks import require_room
from sigflow.graph.fixed.sums import by_input, in_integers
from sigflow.graph.wiring import Port, Wiring
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import spectral_norm
from sigflow.nonlinearities.rounding import FixedPoint

_NEARLY_ONE = 1 + 1e-6  # admits a matrix that was stored in single precision
_LARGEST_SVD = 2000
_ESTIMATE_MARGIN = 1e-6


class Norms:
    """The norms of a flat graph's affine blocks. On a loop, only the ports on that loop count."""

    def __init__(self, wiring: Wiring, formats: Mapping[Port, FixedPoint]) -> None:
        self._wiring, self._formats, self._sizes = wiring, formats, checks.signal_sizes(wiring)
        loops = map(set, wiring.loops(wiring.blocks))
        self._loop_of = {name: loop for loop in loops for name in loop}

    def shrink(self, name: str, block: Block) -> float:
        """The factor on a passive block's matrices with which it is still passive when rounded."""
        exact = self._matrix(name, block, None)
        if _norm(exact) > _NEARLY_ONE or not (exact != self._matrix(name, block, 1.0)).nnz:
            return 1.0
        factor, nudge = 1.0, 2.0 ** -self._formats[Port(name, block.outputs[0])].bits
        while (norm := self.rounded(name, block, factor)) > 1:
            factor, nudge = factor / (norm + nudge), 2 * nudge
        return factor

    def rounded(self, name: str, block: Block, shrink: float) -> float:
        return _norm(self._matrix(name, block, shrink))

    def _matrix(self, name: str, block: Block, shrink: float | None) -> Any:
        """Rounded, unless `shrink` is None."""
        wiring, formats, loop = self._wiring, self._formats, self._loop_of.get(name)
        require_room(block, wiring.dense_limit)
        inputs, sizes = wiring.inputs_of(name), checks.port_sizes(wiring, self._sizes, name)
        leaving = {each for each, to in wiring.wires_from(name) if loop and to.block in loop}
        rows = []
        for signal, (M, offset) in zip(wiring.outputs_of(name), block.affine(sizes), strict=True):
            if loop and signal not in leaving:
                continue
            parts = by_input(M if shrink is None else shrink * M, sizes[: len(inputs)])
            if shrink is not None:
                given = [formats[each] for each in inputs]
                parts = in_integers(parts, offset, given, formats[signal]).rounded
            kept = (x for x, by in zip(parts, inputs, strict=True) if not loop or by.block in loop)
            rows.append(scipy.sparse.hstack([scipy.sparse.csr_array(each) for each in kept]))
        return scipy.sparse.vstack(rows, format="csr")


def _norm(matrix: Any) -> float:
    if not matrix.nnz:
        return 0.0
    for gram in (matrix, matrix.T.tocsr()):  # sums, gains and routing have lines that never meet
        if np.bincount(gram.indices).max() == 1:
            return math.sqrt(gram.power(2).sum(axis=1).max())
    if max(matrix.shape) <= _LARGEST_SVD:
        return float(np.linalg.norm(matrix.toarray(), 2))
    estimate = spectral_norm(as_stored(matrix), tol=_ESTIMATE_MARGIN / 100)
    return estimate * (1 + _ESTIMATE_MARGIN / 2)  # it is estimated from below
