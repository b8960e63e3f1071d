"""The papers' problems, and a large sparse LP, at any size. Each is fixed by its seed."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow._inputs import Array


class SparseRecovery(NamedTuple):
    """The data of min ‖x‖₁ subject to A x = b, and the sparse x that gave b."""

    A: Array
    b: Array
    solution: Array


def dense_lp(rows: int = 1000, columns: int = 2000, seed: int = 0) -> sf.LinearProgram:
    """Hu's test problem: min cᵀx subject to A x = b and x ≥ 0, with uniform data."""
    random = np.random.default_rng(seed)
    A = random.uniform(-0.5, 0.5, (rows, columns))
    b = A @ random.uniform(size=columns) + random.uniform(-0.5, 0.5, rows)
    return sf.LinearProgram(random.uniform(size=columns), A, row_lower=b, row_upper=b, lower=0)


def transport(sources: int = 8, destinations: int = 640, seed: int = 0) -> sf.LinearProgram:
    """Hu's transport problem: uniform costs, equal supplies, equal demands and equal totals."""
    cost = np.random.default_rng(seed).uniform(size=(sources, destinations))
    return sf.models.transport(cost, destinations / sources, 1.0)


def grid_flow(side: int = 40, seed: int = 0) -> sf.QuadraticProgram:
    """The cheapest flow in a cubic grid, with random supplies, limits, prices and losses."""
    random = np.random.default_rng(seed)
    nodes = np.arange(side**3).reshape(side, side, side)
    pairs = [(np.delete(nodes, -1, axis), np.delete(nodes, 0, axis)) for axis in range(3)]
    tails, heads = (np.concatenate(ends, axis=None) for ends in zip(*pairs, strict=True))
    arcs = np.tile(np.arange(len(tails)), 2)
    signs = np.repeat([1.0, -1.0], len(tails))
    A = scipy.sparse.csr_array((signs, (np.append(tails, heads), arcs)))
    limits, costs = random.uniform(1, 2, len(tails)), random.uniform(-1, 1, len(tails))
    b = A @ (limits * random.uniform(-1, 1, len(tails)))
    losses = scipy.sparse.diags_array(random.uniform(0, 0.01, len(tails)), format="csr")
    bounds = {"row_lower": b, "row_upper": b, "lower": -limits, "upper": limits}
    return sf.QuadraticProgram(losses, costs, A, **bounds)


def basis_pursuit(
    rows: int = 200, columns: int = 512, nonzeros: int = 16, seed: int = 0
) -> SparseRecovery:
    """Gaussian measurements of a sparse Gaussian signal."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows, columns)) / np.sqrt(rows)
    solution = np.zeros(columns)
    solution[random.choice(columns, nonzeros, replace=False)] = random.normal(size=nonzeros)
    return SparseRecovery(A, A @ solution, solution)


def polytope(faces: int = 200, dimension: int = 100, seed: int = 0) -> tuple[Array, Array]:
    """A and b of A z ≤ b. The normals are centred before scaling, which makes it bounded."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(faces, dimension))
    A -= A.mean(axis=0)
    return A / np.linalg.norm(A, axis=1, keepdims=True), random.uniform(1, 2, faces)


def chebyshev_center(faces: int = 200, dimension: int = 100, seed: int = 0) -> sf.LinearProgram:
    """The largest ball inside `polytope`."""
    return sf.models.chebyshev_center(*polytope(faces, dimension, seed))


def sparse_lp(nonzeros: int = 10_000_000, seed: int = 0) -> tuple[sf.LinearProgram, float]:
    """An LP with a planted optimum, and its value.

    Each column has ten entries in random rows, so any ordering fills the factor almost wholly.
    Half of the rows are equalities.
    """
    random = np.random.default_rng(seed)
    columns = nonzeros // 10
    rows = columns // 2
    entries = random.normal(size=10 * columns), random.integers(rows, size=10 * columns, dtype="i4")
    starts = np.arange(0, 10 * columns + 1, 10, dtype="i4")
    A = scipy.sparse.csc_array((*entries, starts), shape=(rows, columns))
    positive, equal = random.random(columns) < 0.375, np.arange(rows) % 2 == 0
    tight = equal | (random.random(rows) < 0.5)
    x = random.random(columns) * positive
    y = np.where(equal, random.normal(size=rows), random.random(rows)) * tight
    c, z = A.T @ y + random.random(columns) * ~positive, A @ x
    row_lower, row_upper = z - random.random(rows) * ~tight, np.where(equal, np.asarray(z), np.inf)
    return sf.LinearProgram(c, A, row_lower=row_lower, row_upper=row_upper, lower=0), float(c @ x)
