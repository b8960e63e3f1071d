"""Awkward cone programs with a planted answer, and Clarabel's verdict on each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from sigflow import ConeProgram
from sigflow._jit import Matrix, Vector
from sigflow.nonlinearities import (
    Cone,
    ExponentialCone,
    FreeCone,
    NonnegativeCone,
    PowerCone,
    RotatedCone,
    SecondOrderCone,
    SemidefiniteCone,
    ZeroCone,
)
from sigflow.nonlinearities.cones.orthants import NonpositiveCone

PLANTED_STATUS = {
    "plain": "optimal",
    "quadratic": "optimal",
    "degenerate": "optimal",
    "rank-deficient": "optimal",
    "badly-scaled": "optimal",
    "barely-feasible": "optimal",
    "barely-infeasible": "infeasible",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
KINDS = tuple(PLANTED_STATUS)
_MISS = 1e-4
Draw = Callable[[np.random.Generator], list[Cone]]


@dataclass
class _Draft:
    """Data around a solution x, y, with reduced costs s and slacks w."""

    A: Matrix
    cones: list[Cone]
    row_cones: list[Cone]
    x: Vector
    s: Vector
    w: Vector
    y: Vector

    def program(self, P: Matrix | None = None) -> ConeProgram:
        c = self.A.T @ self.y + self.s - (0 if P is None else P @ self.x)
        b = self.A @ self.x - self.w
        return ConeProgram(c, self.A, b, self.cones, row_cones=self.row_cones, P=P)


def second_order_cones(rng: np.random.Generator) -> list[Cone]:
    families: list[Any] = [SecondOrderCone, RotatedCone, NonnegativeCone, FreeCone, ZeroCone]
    drawn = rng.choice(5, size=rng.integers(0, 14), p=[0.5, 0.2, 0.2, 0.05, 0.05])
    return [families[family](rng.integers(2, 12)) for family in (0, *drawn)]


def exponential_cones(rng: np.random.Generator) -> list[Cone]:
    return [ExponentialCone()] * int(rng.integers(1, 20)) + _intervals(rng)


def power_cones(rng: np.random.Generator) -> list[Cone]:
    return [*map(PowerCone, rng.uniform(0.02, 0.98, rng.integers(1, 20))), *_intervals(rng)]


def mixed_cones(rng: np.random.Generator) -> list[Cone]:
    return [*exponential_cones(rng)[-6:], *second_order_cones(rng)[:5], *power_cones(rng)[:5]]


def _intervals(rng: np.random.Generator) -> list[Cone]:
    chances = {NonnegativeCone: 0.7, FreeCone: 0.3, ZeroCone: 0.3}
    return [kind(int(rng.integers(1, 9))) for kind in chances if rng.random() < chances[kind]]


def generate(kind: str, rng: np.random.Generator) -> ConeProgram:
    """A program of up to about 100 rows and columns, whose status is `PLANTED_STATUS[kind]`."""
    return planted(kind, rng)[0]


def planted(
    kind: str, rng: np.random.Generator, draw: Draw = second_order_cones
) -> tuple[ConeProgram, float]:
    """A program on the cones that `draw` gives, and its optimal value if known, else NaN."""
    draft = _draft(rng, draw, degeneracy=0.4 if kind == "degenerate" else 0.0)
    rows, columns = draft.A.shape
    P = None
    match kind:
        case "quadratic":
            root = rng.standard_normal((rng.integers(1, columns + 1), columns))
            P = root.T @ root / columns
        case "rank-deficient":
            rank = rng.integers(1, max(2, min(rows, columns)))
            draft.A = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
            draft.A[rng.integers(rows)] = draft.A[0]
        case "badly-scaled":
            left, right = _scales(draft.row_cones, rng), _scales(draft.cones, rng)
            draft.A *= np.outer(left, right)
            draft.w, draft.y = draft.w * left, draft.y / left
            draft.x, draft.s = draft.x / right, draft.s * right
        case "barely-feasible":
            return _with_balls(draft, -_MISS, rng), np.nan
        case "barely-infeasible":
            return _with_balls(draft, _MISS, rng), np.nan
        case "infeasible":
            return _infeasible(draft, draw, rng), np.nan
        case "unbounded":
            return _unbounded(draft, draw, rng), np.nan
    program = draft.program(P)
    return program, float(program.c @ draft.x + (0 if P is None else draft.x @ P @ draft.x / 2))


def _draft(rng: np.random.Generator, draw: Draw, degeneracy: float) -> _Draft:
    """Standard form, inequality form, or cones on both sides."""
    form = rng.integers(3)
    cones, row_cones = draw(rng), draw(rng)
    if form == 0:
        row_cones = [ZeroCone(int(rng.integers(1, sum(cone.size for cone in cones) + 1)))]
    elif form == 1:
        cones = [FreeCone(int(rng.integers(1, sum(cone.size for cone in row_cones) + 1)))]
    x, s = np.hstack([_pair(cone, degeneracy, rng) for cone in cones])
    w, y = np.hstack([_pair(cone, degeneracy, rng) for cone in row_cones])
    A = rng.standard_normal((len(y), len(x))) * (rng.random((len(y), len(x))) < rng.uniform(0.1, 1))
    return _Draft(A, cones, row_cones, x, s, w, y)


def _pair(cone: Cone, degeneracy: float, rng: np.random.Generator) -> Matrix:
    """A point of the cone and an orthogonal one of its dual, by Moreau's decomposition."""
    point = rng.standard_normal(cone.size)
    point[0] *= np.sqrt(cone.size)
    inside = cone.proximal(point)
    return np.array([inside, inside - point]) * (rng.random((2, 1)) >= degeneracy)


