"""The minimisation of a quadratic model plus the penalty, over a working set.

Coordinate descent finds the face: which entries rest at a kink or a bound. On a face the problem
is quadratic, so two shortcuts apply. Extrapolation minimises over the span of the last few moves,
and once descent has cost as much as a factorisation would, one solves the face exactly. Either
proposal is moved back into the face, and kept only if it lowers the model.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from sigflow._jit import Flags, Integers, Matrix, Vector
from sigflow.linalg.maps import StoredMatrix, stack_rows
from sigflow.linalg.normal_equations import factored_solve
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.conjugates import ratio
from sigflow.nonlinearities.piecewise import Piecewise
from sigflow.operators.working_set.descent import Descent

_MEMORY = 5  # epochs between extrapolations
_RIDGE = 1e-11  # on a unit diagonal, for faces that are singular
_SMALL_GRAM = 1_000_000  # entries; a larger Gram matrix must be no larger than the data
# Costs are counted in visits to a stored entry, so that nothing adapts to the clock.
_VISIT_OVERHEAD = 15
_EPOCH_OVERHEAD = 30_000
_BLAS_SPEED = 20
_MOST_WORK = 1e8  # in one call, so that the controller is soon heard again


class Subproblem:
    """Changes `x`, the working set's entries, and keeps the descent's slopes in step.

    Attributes:
        work: What descent has cost.
        credit: The work, here and before, that no factorisation has yet matched.
    """

    def __init__(
        self,
        descent: Descent,
        columns: StoredMatrix,
        entries: Integers,
        curvatures: Vector,
        penalty: Piecewise,
        x: Vector,
        credit: float,
    ) -> None:
        self._descent, self._matrix, self._entries = descent, columns.array, entries
        self._curvatures, self._penalty = curvatures, penalty
        self.x, self.credit, self.epochs, self.work = x, credit, 0, 0.0
        if isinstance(self._matrix, np.ndarray):
            self._lengths = np.full(len(entries), columns.columns)
        else:
            self._lengths = self._matrix.indptr[entries + 1] - self._matrix.indptr[entries]

    def solve(self, goal: float) -> bool:
        """Descend until an epoch's Σ curvature · change² meets the goal. False if cut short."""
        descent, order = self._descent, np.arange(len(self.x))
        cost = float(self._lengths.sum()) + _VISIT_OVERHEAD * len(order) + _EPOCH_OVERHEAD
        points, slopes = (np.empty((_MEMORY + 2, len(each))) for each in (self.x, descent.slopes))
        points[0], slopes[0] = self.x, descent.slopes
        for _ in range(int(np.clip(_MOST_WORK / (_MEMORY * cost), 1, 40))):
            for epoch in range(1, _MEMORY + 1):
                points[epoch], slopes[epoch] = self.x, descent.slopes
                descent.shuffle(order)  # a fixed order crawls when the columns are alike
                progress = descent.epoch(self._entries, order, self._curvatures, self.x)
                self.epochs += 1
                self.work += cost
                self.credit += cost
                if not progress > goal:
                    self._solve_face()
                    return True
            points[-1], slopes[-1] = self.x, descent.slopes
            if not self._solve_face():
                self._extrapolate(np.diff(points, axis=0), np.diff(slopes, axis=0))
            points[0], slopes[0] = points[1], slopes[1]  # the whole last round is a move too
        return False

    def _free(self) -> Flags:
        return self._penalty.is_free(self.x)

    def _penalty_slopes(self) -> Vector:
        penalty = self._penalty
        return penalty.l1 * np.sign(self.x) + penalty.l2 * self.x + penalty.cost

    def _extrapolate(self, moves: Matrix, slope_moves: Matrix) -> None:
        descent = self._descent
        if descent.is_gram:
            hessian = moves @ slope_moves[:, self._entries].T
            gradient = moves @ descent.slopes[self._entries]
        else:
            images = (
                slope_moves * ratio(1.0, descent.weights) if descent.is_weighted else slope_moves
            )
            hessian, gradient = images @ slope_moves.T, images @ descent.slopes
        hessian += (moves * self._penalty.l2) @ moves.T
        factors = _newton_step(hessian, gradient + moves @ self._penalty_slopes())
        if factors is not None:
            self._advance(np.where(self._free(), factors @ moves, 0.0), tries=2)

    def _solve_face(self) -> bool:
        """Take Newton steps on the face while the credit lasts. True if one was taken."""
        moved = False
        while len(free := np.flatnonzero(self._free())):
            if (cost := self._face_cost(free)) > self.credit:
                break
            self.credit -= cost
            gradient, direction = np.empty(len(free)), np.zeros(len(self.x))
            self._descent.fill_slopes(self._entries[free], gradient)
            if (step := self._face_step(free, gradient + self._penalty_slopes()[free])) is None:
                break
            direction[free] = step
            # Where kinks are slight, passing through them beats stopping at each in turn.
            leap = np.clip(self.x + direction, self._penalty.lower, self._penalty.upper)
            if not (self._accept(leap) or self._advance(direction, tries=6)):
                break
            moved = True
            if self._free().sum() == len(free):
                break
        return moved

    def _face_step(self, free: Integers, gradient: Vector) -> Vector | None:
        hessian = self._face_hessian(free)
        scales = ratio(1.0, np.sqrt(np.maximum(hessian.diagonal(), 0.0)))
        step, penalty = _newton_step(hessian, gradient), self._penalty.take(free)
        if self._descent.is_gram or penalty.l1.any() or penalty.cost.any():
            return step
        if (
            step is not None
            and _RIDGE * largest(ratio(step, scales)) < largest(scales * gradient) / 2
        ):
            return step
        # The ridge set the step, so columns are nearly dependent: only they tell how, not the Gram.
        ridge = scipy.sparse.diags_array(np.sqrt(penalty.l2), format="csr")[penalty.l2 > 0]
        block = stack_rows(self._weighted_columns(free).T, ridge) @ scipy.sparse.diags_array(scales)
        solved = factored_solve(block, None, -scales * gradient)
        return step if solved is None else scales * solved[0]

    def _face_cost(self, free: Integers) -> float:
        size, entries = len(free), float(self._lengths[free].sum())
        if size**2 > max(_SMALL_GRAM, self._matrix.size // 2):
            return np.inf
        if self._descent.is_gram:
            forming = entries
        elif isinstance(self._matrix, np.ndarray):
            forming = entries * (2 + size / _BLAS_SPEED)
        else:
            forming = entries * (10 + 5 * entries / max(self._matrix.shape[1], 1))
        return forming + size**3 / (3 * _BLAS_SPEED) + 10 * size**2 + 4 * _EPOCH_OVERHEAD

    def _face_hessian(self, free: Integers) -> Matrix:
        if self._descent.is_gram:
            entries = self._entries[free]
            hessian = self._matrix[entries][:, entries]
        else:
            block = self._weighted_columns(free)
            hessian = block @ block.T
        dense: Matrix = hessian if isinstance(hessian, np.ndarray) else hessian.toarray()
        dense[np.diag_indices(len(free))] += self._penalty.l2[free]
        return dense

    def _weighted_columns(self, free: Integers) -> Any:
        block, roots = self._matrix[self._entries[free]], np.sqrt(self._descent.weights)
        if isinstance(block, np.ndarray):
            block *= roots
        else:
            block.data *= roots[block.indices]
        return block

    def _advance(self, direction: Vector, tries: int) -> bool:
        """Move along the direction, bent to stay in the face, if that lowers the model."""
        penalty, x = self._penalty, self.x
        has_kink = penalty.l1 > 0
        lower = np.where(has_kink & (x > 0), np.maximum(penalty.lower, 0.0), penalty.lower)
        upper = np.where(has_kink & (x < 0), np.minimum(penalty.upper, 0.0), penalty.upper)
        moving = direction != 0
        room = (np.where(direction > 0, upper, lower) - x)[moving] / direction[moving]
        straight = (1 + 1e-12) * float(room.min(initial=np.inf))  # a hair more, to reach the edge
        lengths = [length for length in 0.25 ** np.arange(tries - 1) if length > straight]
        return any(
            self._accept(np.clip(x + length * direction, lower, upper))
            for length in [*lengths, min(straight, 1.0)]
        )

    def _accept(self, point: Vector) -> bool:
        descent, move = self._descent, point - self.x
        image = np.zeros(len(descent.slopes))
        descent.add_columns(self._entries, move, image)
        slope_move = image * descent.weights
        midway = descent.slopes + slope_move / 2
        rise = move @ midway[self._entries] if descent.is_gram else image @ midway
        if not rise + self._penalty.rise(self.x, point) < 0:
            return False
        self.x[:] = point
        descent.slopes[:] += slope_move
        return True


def _newton_step(hessian: Matrix, gradient: Vector) -> Vector | None:
    """−hessian⁻¹ gradient, or None if rounding has spoilt the matrix, which is overwritten."""
    scales = ratio(1.0, np.sqrt(np.maximum(hessian.diagonal(), 0.0)))
    hessian *= scales
    hessian *= scales[:, np.newaxis]
    np.fill_diagonal(hessian, 1 + _RIDGE)
    _, solution, failed = scipy.linalg.lapack.dposv(hessian.T, scales * gradient, overwrite_a=True)
    return None if failed or not np.isfinite(solution).all() else -scales * solution
