"""No increment is lost: with the refresh off, d stays equal to G′c + e."""

import contextlib

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from benchmarks import generators
from sigflow._jit import kernel
from sigflow.graph.reduction import reduce_loop
from sigflow.operators.splittings.associative_array import StoredArray
from sigflow.runtime.options import Schedule
from sigflow.runtime.schedule import schedule

ROUNDING = 1e-10
STRESS = Schedule(runtime="threads", order="random", block_size=1, relaxation=0.5, refresh=False)


class RacyArray(StoredArray):
    """All workers add into one lane, with a plain +=."""

    @kernel
    def increment(self, start, stop, change, worker):
        self.product.add(start, stop, change, 0)
        self.move(start, stop, change)

    def prepare(self, plan):
        super().prepare(plan._replace(workers=1))


def slow_loop(sparse):
    """A loop that is far from converging, so that a lost increment is far above rounding."""
    lp = generators.dense_lp(20, 40) if sparse else generators.dense_lp(100, 200)
    if sparse:
        A, b = scipy.sparse.block_diag([lp.A] * 12), np.tile(lp.row_lower, 12)
        lp = sf.LinearProgram(np.tile(lp.c, 12), A, row_lower=b, row_upper=b, lower=0)
    loop = reduce_loop(sf.synthesize(lp, p=0.5))
    if sparse:
        loop.matrix = scipy.sparse.csr_array(loop.matrix * (abs(loop.matrix) > 1e-13))
    return loop


def stress(kind, loop):
    """The drift of d in one run of 8 workers, and whether their updates overlapped."""
    array = kind(loop, plain=True)
    with contextlib.closing(schedule(array, STRESS, workers=8, seed=0)) as runtime:
        runtime.advance(1000)
    details = runtime.details()
    assert details["workers"] == 8
    assert sum(details["updates"]) == 1000 * len(array.state)
    drift = abs(array.incident() - (loop.matrix @ array.state + loop.offset)).max()
    return drift, details["largest_delay"] > 0


@pytest.mark.parametrize("sparse", [False, True], ids=["lanes", "atomics"])
def test_eight_workers_lose_nothing_and_racy_ones_are_caught(sparse):
    loop, caught, overlaps = slow_loop(sparse), 0, 0
    for _ in range(200):  # when threads overlap is up to the operating system
        drift, overlapped = stress(StoredArray, loop)
        assert drift < ROUNDING
        overlaps += overlapped
        caught += stress(RacyArray, loop)[0] > 100 * ROUNDING
        if min(caught, overlaps) >= 3:
            return
    pytest.fail("the stress never made workers collide, so it shows nothing")
