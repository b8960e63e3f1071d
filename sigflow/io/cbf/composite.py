"""CBF's cones that are not ours but can be built from ours: duals, and long power cones.

Their entries are read as free ones. The constraints that hold them, and any variables that those
need, come after all of the file's own.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow.nonlinearities.cones import (
    Cone,
    ExponentialCone,
    FreeCone,
    NonnegativeCone,
    PowerCone,
    SecondOrderCone,
)
from sigflow.problems.conic import ConeProgram


class _Composite(FreeCone):
    """The z for which, with some more entries after it, (gains · z)[picks] lies in `parts`."""

    def __init__(self, gains: Sequence[float], picks: list[int], parts: list[Cone]) -> None:
        super().__init__(len(gains))
        self.parts, self.extra = parts, max(picks) + 1 - self.size
        values = np.append(gains, np.ones(self.extra))[picks]
        self.matrix = scipy.sparse.csr_array((values, (range(len(picks)), picks)))


def exponential_cone(size: int, weights: Sequence[float]) -> Cone:
    if size != 3:
        raise InputError(f"an exponential cone has 3 entries, not {size}")
    return ExponentialCone()


def dual_exponential_cone(size: int, weights: Sequence[float]) -> Cone:
    """e z₀ ≥ −z₂ exp(z₁ / z₂), with z₂ < 0."""
    return _Composite([math.e, -1, -1], [1, 2, 0], [exponential_cone(size, weights)])


def power_cone(size: int, weights: Sequence[float], *, is_dual: bool = False) -> Cone:
    """The weighted geometric mean of the first entries is at least the norm of the others.

    In the dual, each of the first entries is divided by its share of the weights.
    """
    count = len(weights)
    if not 0 < count <= size:
        raise InputError(f"a power cone of {size} entries needs 1 to {size} weights, not {count}")
    if not (min(weights) > 0 and sum(weights) < math.inf):
        raise InputError("a power cone's weights must be positive, with a finite sum")
    if count in (1, size):
        return SecondOrderCone(size) if count == 1 else NonnegativeCone(size)
    remaining = np.cumsum(weights[::-1])[::-1]
    parts: list[Cone] = [PowerCone(alpha) for alpha in np.divide(weights, remaining)[:-1]]
    if size == 3 and not is_dual:
        return parts[0]
    # Each mean joins one entry to the mean of those after it. The first mean bounds the norm.
    has_norm = size > count + 1
    first = size + count - 2 if has_norm else count
    means = [first, *range(size, size + count - 2), count - 1]
    picks = [entry for k in range(count - 1) for entry in (k, means[k + 1], means[k])]
    if has_norm:
        picks += [first, *range(count, size)]
        parts.append(SecondOrderCone(size - count + 1))
    gains = [remaining[0] / weight if is_dual else 1.0 for weight in weights]
    return _Composite(gains + [1.0] * (size - count), picks, parts)


def with_composites_built(program: ConeProgram) -> ConeProgram:
    """The program in our own cones."""
    cones, (rows, columns) = program.cones + program.row_cones, program.shape
    composites = [cone for cone in cones if type(cone) is _Composite]
    if not composites:
        return program
    is_composite = np.repeat([type(cone) is _Composite for cone in cones], [k.size for k in cones])
    is_extra = np.repeat(
        np.tile([False, True], len(composites)), np.ravel([(k.size, k.extra) for k in composites])
    )
    links: Any = scipy.sparse.block_diag([cone.matrix for cone in composites], format="csc")
    lines: list[Any] = [scipy.sparse.eye_array(columns), program.A]
    entries: Any = scipy.sparse.vstack(lines, format="csr")
    apex, own = np.append(np.zeros(columns), program.b), links[:, ~is_extra]
    extra = int(is_extra.sum())
    blocks: Any = [
        [program.A, scipy.sparse.csr_array((rows, extra))],
        [own @ entries[is_composite], links[:, is_extra]],
    ]
    free = {size: FreeCone(size) for size in {cone.size for cone in composites}}
    plain = [free[cone.size] if type(cone) is _Composite else cone for cone in cones]
    return ConeProgram(
        np.append(program.c, np.zeros(extra)),
        scipy.sparse.block_array(blocks, format="csr"),
        np.append(program.b, own @ apex[is_composite]),
        plain[: len(program.cones)] + [FreeCone(extra)] * (extra > 0),
        row_cones=plain[len(program.cones) :] + [k for cone in composites for k in cone.parts],
        offset=program.offset,
        maximize=program.maximize,
    )
