"""Second-order cone programs built round complementary x and s, and how they are judged."""

from typing import Any

import numpy as np
import scipy.sparse

import sigflow as sf
from benchmarks.campaign.planting import margin, matrix, numbers, positives, stored
from benchmarks.harness import Answer, Case, Settings, Verdict
from benchmarks.harness.rule import judge as judge_by
from benchmarks.harness.solvers import Solve, clarabel_on
from sigflow._inputs import Array


def case(family: str, random: np.random.Generator) -> Case:
    sizes = random.integers(1, 7, random.integers(1, 8)).tolist()
    x, s = np.hstack([_complementary(family, random, size) for size in sizes])
    A = matrix(family, random, len(x))
    status = {"unbounded": "unbounded", "barely infeasible": "infeasible"}.get(family, "optimal")
    if family == "unbounded":
        ray = np.concatenate([_in_cone(random, size, random.choice([0, 1])) for size in sizes])
        A -= np.outer(A @ ray, ray) / (ray @ ray)
        x += np.concatenate([_in_cone(random, size, 1) for size in sizes])
        s -= ray * (s @ ray + random.choice([1.0, 0.1])) / (ray @ ray)
    y, b = numbers(random, len(A)), A @ x
    c = A.T @ y + s
    objective = float(c @ x)
    if family.startswith("barely"):
        scale = abs(y) @ (1 + abs(b)) + abs(s) @ (1 + abs(x)) + 1 + abs(objective)
        A = np.block([[A, np.zeros((len(A), 1))], [c, 1.0]])
        b, c = np.append(b, objective + margin(family, random, scale)), np.append(c, 0.0)
        sizes.append(1)
    if family == "badly scaled":
        decades = random.choice([2, 4, 6])
        by_row = 10 ** random.uniform(-decades, decades, len(A))
        by_column = np.repeat(10 ** random.uniform(-decades, decades, len(sizes)), sizes)
        A, b, c = by_row[:, np.newaxis] * A * by_column, by_row * b, by_column * c
    kinds = sf.nonlinearities
    cones = [
        kinds.SecondOrderCone(size) if size > 1 else kinds.NonnegativeCone(1) for size in sizes
    ]
    return Case(family, sf.ConeProgram(c, stored(random, A), b, cones), status, objective)


def _in_cone(random: np.random.Generator, size: int, depth: float) -> Array:
    """A point that is not the apex. At a depth of zero it is on the surface, if there is one."""
    tail = positives(random, size - 1) * random.choice([-1, 1], size - 1)
    return np.append(np.linalg.norm(tail) + depth + (size == 1), tail)


def _complementary(family: str, random: np.random.Generator, size: int) -> Array:
    """Two points of a cone whose product is zero."""
    if size > 1 and random.random() < 0.5:
        x = _in_cone(random, size, 0)
        pair = np.array([x, positives(random, 1) * np.append(x[0], -x[1:])])
    else:
        pair = random.permutation([_in_cone(random, size, 1), np.zeros(size)])
    kept = random.random((2, 1)) < (0.6 if family == "degenerate" else 1)
    return np.asarray(pair * kept)


def judge(case: Case, answer: Answer, settings: Settings) -> Verdict:
    return judge_by(case, answer, settings, _violation_at)


def _violation_at(problem: Any, x: Array) -> float:
    parts = np.split(x, np.cumsum([cone.size for cone in problem.cones])[:-1])
    outside = max(float(np.linalg.norm(part[1:]) - part[0]) for part in parts)
    rows = np.abs(problem.A @ x - problem.b).max() / (1 + np.abs(problem.b).max())
    return float(max(rows, outside / (1 + np.abs(x).max())))


def clarabel(problem: Any, settings: Settings) -> Solve:
    from clarabel import NonnegativeConeT, SecondOrderConeT, ZeroConeT

    rows, columns = problem.shape
    blocks = [scipy.sparse.csr_array(problem.A), -scipy.sparse.eye_array(columns)]
    sizes = [cone.size for cone in problem.cones]
    cones = [SecondOrderConeT(size) if size > 1 else NonnegativeConeT(1) for size in sizes]
    A, b = scipy.sparse.vstack(blocks, format="csc"), np.append(problem.b, np.zeros(columns))
    return clarabel_on(problem, A, b, [ZeroConeT(rows), *cones], settings)
