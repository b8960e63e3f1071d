"""Schedules and faults, on imagined workers whose replies come in a reproducible order."""

import itertools
from collections import Counter

import numpy as np
import pytest

import sigflow as sf
from sigflow.operators.consensus.loop import ConsensusLoop
from sigflow.runtime.cluster import pool, runtime
from sigflow.runtime.cluster.host import Host
from sigflow.runtime.cluster.placement import Placement
from sigflow.runtime.cluster.transport import Simulated
from tests.support import composites
from tests.support.partitioned import in_blocks, simulated, tall_lp

LP, SOLUTION = tall_lp()


@pytest.fixture
def applied(monkeypatch):
    """Each block and projection, in the order in which they are applied."""
    seen, absorb = [], ConsensusLoop.absorb

    def record(self, block, r, u, *rest):
        seen.append((block, u))
        absorb(self, block, r, u, *rest)

    monkeypatch.setattr(ConsensusLoop, "absorb", record)
    return seen


class Failing(Simulated):
    """Loses a worker as it takes a given message, whose reply turns up after all, and twice."""

    def __init__(self, count, fatal):
        super().__init__(count)
        self._fatal, self._sent, self._silence, self.late = fatal, 0, False, []

    def send(self, worker, message):
        reply = super().send(worker, message)
        self._sent += 1
        if self._sent == self._fatal:
            del self.hosts[worker]
            self.late, self._silence = [reply], True
        return reply

    def first(self, replies, seconds):
        if self._silence:
            self._silence = False
            return []
        return 2 * [*super().first(replies, seconds), *self.late] if replies else []


@pytest.mark.parametrize("synchronous", [True, False])
@pytest.mark.parametrize("fatal", [1, 8, 150, 151])
def test_a_lost_worker_costs_no_accuracy_and_no_result_counts_twice(applied, fatal, synchronous):
    transport = Failing(3, fatal)
    result = simulated(in_blocks(LP, 6), transport, synchronous=synchronous)
    assert result.x == pytest.approx(SOLUTION, abs=1e-4)
    assert result.details["lost_workers"] == 1
    identities = {id(u) for _, u in applied}
    assert len(identities) == len(applied)
    assert not identities & {id(answer.value) for answer in transport.late[0].result()}


def test_a_synchronous_run_is_the_same_to_the_bit_after_a_loss():
    results = [simulated(LP, each, blocks=6, synchronous=True) for each in (Failing(3, 150), None)]
    assert np.array_equal(results[0].x, results[1].x)


@pytest.mark.parametrize("staleness", [1, 3])
def test_staleness_is_bounded_and_reached(applied, staleness):
    simulated(LP, blocks=4, staleness=staleness, slowdown=10, rebalance=False, max_iterations=100)
    order = [block for block, _ in applied]
    leads = [
        max(Counter(order[before + 1 : after]).values(), default=0)
        for block in range(4)
        for before, after in itertools.pairwise(np.flatnonzero(np.array(order) == block))
    ]
    assert max(leads) == staleness


def test_a_straggler_holds_up_the_synchronous_run_most():
    A, b, _ = composites.samples(400, 10)

    def seconds(**options):
        result = simulated(sf.models.lasso(A, b, 5.0), blocks=8, slowdown=4, **options)
        assert result.status == "optimal"
        return result.details["simulated_seconds"]

    synchronous = seconds(synchronous=True, rebalance=False)
    assert seconds(rebalance=False) < 0.8 * synchronous
    assert seconds(synchronous=True) < 0.8 * synchronous


def test_a_new_worker_takes_over_blocks_and_the_old_one_frees_them():
    transport = Simulated(1)

    def grow(progress):
        if progress.iterations == 40:
            transport.hosts["newcomer"] = Host()

    result = simulated(LP, transport, blocks=4, callback=grow)
    assert result.x == pytest.approx(SOLUTION, abs=1e-4)
    assert [len(host._blocks) for host in transport.hosts.values()] == [2, 2]


def test_no_block_moves_to_a_worker_without_the_memory():
    placement = Placement()
    placement.sizes = [100] * 6
    placement.admit("large", 10_000)
    placement.place_orphans()
    placement.admit("small", 300)
    assert len(placement.even_out(by_speed=False)) == 1


def test_an_unstable_relaxation_falls_back_to_synchronous_iterations(monkeypatch):
    monkeypatch.setattr(runtime, "_RELAXATION", 1.3)
    result = simulated(LP, Simulated(4), blocks=4)
    assert result.status == "optimal"
    assert result.details["synchronous_iterations"] > 0


def test_a_block_that_changes_when_it_is_loaded_again_is_refused():
    random = np.random.default_rng(0)
    problem = sf.PartitionedProblem(
        sf.LinearProgram([1, 1], lower=0), 2 * [lambda: (random.random((5, 2)), 1, None)]
    )
    with pytest.raises(sf.InputError, match="other data when it was loaded again"):
        simulated(problem, Failing(2, 8))


def test_a_block_that_kills_every_worker_ends_the_solve():
    class Doomed(Simulated):
        def send(self, worker, message):
            self.hosts = {f"{worker}'s heir": Host()}
            return super().send(worker, message)

    with pytest.raises(ConnectionError, match="may not fit in the workers' memory"):
        simulated(LP, Doomed(1))


def test_a_cluster_without_workers(monkeypatch):
    monkeypatch.setattr(pool, "_VACANCY_SECONDS", 0.0)
    with pytest.raises(ConnectionError, match="no worker"):
        simulated(LP, Simulated(0))
