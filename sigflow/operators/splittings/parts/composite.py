"""What the splittings of a composite problem share: parts, steps, scratch space and drift."""

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError
from sigflow._jit import Matrix, Vector
from sigflow.nonlinearities.losses import Quadratic
from sigflow.nonlinearities.smooth import Smooth
from sigflow.operators.base import Estimate
from sigflow.operators.coordinates import CoordinateOperator, Plan
from sigflow.operators.splittings.parts.oracles import BlockGradient, BlockProx
from sigflow.operators.splittings.parts.steps import gradient_steps, has_sparse_samples
from sigflow.problems.base import Assessment
from sigflow.problems.composite import Composite

_CROWDING = 0.05  # the share of the samples that a block of sparse columns touches
_LEAST_BLOCKS = 256
_WORTH_THREADS = 200_000  # entries that an epoch reads
_WORK_BETWEEN_CHECKS = 1_000_000


class CompositeSplitting(CoordinateOperator):
    """An iteration on f + g + h. A subclass gives `compute`, and `solution` if it is not x."""

    gradient: BlockGradient
    penalty: BlockProx
    steps: Vector
    points: Matrix  # with the next, one row of scratch for each worker
    images: Matrix

    def __init__(self, problem: Composite, size: int | None = None) -> None:
        self.problem = problem
        self._previous: tuple[Vector, Vector] | None = None
        self.gradient = BlockGradient(problem.smooth)
        self.penalty = BlockProx(problem.penalty, problem.A.shape[1])
        self.state = np.zeros(problem.shape[1] if size is None else size)
        self.steps = np.ones(len(self.state))
        self.points, self.images = np.zeros((2, 1, len(self.state)))
        self._work = len(self.state) + problem.A.size + entry_count(problem.smooth)

    def choose_steps(self, plan: Plan) -> None:
        """Set `steps` from the data: unless overridden, to 1/L for each block."""
        self.steps = gradient_steps(self.problem.smooth, plan, diagonal=self.penalty.separable)

    def solution(self) -> tuple[Vector, Vector]:
        """x, and the multipliers of A's rows."""
        return self.state.copy(), np.zeros(0)

    def prepare(self, plan: Plan) -> None:
        self.gradient.prepare(plan)
        self.points, self.images = np.zeros((2, plan.workers, len(self.state)))
        self.choose_steps(plan)

    def refresh(self) -> None:
        self.gradient.refresh(self.state[: self.problem.shape[1]])

    def estimate(self) -> Estimate:
        x, y = self._latest = self.solution()
        if self._previous is None:
            return Estimate(x, y)
        return Estimate(x, y, [x - self._previous[0]], [y - self._previous[1]])

    def adapt(self, assessment: Assessment) -> None:
        self._previous = self._latest

    def iterations_to_check(self) -> int:
        return int(np.clip(_WORK_BETWEEN_CHECKS / max(self._work, 1), 20, 50))

    def gains_from_threads(self) -> bool:
        return bool(self._work >= _WORTH_THREADS)

    def light_share(self) -> int:
        """A block size at which blocks are cheap to schedule, yet their columns seldom meet."""
        smooth = self.problem.smooth
        if not has_sparse_samples(smooth):
            return 1
        samples, column = smooth.columns.columns, entry_count(smooth) / max(smooth.size, 1)
        return int(
            np.clip(_CROWDING * samples / max(column, 1), 1, 1 + smooth.size // _LEAST_BLOCKS)
        )

    def equal_share(self, workers: int) -> int:
        """The block size that gives each worker one block."""
        return max(1, -(-len(self.state) // workers))


def entry_count(smooth: Smooth) -> int:
    """The stored entries that one gradient reads."""
    return int((smooth.Q if isinstance(smooth, Quadratic) else smooth.columns).array.size)


def is_constant(smooth: Smooth) -> bool:
    return isinstance(smooth, Quadratic) and not (
        smooth.c.any() or smooth.coordinate_lipschitz().any()
    )


def is_identity(A: AnyMatrix) -> bool:
    rows, columns = A.shape
    nonzeros = A.nnz if scipy.sparse.issparse(A) else np.count_nonzero(A)
    return bool(rows == columns == nonzeros and (A.diagonal() == 1).all())


def refuse_outer(method: str, problem: Composite) -> None:
    if problem.A.shape[0]:
        part = "A x = b" if problem.b is not None else f"outer ({problem.outer.label})"
        others = "three-operator, pds" if is_identity(problem.A) else "pds"
        raise InputError(f"{method} cannot take {part}; use {others} or graph")
