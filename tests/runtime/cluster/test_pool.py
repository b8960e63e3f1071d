"""Schedules and faults, on imagined workers whose replies come in a reproducible order."""

import itertools
from collections import Counter

import numpy as np
import pytest

import sigflow as sf
from sigflow.operators.consensus import loop, rows, steering
from sigflow.operators.consensus.junction import Junction
from sigflow.runtime.cluster import pool, runtime
from sigflow.runtime.cluster.placement import Placement
from sigflow.runtime.cluster.simulated import Simulated
from tests.support import composites, small_lps
from tests.support.partitioned import in_blocks, simulated, tall_lp

LP, SOLUTION = tall_lp()


@pytest.fixture
def applied(monkeypatch):
    """The blocks, in the order in which their updates reach the shared junction."""
    seen, take = [], Junction._take_update

    def record(self, wave):
        seen.append(wave.block)
        return take(self, wave)

    monkeypatch.setattr(Junction, "_take_update", record)
    return seen


class Failing(Simulated):
    """Loses a worker at a given event, and gives every reply twice."""

    def __init__(self, count, fatal):
        super().__init__(count)
        self._fatal, self._count = set(np.atleast_1d(fatal)), 0

    def _note_event(self, worker):
        self._count += 1
        if self._count in self._fatal:
            del self.hosts[worker if worker in self.hosts else min(self.hosts)]

    def send(self, worker, message):
        self._note_event(worker)
        return super().send(worker, message)

    def _post(self, worker, parcel):
        self._note_event(worker)
        super()._post(worker, parcel)

    def first(self, replies, seconds):
        return 2 * super().first(replies, seconds)


@pytest.mark.parametrize("synchronous", [True, False])
@pytest.mark.parametrize("fatal", [1, 8, 150, 151, 600])
def test_a_lost_worker_costs_no_accuracy(fatal, synchronous):
    result = simulated(in_blocks(LP, 6), Failing(3, fatal), synchronous=synchronous)
    assert result.x == pytest.approx(SOLUTION, abs=1e-4)
    assert result.details["lost_workers"] == 1


@pytest.mark.parametrize("fatal", [*range(60, 700, 37), (500, 501), (500, 510)])
@pytest.mark.parametrize("backup_seconds", [0, 1e9])
def test_a_synchronous_run_is_the_same_to_the_bit_after_a_loss(monkeypatch, fatal, backup_seconds):
    monkeypatch.setattr(loop, "_BACKUP_SECONDS", backup_seconds - 1)
    monkeypatch.setattr(runtime, "_FEW_PORTS", 0)
    options = {"blocks": 6, "synchronous": True, "max_iterations": 100}
    lossy, whole = (simulated(LP, each, **options) for each in (Failing(3, fatal), None))
    assert lossy.details["lost_workers"] == np.size(fatal)
    assert np.array_equal(lossy.x, whole.x)


def test_a_backup_on_the_workers_saves_running_again(monkeypatch):
    def seconds(backup_seconds):
        monkeypatch.setattr(loop, "_BACKUP_SECONDS", backup_seconds)
        monkeypatch.setattr(runtime.ClusterRuntime, "defers_check", lambda self, tol: True)
        result = simulated(LP, Failing(3, 700), blocks=6, synchronous=True, max_iterations=100)
        return result.details["simulated_seconds"]

    assert seconds(-1) < 0.7 * seconds(1e9)


def test_a_second_solve_goes_on_from_the_signals_of_the_first():
    method = sf.methods.Partitioned(blocks=3, synchronous=True)
    solver = sf.Solver(LP, method, max_iterations=60, cluster=Simulated(2))
    solver.solve()
    whole = sf.solve(LP, method, max_iterations=120, cluster=Simulated(2))
    assert np.array_equal(solver.solve().x, whole.x)


def test_many_ports_have_few_checks():
    A, b, _ = composites.samples(3000, 10)
    lasso, seen = sf.models.lasso(A, b, 5.0), []
    quiet, watched = (simulated(lasso, blocks=4, callback=each) for each in (None, seen.append))
    assert quiet.status == watched.status == "optimal"
    assert len(quiet.history) < len(seen)
    assert quiet.iterations <= 1.5 * watched.iterations


@pytest.mark.parametrize("family", ["INFEASIBLE", "UNBOUNDED"])
def test_certificates_are_found_though_checks_are_put_off(monkeypatch, family):
    monkeypatch.setattr(runtime, "_FEW_PORTS", 0)
    for make in getattr(small_lps, family).values():
        assert simulated(make(), blocks=2).status == family.lower()


@pytest.mark.parametrize("staleness", [1, 3])
def test_staleness_is_bounded_and_reached(applied, staleness):
    simulated(LP, blocks=4, staleness=staleness, slowdown=10, rebalance=False, max_iterations=100)
    leads = [
        max(Counter(applied[before + 1 : after]).values(), default=0)
        for block in range(4)
        for before, after in itertools.pairwise(np.flatnonzero(np.array(applied) == block))
    ]
    assert max(leads) == staleness


@pytest.mark.parametrize("staleness", [1, 8])
def test_many_junctions_never_wait_for_each_other(monkeypatch, staleness):
    monkeypatch.setattr(rows, "JUNCTION_COLUMNS", 1)
    result = simulated(LP, Simulated(3, jitter=1.0), blocks=5, staleness=staleness)
    assert result.x == pytest.approx(SOLUTION, abs=1e-4)


def test_workers_that_cannot_reach_each_other():
    class Cut(Simulated):
        def _post(self, worker, parcel):
            self.halt(parcel.round)

    with pytest.raises(ConnectionError, match="cannot reach each other"):
        simulated(LP, Cut(2))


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
            transport.join("newcomer")

    result = simulated(LP, transport, blocks=4, callback=grow)
    assert result.x == pytest.approx(SOLUTION, abs=1e-4)
    assert [len(host._parts) for host in transport.hosts.values()] == [2, 2]


def test_no_block_moves_to_a_worker_without_the_memory():
    placement = Placement()
    placement.sizes = [100] * 6
    placement.admit("large", 10_000)
    placement.place_orphans()
    placement.admit("small", 300)
    assert len(placement.even_out(by_speed=False)) == 1


def test_an_unstable_relaxation_falls_back_to_synchronous_iterations(monkeypatch):
    monkeypatch.setattr(steering, "_RELAXATION", 1.3)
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
            self.hosts = {}
            self.join(f"{worker}'s heir")
            return super().send(worker, message)

    with pytest.raises(ConnectionError, match="may not fit in the workers' memory"):
        simulated(LP, Doomed(1))


def test_a_cluster_without_workers(monkeypatch):
    monkeypatch.setattr(pool, "_VACANCY_SECONDS", 0.0)
    with pytest.raises(ConnectionError, match="no worker"):
        simulated(LP, Simulated(0))
