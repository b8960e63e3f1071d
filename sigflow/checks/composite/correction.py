"""The Newton step that moves some of a dual point's slopes for g by given amounts.

With K for the rows of M and A, and W for how readily each row's slope may move, the step d solves
(Kᵀ W K + Q) d = miss on the pinned entries. The rows' slopes move by W K d, and w by d. A poor step
can only spoil the bound, which is measured afresh.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Integers, Vector
from sigflow.checks.composite.objective import Objective, Point
from sigflow.checks.composite.terms import Term
from sigflow.linalg.maps import DenseMatrix, LinearMap, SparseMatrix, stack_rows
from sigflow.linalg.normal_equations import factored_solve, iterative_solve
from sigflow.nonlinearities.conjugates import ratio
from sigflow.nonlinearities.differentiable import Differentiable
from sigflow.nonlinearities.losses import Quadratic
from sigflow.nonlinearities.sets import HalfSpace, Hyperplane

_STEPS = (100, 1000)  # the least and the most that conjugate gradients may take
_WORK = 5e8  # visits to a stored entry, which sets the steps between those
_STEP_OVERHEAD = 1e5
_BLAS_SPEED = 20
_GIVE = 1e4  # of a slope that costs nothing to move, beside the curvature of f


class Rows(NamedTuple):
    """A function of K x, at a point: the loss of the samples, or h."""

    term: Term
    matrix: LinearMap
    is_transposed: bool  # whether `matrix` is Kᵀ
    z: Vector
    slopes: Vector

    def times(self, x: Vector) -> Vector:
        return (self.matrix.transposed_times if self.is_transposed else self.matrix.times)(x)

    def transposed_times(self, u: Vector) -> Vector:
        return (self.matrix.times if self.is_transposed else self.matrix.transposed_times)(u)

    @property
    def is_stored(self) -> bool:
        return isinstance(self.matrix, DenseMatrix | SparseMatrix)

    def columns(self, entries: Integers) -> Any:
        matrix: Any = self.matrix
        return matrix.array[entries].T if self.is_transposed else matrix.part(None, entries)


class Correction:
    """Steps from the dual points of one primal point."""

    def __init__(self, objective: Objective, point: Point, rows: list[Rows]) -> None:
        self._objective, self._rows = objective, rows
        self._Q = objective.f.Q if isinstance(objective.f, Quadratic) else None
        size = point.size or 1.0
        self._stiffness = objective.g.stiffness(point.x, objective.curvatures, size)
        self._roots = [self._root_weights(each) for each in rows]  # R, where W = Rᵀ R
        self._own_root = self._own_root_weights()

    def freeze(self, index: int, moved: Flags) -> None:
        """Keep these slopes of `rows[index]` where they are from now on."""
        if moved.any() and self._rows[index].term.function.separable:
            self._roots[index] = self._roots[index] @ _diagonal(~moved)

    def step(
        self, pinned: Flags, miss: Vector, accuracy: Vector
    ) -> tuple[Vector, list[Vector]] | None:
        """The moves of w and of each set of rows' slopes, or None if there is no finding them."""
        entries, move = np.flatnonzero(pinned), np.zeros(len(pinned))
        solve = self._stored if all(each.is_stored for each in self._rows) else self._matrix_free
        if not np.isfinite(miss[entries]).all():
            return None
        move[entries], images = solve(entries, miss[entries], accuracy[entries])
        changes = [root.T @ image for root, image in zip(self._roots, images, strict=True)]
        return (move, changes) if np.isfinite(move).all() else None

    def _stored(
        self, entries: Integers, miss: Vector, accuracy: Vector
    ) -> tuple[Vector, list[Vector]]:
        blocks = [
            R @ rows.columns(entries) for R, rows in zip(self._roots, self._rows, strict=True)
        ]
        B: Any = stack_rows(*blocks, self._own_root[:, entries])
        C: Any = None if self._Q is None else self._Q.part(entries, entries)
        if C is not None and not C.diagonal().any():
            C = None
        scales = ratio(1.0, np.sqrt((B * B).sum(axis=0) + (0.0 if C is None else C.diagonal())))
        B = _scaled(B, scales)
        C = None if C is None else _scaled(_scaled(C, scales).T, scales)

        def times(d: Vector) -> Any:
            return B.T @ (B @ d) + (0.0 if C is None else C @ d)

        size, product = len(entries), 2 * B.size + (0 if C is None else C.size) + _STEP_OVERHEAD
        factoring = size * (B.size + size**2 / 3) / _BLAS_SPEED
        steps = int(min(factoring / product, np.clip(_WORK / product, *_STEPS)))
        d, is_solved = np.zeros(size), False
        if steps > 10:
            goal = float(np.median(scales * accuracy))
            d, is_solved = iterative_solve(times, scales * miss, goal, steps)
        d, image = (None if is_solved else factored_solve(B, C, scales * miss)) or (d, B @ d)
        return scales * d, np.split(image, np.cumsum([R.shape[0] for R in self._roots], dtype=int))[
            :-1
        ]

    def _matrix_free(
        self, entries: Integers, miss: Vector, accuracy: Vector
    ) -> tuple[Vector, list[Vector]]:
        whole, pairs = (
            np.zeros(len(self._stiffness)),
            list(zip(self._roots, self._rows, strict=True)),
        )

        def times(d: Vector) -> Vector:
            whole[entries] = d
            out: Vector = self._own_root.T @ (self._own_root @ whole)
            for root, rows in pairs:
                out += rows.transposed_times(root.T @ (root @ rows.times(whole)))
            return (out if self._Q is None else out + self._Q.times(whole))[entries]

        whole[entries] = iterative_solve(times, miss, float(np.median(accuracy)), 3 * _STEPS[0])[0]
        return whole[entries], [root @ rows.times(whole) for root, rows in pairs]

    def _root_weights(self, rows: Rows) -> Any:
        """A slope moves with the curvature of a smooth function, and freely at a kink or bound."""
        blocks = []
        for term, run in rows.term.parts:
            function, z, weights = term.function, rows.z[run], np.empty(term.size)
            if isinstance(function, Differentiable):
                function._fill_curvatures(z, weights)
                blocks.append(_diagonal(np.sqrt(weights)))
                continue
            weights = _GIVE * ratio(1.0, self._compliances(rows)[run])
            if isinstance(function, Hyperplane | HalfSpace):
                is_binding = isinstance(function, Hyperplane) or rows.slopes[run].any()
                blocks.append(is_binding * _along(function.normal, weights))
                continue
            if (simple := term.simple) is not None:
                steps = ratio(_GIVE, weights) + (weights == 0)
                is_free = simple.is_free(term.prox(z + steps * rows.slopes[run], steps))
                weights = np.where(is_free, simple.l2, weights)
            blocks.append(_diagonal(np.sqrt(weights)))
        return _side_by_side(blocks)

    def _compliances(self, rows: Rows) -> Vector:
        """For each row a, about Σ aⱼ² / stiffnessⱼ."""
        if rows.is_stored:
            scales = np.append(self._stiffness**-0.5, np.ones(len(rows.z)))
            matrix: Any = rows.matrix
            norms: Vector = matrix.scaled_norms(scales, squares=True)[len(self._stiffness) :]
            return norms
        trial = np.random.default_rng(0).standard_normal(len(self._stiffness))
        return np.full(len(rows.z), np.mean(rows.times(trial * self._stiffness**-0.5) ** 2))

    def _own_root_weights(self) -> Any:
        """The same for g, whose own slope may move if it is curved or is a plane."""
        blocks = []
        for term, run in self._objective.g.parts:
            if isinstance(term.function, Hyperplane | HalfSpace):
                blocks.append(_along(term.function.normal, self._stiffness[run]))
            else:
                curvatures = np.zeros(term.size) if term.simple is None else term.simple.l2
                blocks.append(_diagonal(np.sqrt(curvatures))[np.flatnonzero(curvatures)])
        return _side_by_side(blocks)


def _diagonal(values: Any) -> Any:
    return scipy.sparse.diags_array(values, format="csr", dtype=float)


def _side_by_side(blocks: list[Any]) -> Any:
    return blocks[0] if len(blocks) == 1 else scipy.sparse.block_diag(blocks, format="csr")


def _along(normal: Vector, weights: Vector) -> Any:
    """One row, by which a slope moves only along the normal."""
    return scipy.sparse.csr_array([normal / np.sqrt(normal**2 @ ratio(1.0, weights) or 1.0)])


def _scaled(matrix: Any, scales: Vector) -> Any:
    return matrix * scales if isinstance(matrix, np.ndarray) else matrix @ _diagonal(scales)
