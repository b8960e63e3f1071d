"""Large second-order cone programs. Each comes with its optimal value, if that is known."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from sigflow import ConeProgram
from sigflow.nonlinearities import Cone, FreeCone, NonnegativeCone, SecondOrderCone, ZeroCone

Generated: TypeAlias = tuple[ConeProgram, float | None]


def banded_cones(count: int, seed: int = 0) -> Generated:
    """Cones of 3 to 5 entries, and equations that each join six entries of nearby cones."""
    rng = np.random.default_rng(seed)
    kinds = {size: SecondOrderCone(size) for size in (3, 4, 5)}
    cones: list[Cone] = [kinds[size] for size in rng.integers(3, 6, count).tolist()]
    columns, rows = sum(cone.size for cone in cones), np.repeat(np.arange(count), 6)
    places = (rows * columns // count + rng.integers(0, 40, len(rows))) % columns
    A = scipy.sparse.csr_array((rng.standard_normal(len(rows)), (rows, places)), (count, columns))
    return _planted(A, cones, rng)


def one_cone(size: int, seed: int = 0) -> Generated:
    """One cone under 100 equations, with two entries in each column on average."""
    rng = np.random.default_rng(seed)
    return _planted(_sparse(100, size, 0.02, rng), [SecondOrderCone(size)], rng)


def total_variation(side: int, seed: int = 0) -> Generated:
    """Minimise ‖u − image‖₁ + Σ ‖∇u‖ for a noisy disc."""
    rng, size = np.random.default_rng(seed), side * side
    across, down = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    image = ((np.hypot(across, down) < 0.6) + 0.2 * rng.standard_normal((side, side))).ravel()
    step = scipy.sparse.diags_array(
        [np.r_[-np.ones(side - 1), 0], np.ones(side - 1)], offsets=[0, 1]
    )
    line, every = scipy.sparse.eye_array(side), scipy.sparse.eye_array(size)
    slopes = scipy.sparse.kron(line, step), scipy.sparse.kron(step, line)
    blocks: list[Any] = [[None, every, None], [slopes[0], None, None], [slopes[1], None, None]]
    A = scipy.sparse.block_array([*blocks, [every, None, every], [-every, None, every]]).tocsr()
    order = np.r_[np.arange(3 * size).reshape(3, size).T.ravel(), 3 * size : 5 * size]
    b, c = np.r_[np.zeros(3 * size), image, -image], np.repeat([0, 1, 1], size)
    row_cones = [SecondOrderCone(3)] * size + [NonnegativeCone(2 * size)]
    return ConeProgram(c, A[order], b, row_cones=row_cones), None


def group_lasso(groups: int, seed: int = 0) -> Generated:
    """Minimise the summed lengths of groups of four, subject to half as many dense equations."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((groups // 2, groups, 5)) * [0, 1, 1, 1, 1]
    x = rng.standard_normal((groups, 5)) * (rng.random((groups, 1)) < 0.1)
    A = A.reshape(groups // 2, -1)
    c = np.tile([1, 0, 0, 0, 0], groups)
    return ConeProgram(c, A, A @ x.ravel(), [SecondOrderCone(5)] * groups), None


def steiner_chain(links: int, seed: int = 0) -> Generated:
    """Place a chain of junctions in the plane, each tied to a site, with the least total length."""
    rng, count = np.random.default_rng(seed), (links + 1) // 2
    sites = np.cumsum(rng.standard_normal((count, 2)), axis=0) / np.sqrt(count)
    every = scipy.sparse.eye_array(count, format="csr")
    edges = scipy.sparse.vstack([every, every[1:] - every[:-1]])
    total = edges.shape[0]
    lengths = scipy.sparse.kron(scipy.sparse.eye_array(total), np.eye(3, 1))
    A = scipy.sparse.hstack([lengths, scipy.sparse.kron(edges, np.eye(3, 2, k=-1))])
    b = np.zeros((total, 3))
    b[:count, 1:] = sites
    c = np.repeat([1, 0], [total, 2 * count])
    return ConeProgram(c, A, b.ravel(), row_cones=[SecondOrderCone(3)] * total), None


def tall_least_squares(size: int, seed: int = 0) -> Generated:
    """Minimise ‖F x − g‖ over x ≥ 0, for a sparse F with 200 columns."""
    rng = np.random.default_rng(seed)
    F = _sparse(size - 1, 200, 0.015, rng)
    g = F @ rng.standard_normal(200) + rng.standard_normal(size - 1)
    A = scipy.sparse.block_diag([np.ones((1, 1)), F])
    cones = [FreeCone(1), NonnegativeCone(200)]
    c = np.eye(1, 201)[0]
    return ConeProgram(c, A, np.r_[0, g], cones, row_cones=[SecondOrderCone(size)]), None


def factor_portfolio(size: int, seed: int = 0) -> Generated:
    """Maximise the return of long positions, of 1 on average, under a factor model of risk."""
    rng, assets = np.random.default_rng(seed), size - 21
    risks = scipy.sparse.diags_array(rng.uniform(0.5, 1.5, assets))
    parts = [np.ones((1, assets)), np.zeros((1, assets)), _sparse(20, assets, 0.1, rng), risks]
    A = scipy.sparse.vstack([scipy.sparse.csr_array(part) for part in parts])
    b = np.r_[assets, -2 * np.sqrt(assets), np.zeros(size - 1)]
    row_cones = [ZeroCone(1), SecondOrderCone(size)]
    return ConeProgram(
        -rng.random(assets), A, b, [NonnegativeCone(assets)], row_cones=row_cones
    ), None


def _sparse(rows: int, columns: int, density: float, rng: np.random.Generator) -> Any:
    count = round(rows * columns * density)
    places = rng.integers(rows, size=count), rng.integers(columns, size=count)
    return scipy.sparse.csr_array((rng.standard_normal(count), places), (rows, columns))


def _planted(A: Any, cones: list[Cone], rng: np.random.Generator) -> Generated:
    """Split a random point into a solution and its reduced costs."""
    points = [rng.standard_normal(cone.size) for cone in cones]
    x = np.concatenate([cone.proximal(point) for cone, point in zip(cones, points, strict=True)])
    c = A.T @ rng.standard_normal(A.shape[0]) + x - np.concatenate(points)
    return ConeProgram(c, A, A @ x, cones), float(c @ x)
