"""Primal-dual block coordinate updates, and their one-block case."""

from dataclasses import dataclass
from typing import Literal

from sigflow._inputs import as_number
from sigflow.operators.block_updates.operator import BlockUpdates
from sigflow.operators.block_updates.program import affine_program
from sigflow.problems.base import Problem
from sigflow.runtime.base import Lockstep, Runtime
from sigflow.runtime.options import Schedule
from sigflow.solving.methods.base import Method, Resources

__all__ = ["BCU", "LALM"]

_THREADED_BLOCK = 50  # coordinates, enough to repay handing a block from thread to thread
_BLOCKS_PER_WORKER = 20


@dataclass(frozen=True, kw_only=True)
class _AugmentedLagrangian(Method):
    beta: float | None = None
    average: bool = False

    def __post_init__(self) -> None:
        if self.beta is not None:
            as_number("beta", self.beta, above=0)

    def _operator(self, problem: Problem, block_size: int, seed: int) -> BlockUpdates:
        return BlockUpdates(affine_program(problem), block_size, self.beta, self.average, seed)


class LALM(_AugmentedLagrangian):
    """`"lalm"`: the linearised augmented Lagrangian method, which is `BCU` with one block.

    >>> import sigflow as sf
    >>> pursuit = sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])
    >>> sf.solve(pursuit, sf.methods.LALM(beta=1)).x.round(4) + 0.0
    array([0., 1., 0.])
    """

    name = "lalm"

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        return Lockstep(self._operator(problem, 1 + sum(problem.shape), resources.seed))


@dataclass(frozen=True, kw_only=True)
class BCU(_AugmentedLagrangian):
    """`"bcu"`: Xu's primal-dual block coordinate updates, for f(x) + Σ gᵢ(xᵢ) with A x = b.

    With m blocks and r = A x − b, it draws a block i and sets, for ηᵢ = Lᵢ + β ‖Aᵢ‖²,

        xᵢ ← prox of gᵢ/ηᵢ at xᵢ − (∇ᵢf(x̂) − Aᵢᵀ(λ − β r)) / ηᵢ,   λ ← λ − (β/m) r.

    An iteration is an epoch of m updates. Rows that are not equations are given slacks.

    Attributes:
        beta: The penalty β. If not given, rows are scaled to unit length and β adapts.
        average: Answer with the running average of x, for which the O(1/k) rate is proved.
        runtime: `"serial"`; `"threads"`, where workers send stale gradients to a master;
            `"synchronous"`, where one block for each worker moves at once, with the sum of their
            ηᵢ; `"simulated"`; or `"auto"`, which is simulated if there is staleness, else serial.
        block_size: Coordinates in a block: 1 if not given, or up to 50 on threads.
        staleness: τ. A simulated x̂ is one of the last τ + 1 iterates, drawn uniformly.

    >>> import sigflow as sf
    >>> qp = sf.models.nonnegative_qp([[2, 1], [1, 2]], [0, -1], [[1, 1]], [3])
    >>> sf.solve(qp, sf.methods.BCU(staleness=1)).x.round(3)
    array([1., 2.])
    """

    name = "bcu"

    runtime: Literal["auto", "serial", "threads", "synchronous", "simulated"] = "auto"
    block_size: int | None = None
    staleness: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        # These three are refused for the same reasons as on any other schedule.
        Schedule(runtime=self.runtime, block_size=self.block_size, staleness=self.staleness)

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        from sigflow.runtime.block_updates import runtimes

        workers, seed, size = resources.workers, resources.seed, 1
        if self.runtime in ("threads", "synchronous"):
            size = min(_THREADED_BLOCK, 1 + problem.shape[1] // (_BLOCKS_PER_WORKER * workers))
        operator = self._operator(problem, int(self.block_size or size), seed)
        if self.runtime == "threads":
            return runtimes.MasterAndWorkers(operator, workers, seed)
        if self.runtime == "synchronous":
            return runtimes.SynchronousRounds(operator, workers, seed)
        if self.runtime == "simulated" or self.staleness:
            return runtimes.SimulatedDelays(operator, int(self.staleness), seed)
        return Lockstep(operator)