def _scales(cones: list[Cone], rng: np.random.Generator) -> Vector:
    groups = np.concatenate([cone.groups(cone.size) for cone in cones])
    return np.repeat(10 ** rng.uniform(-4, 4, len(groups)), groups)


def _with_balls(draft: _Draft, gap: float, rng: np.random.Generator) -> ConeProgram:
    """Confine x to two unit balls that are `gap` apart beside the planted solution."""
    program, size = draft.program(), len(draft.x)
    axis = rng.standard_normal(size)
    axis *= (1 + gap / 2) / np.linalg.norm(axis)
    ball = np.vstack([np.zeros(size), np.eye(size)])
    A = np.vstack([draft.A, ball, ball])
    b = np.concatenate([program.b, [-1], draft.x + axis, [-1], draft.x - axis])
    row_cones = draft.row_cones + [SecondOrderCone(size + 1)] * 2
    return ConeProgram(rng.standard_normal(size), A, b, draft.cones, row_cones=row_cones)


def _infeasible(draft: _Draft, draw: Draw, rng: np.random.Generator) -> ConeProgram:
    """Bend A so that Aᵀy + s = 0, and move b so that bᵀy > 0."""
    if not draft.y.any():
        return _infeasible(_draft(rng, draw, 0.0), draw, rng)
    y = draft.y / (draft.y @ draft.y)
    s = draft.s + 0.1 * _interior(draft.cones)
    draft.A -= np.outer(y, draft.A.T @ draft.y + s)
    draft.A[np.abs(draft.A) < 1e-13] = 0.0
    program = draft.program()
    return program.replace(b=program.b + (1 - program.b @ draft.y) * y)


def _unbounded(draft: _Draft, draw: Draw, rng: np.random.Generator) -> ConeProgram:
    """Bend A so that a ray stays in the cones, and tilt c down it."""
    ray = np.concatenate([_pair(cone, 0.0, rng)[0] for cone in draft.cones])
    if not ray.any():
        return _unbounded(_draft(rng, draw, 0.0), draw, rng)
    dual = ray / (ray @ ray)
    draft.A += np.outer(0.1 * _interior(draft.row_cones) - draft.A @ ray, dual)
    draft.A[np.abs(draft.A) < 1e-13] = 0.0
    program = draft.program()
    return program.replace(c=program.c - (1 + program.c @ ray) * dual)


def _interior(cones: list[Cone]) -> Vector:
    return np.concatenate([cone.interior() for cone in cones])


