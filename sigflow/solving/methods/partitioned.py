"""Partitioned graphs, on threads or on a cluster."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from sigflow._inputs import InputError, as_count, as_number
from sigflow._output import PathLike
from sigflow.problems.base import Problem
from sigflow.runtime.base import Runtime
from sigflow.solving.methods.base import Method, Resources

if TYPE_CHECKING:
    from sigflow.operators.consensus.layout import Layout
    from sigflow.runtime.cluster.pool import Pool

__all__ = ["Partitioned"]

_BLOCKS_PER_WORKER = 2  # so that a worker which joins has something to take over
_PORTS_PER_THREAD = 50_000  # of a network: with fewer, a thread would mostly wait


@dataclass(frozen=True, kw_only=True)
class Partitioned(Method):
    """One G block for each run of rows, or each group of a network's agents, joined at junctions.

    The blocks live on the workers of `cluster`, or on threads if `solve` is given none.

    Attributes:
        blocks: How many to cut the rows or the agents into; two for each worker if not given.
        synchronous: Wait for every block in each iteration. The result is then the same to the
            bit, whichever workers take part.
        staleness: The most updates that one block may have between two of any other.
        rebalance: Move blocks from slow workers to fast ones.
        checkpoint: A file to save the state in, and to resume from if it is there.
        checkpoint_seconds: The time between saves. There is one more when the solve ends.
        slowdown: For experiments: the last worker takes this many times as long.

    >>> import sigflow as sf
    >>> lp = sf.LinearProgram([3, 2], [[1, 1], [2, 1]], row_upper=[4, 6], lower=0, maximize=True)
    >>> sf.solve(lp, sf.methods.Partitioned(blocks=2)).x.round(3)
    array([2., 2.])
    """

    name: ClassVar[str] = "partitioned"

    blocks: int | None = None
    synchronous: bool = False
    staleness: int = 8
    rebalance: bool = True
    checkpoint: PathLike | None = None
    checkpoint_seconds: float = 60.0
    slowdown: float = 1.0

    def __post_init__(self) -> None:
        if self.blocks is not None:
            as_count("blocks", self.blocks, at_least=1)
        as_count("staleness", self.staleness, at_least=1)
        as_number("checkpoint_seconds", self.checkpoint_seconds, at_least=0)
        as_number("slowdown", self.slowdown, at_least=1)
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a path, not {self.checkpoint!r}")

    def prepare(self, problem: Problem, resources: Resources) -> Problem:
        from sigflow.problems.partitioned import PartitionedProblem

        if not isinstance(problem, PartitionedProblem):
            return problem
        if self.blocks not in (None, len(problem.blocks)):
            raise InputError(f"blocks is {self.blocks}, but the problem has {len(problem.blocks)}")
        with _closed_on_failure(self._pool(resources)) as pool:
            return problem.load(pool)

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        from sigflow.operators.consensus.loop import ConsensusLoop
        from sigflow.problems.row_blocks import BlockMatrix
        from sigflow.runtime.cluster.checkpoints import Checkpoints
        from sigflow.runtime.cluster.pool import Pool
        from sigflow.runtime.cluster.runtime import ClusterRuntime

        checkpoints = None
        if self.checkpoint is not None:
            checkpoints = Checkpoints(self.checkpoint, self.checkpoint_seconds)
        B = problem.async_form().B
        pool = B.store if isinstance(B, BlockMatrix) else self._pool(resources)
        assert isinstance(pool, Pool)
        with _closed_on_failure(pool):
            layout = self._layout(problem, pool, resources)
            loop = ConsensusLoop(layout, pool, None if self.synchronous else int(self.staleness))
            if checkpoints is not None and not checkpoints.resume(loop):
                checkpoints = None
        return ClusterRuntime(loop, pool, self.rebalance, checkpoints)

    def _layout(self, problem: Problem, pool: "Pool", resources: Resources) -> "Layout":
        """Cut the problem into blocks, and give the pool those that it does not have."""
        from sigflow.operators.consensus.network import NetworkLayout
        from sigflow.operators.consensus.rows import RowLayout
        from sigflow.problems.network import Network
        from sigflow.problems.partition import cut_rows, stored_matrix
        from sigflow.problems.row_blocks import BlockMatrix

        count = self.blocks or _BLOCKS_PER_WORKER * pool.worker_count()
        if isinstance(problem, Network):
            if self.blocks is None and resources.cluster is None:
                ports = len(problem.topology.senders) * problem.shape[1] + problem.shape[0]
                count = min(pool.worker_count(), 1 + ports // _PORTS_PER_THREAD)
            layout = NetworkLayout(problem, count)
            pool.add(layout.blocks)
            return layout
        form = problem.async_form()
        if not isinstance(matrix := form.B, BlockMatrix):
            matrix = stored_matrix(pool, pool.add(cut_rows(form, count)), form.quadratic)
        return RowLayout(form, matrix)

    def _pool(self, resources: Resources) -> "Pool":
        from sigflow.runtime.cluster.pool import Pool
        from sigflow.runtime.cluster.transport import Threads, Transport

        if resources.cluster is None:
            return Pool(Threads(resources.workers), self.slowdown)
        if isinstance(resources.cluster, Transport):
            return Pool(resources.cluster, self.slowdown)
        from sigflow.runtime.cluster.dask_transport import DaskTransport

        return Pool(DaskTransport(resources.cluster, resources.workers), self.slowdown)


@contextlib.contextmanager
def _closed_on_failure(pool: "Pool") -> Iterator["Pool"]:
    try:
        yield pool
    except BaseException:
        pool.close()
        raise
