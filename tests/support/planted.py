"""Awkward linear and quadratic programs, built around an answer that is known."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import sigflow as sf

KINDS = (
    "plain",
    "degenerate",
    "rank-deficient",
    "badly-scaled",
    "huge-bounds",
    "barely-feasible",
    "barely-infeasible",
    "infeasible",
    "doubly-infeasible",
    "unbounded",
    "scaled-infeasible",
    "scaled-unbounded",
)


class Planted(NamedTuple):
    problem: Any
    status: str
    objective: float = np.nan


@dataclass
class _Draft:
    """Ports (x, then z = A x) with their values, slopes and bounds, and P = rootᵀ root."""

    A: np.ndarray
    root: np.ndarray | None
    values: np.ndarray
    slopes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def __post_init__(self):
        size = self.A.shape[1]
        self.x = self.values[:size]
        self.c = self.slopes[:size] + self.A.T @ self.slopes[size:]
        self.value = self.c @ self.x
        if self.root is not None:
            self.c -= self.root.T @ (self.root @ self.x)
            self.value -= np.sum((self.root @ self.x) ** 2) / 2

    def rescale(self, rng):
        rows, columns = (
            10.0 ** (rng.integers(-6, 7, n) * (rng.random() < 0.7)) for n in self.A.shape
        )
        self.A, self.c = rows[:, np.newaxis] * self.A * columns, self.c * columns
        self.root = None if self.root is None else self.root * columns
        units = np.concatenate([1 / columns, rows])
        self.lower, self.upper = self.lower * units, self.upper * units

    def cut_off(self, gap, rng):
        """Add a row that asks for `gap` more than a combination of some tight bounds allows."""
        size = len(self.x)
        weights = np.sign(self.slopes) * (rng.random(len(self.slopes)) < 0.5)
        row = -(weights[:size] + self.A.T @ weights[size:])
        self.A = np.vstack([self.A, row])
        self.lower = np.append(
            self.lower, row @ self.x + gap * (1 + abs(weights) @ (1 + abs(self.values)))
        )
        self.upper = np.append(self.upper, np.inf)

    def open_a_ray(self, rng, alone):
        """Add a column that undoes a move of others, so that together they gain for ever."""
        size = len(self.c)
        move = rng.integers(-1, 2, size) * (rng.random(size) < 0.3) * (not alone)
        self.lower[:size][move < 0], self.upper[:size][move > 0] = -np.inf, np.inf
        self.A = np.column_stack([self.A, -self.A @ move])
        if self.root is not None:
            self.root = np.column_stack([self.root, -self.root @ move])
        self.c = np.append(self.c, -self.c @ move - 1)
        self.lower, self.upper = np.insert(self.lower, size, 0), np.insert(self.upper, size, np.inf)

    def problem(self, rng, sense):
        size, store = len(self.c), np.asarray if rng.random() < 0.3 else scipy.sparse.csr_array
        keywords = {
            "lower": self.lower[:size],
            "upper": self.upper[:size],
            "row_lower": self.lower[size:],
            "row_upper": self.upper[size:],
            "maximize": sense < 0,
        }
        if self.root is None:
            return sf.LinearProgram(sense * self.c, store(self.A), **keywords)
        P = store(sense * self.root.T @ self.root)
        return sf.QuadraticProgram(P, sense * self.c, store(self.A), **keywords)


def planted(kind, seed, quadratic=False):
    """A program that is tiny, small or large enough for a sparse factor; minimised or maximised."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    draft, status = _draft(kind, rng, quadratic), "optimal"
    if kind.endswith("feasible"):
        gap = {"barely-feasible": 0.0, "barely-infeasible": 1e-4}.get(kind, 0.1)
        draft.cut_off(gap, rng)
        status = "infeasible" if gap else "optimal"
    if kind.endswith("unbounded") or kind == "doubly-infeasible":
        draft.open_a_ray(rng, alone=status == "infeasible")
        status = status.replace("optimal", "unbounded")
    if "scaled" in kind:
        draft.rescale(rng)
    sense = rng.choice([1.0, -1.0])
    return Planted(draft.problem(rng, sense), status, sense * draft.value)


def _sprinkled(rng, rows, columns, density):
    """Multiples of 1/64, so that planted sums are exact."""
    entries = np.round(64 * rng.standard_normal((rows, columns))) / 64
    return entries * (rng.random((rows, columns)) < density)


def _draft(kind, rng, quadratic):
    least, most, densities = [(1, 8, [0.4, 1]), (1, 60, [0.1, 0.4, 1]), (80, 200, [0.02, 0.04])][
        rng.integers(3)
    ]
    (rows, columns), density = rng.integers(least, most, 2), rng.choice(densities)
    A = _sprinkled(rng, rows, columns, density)
    if kind == "rank-deficient":
        rank = rng.integers(1, min(rows, columns) + 1)
        A = np.round(_sprinkled(rng, rows, rank, density)) @ A[:rank]
        A[rng.integers(rows)] = A[0]
    root = (
        _sprinkled(rng, rng.integers(1, columns + 1), columns, density / 2) if quadratic else None
    )
    x = 3 * _sprinkled(rng, 1, columns, 0.8)[0]
    values, size = np.concatenate([x, A @ x]), rows + columns
    # Each port is on its floor, on its cap, fixed, or inside its bounds.
    place = rng.choice(4, size, p=rng.dirichlet([3, 2, 2, 4]))
    slopes = np.round(64 * rng.uniform(0.1, 2, size)) / 64
    slopes *= np.choose(place, [1, -1, rng.choice([1, -1], size), 0])
    if kind == "degenerate":
        slopes *= rng.random(size) < 0.5
    far = 10.0 ** rng.integers(6, 16, (2, size)) if kind == "huge-bounds" else np.inf
    room = np.where(rng.random((2, size)) < 0.5, far, np.round(rng.uniform(1, 64, (2, size))) / 8)
    lower = values - np.where((place == 0) | (place == 2), 0, room[0])
    upper = values + np.where((place == 1) | (place == 2), 0, room[1])
    return _Draft(A, root, values, slopes, lower, upper)