def inequality_form(problem: ConeProgram) -> tuple[Any, Vector, list[Cone]]:
    """G, h and cones with h − G x in the cones, none of them free, nonpositive or rotated."""
    rows, columns = problem.shape
    parts: list[Any] = [problem.A, scipy.sparse.eye_array(columns)]
    stacked = scipy.sparse.vstack(parts, format="csr")
    cones, size = [*problem.row_cones, *problem.cones], rows + columns
    sizes = [cone.size for cone in cones]
    heads = (np.cumsum(sizes) - sizes)[[isinstance(cone, RotatedCone) for cone in cones]]
    diagonal, beside = np.ones(size), np.zeros(size - 1)
    diagonal[heads], diagonal[heads + 1], beside[heads] = 0.5**0.5, -(0.5**0.5), 0.5**0.5
    diagonal[np.repeat([isinstance(cone, NonpositiveCone) for cone in cones], sizes)] = -1.0
    bands: Any = [beside, diagonal, beside]
    turn = scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr")
    turn = turn[np.repeat([not isinstance(cone, FreeCone) for cone in cones], sizes)]
    turned: dict[type, Any] = {RotatedCone: SecondOrderCone, NonpositiveCone: NonnegativeCone}
    plain = [
        turned[type(cone)](cone.size) if type(cone) in turned else cone
        for cone in cones
        if not isinstance(cone, FreeCone)
    ]
    return -(turn @ stacked).tocsc(), -turn @ np.append(problem.b, np.zeros(columns)), plain


def violation(problem: ConeProgram, x: Vector) -> float:
    """By how much the worst cone is missed, over 1 + the largest right side. Plain NumPy."""
    G, h, cones = inequality_form(problem)
    slack, worst = h - G @ x, 0.0
    parts = np.split(slack, np.cumsum([cone.size for cone in cones])[:-1])
    for cone, part in zip(cones, parts, strict=True):
        if isinstance(cone, SemidefiniteCone):
            lower = np.zeros((cone.order, cone.order))
            lower[np.tril_indices(cone.order)] = part / np.sqrt(2)
            misses = -np.linalg.eigvalsh(lower + np.diag(lower.diagonal()) * (np.sqrt(2) - 1))
        elif isinstance(cone, SecondOrderCone):
            misses = np.linalg.norm(part[1:]) - part[:1]
        elif isinstance(cone, ExponentialCone | PowerCone):
            misses = np.array(_lift_into(cone, *part.tolist()))
        else:
            misses = np.abs(part) if isinstance(cone, ZeroCone) else -part
        worst = max(worst, misses.max(initial=0.0))
    return worst / (1 + float(np.abs(h).max(initial=0.0)))


def _lift_into(cone: ExponentialCone | PowerCone, x: float, y: float, z: float) -> float:
    """The least multiple of an inner direction that brings a point inside, to within 1%."""

    def is_inside(lift: float) -> bool:
        if isinstance(cone, ExponentialCone):
            a, b = y + lift, z + lift
            return min(a, b) > 0 and x - lift <= a * math.log(b / a)
        a, b = x + lift, y + lift
        return min(a, b) > 0 and abs(z) <= a**cone.alpha * b ** (1 - cone.alpha)

    lift = 1e-15
    for growth in (2.0, 1.01):
        while lift < math.inf and not is_inside(growth * lift):
            lift *= growth
    return 1.01 * lift


def clarabel_form(problem: ConeProgram) -> tuple[Any, Vector, list[Any]]:
    """`inequality_form`, with Clarabel's own cones."""
    import clarabel

    G, h, cones = inequality_form(problem)
    makers: dict[type, Callable[[Any], Any]] = {
        ZeroCone: lambda cone: clarabel.ZeroConeT(cone.size),
        NonnegativeCone: lambda cone: clarabel.NonnegativeConeT(cone.size),
        SecondOrderCone: lambda cone: clarabel.SecondOrderConeT(cone.size),
        SemidefiniteCone: lambda cone: clarabel.PSDTriangleConeT(cone.order),
        ExponentialCone: lambda cone: clarabel.ExponentialConeT(),
        PowerCone: lambda cone: clarabel.PowerConeT(cone.alpha),
    }
    return G, h, [makers[type(cone)](cone) for cone in cones]


def reference(problem: ConeProgram) -> tuple[str, float]:
    """Clarabel's status and objective. The status is "unknown" if it is not sure."""
    import clarabel

    G, h, theirs = clarabel_form(problem)
    size, sense = len(problem.c), problem.sense
    P = scipy.sparse.csc_array((size, size) if problem.P is None else sense * problem.P)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    upper = scipy.sparse.triu(P, format="csc")
    answer = clarabel.DefaultSolver(upper, sense * problem.c, G, h, theirs, settings).solve()
    return {
        "Solved": ("optimal", sense * answer.obj_val + problem.offset),
        "PrimalInfeasible": ("infeasible", sense * np.inf),
        "DualInfeasible": ("unbounded", -sense * np.inf),
    }.get(str(answer.status), ("unknown", np.nan))
