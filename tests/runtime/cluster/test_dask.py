"""Real worker processes, on 127.0.0.1."""

import concurrent.futures
import contextlib
import gc
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import sigflow as sf
from sigflow import nonlinearities as nl
from tests.support import composites, networks, small_lps
from tests.support.partitioned import in_blocks, tall_lp

distributed = pytest.importorskip("distributed")

from sigflow.runtime.cluster import dask_transport  # noqa: E402

LP, SOLUTION = tall_lp()
ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def shared_client():
    with (
        dask_transport.local_cluster(2) as cluster,
        distributed.Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        yield client


@pytest.fixture
def client(shared_client):
    shared_client.wait_for_workers(2, timeout=60)
    return shared_client


def once_at(iterations, action):
    def callback(progress):
        if progress.iterations == iterations:
            action()

    return callback


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("blocks", [2, 16])
def test_answers_agree_with_one_machine_and_with_highs(client, blocks):
    result = sf.solve(LP, sf.methods.Partitioned(blocks=blocks), cluster=client)
    alone = sf.solve(LP, tol=1e-9)
    assert (result.status, result.details["blocks"]) == ("optimal", blocks)
    assert result.objective == pytest.approx(small_lps.highs(LP), rel=1e-5)
    assert result.x == pytest.approx(alone.x, abs=1e-4)
    assert result.y == pytest.approx(alone.y, abs=1e-3)


def test_a_synchronous_run_has_the_bits_of_one_on_threads(client):
    method = sf.methods.Partitioned(blocks=2, synchronous=True)
    results = [sf.solve(LP, method, cluster=each, max_iterations=60) for each in (client, None)]
    assert np.array_equal(results[0].x, results[1].x)


def test_blocks_are_loaded_on_workers_and_only_signals_travel(client):
    here = os.getpid()

    def samples(seed):
        random = np.random.default_rng(seed)
        A = random.standard_normal((1000, 200))
        return A, A[:, 0] + random.standard_normal(1000)

    def load(seed):
        assert os.getpid() != here
        A, b = samples(seed)
        return A, nl.SumSquares(center=b)

    problem = sf.PartitionedProblem(nl.Abs(50.0), [lambda k=k: load(k) for k in range(2)])
    result = sf.solve(problem, cluster=client)
    A, b = map(np.concatenate, zip(samples(0), samples(1), strict=True))
    assert result.objective == pytest.approx(
        sf.solve(sf.models.lasso(A, b, 50.0)).objective, rel=1e-5
    )
    assert result.details["bytes"] < A.nbytes / 2
    assert result.details["peer_bytes"] > 16 * 200 * result.iterations / 9  # at the staleness bound


def test_between_checks_the_client_has_the_same_bytes_for_any_number_of_ports(client):
    def bytes_for(rows, iterations):
        lasso = sf.models.lasso(*composites.samples(rows, 10)[:2], 1.0)
        method = sf.methods.Partitioned(synchronous=True, rebalance=False)
        result = sf.solve(lasso, method, 1e-30, max_iterations=iterations, cluster=client)
        assert len(result.history) == 3
        return result.details["bytes"]

    few, many = (bytes_for(rows, 60) - bytes_for(rows, 30) for rows in (2500, 10_000))
    assert many < 1.5 * few < 20_000


def test_the_checks_of_a_network_bring_the_client_no_waves(client):
    def bytes_for(agents):
        network, _ = networks.least_squares(networks.small_world(agents))
        method = sf.methods.Partitioned(blocks=2, synchronous=True, rebalance=False)
        options = {"cluster": client, "callback": lambda progress: None}  # so no check is put off
        short, long = (
            sf.solve(network, method, 1e-30, max_iterations=k, **options) for k in (20, 40)
        )
        assert len(long.history) > len(short.history)
        return long.details["bytes"] - short.details["bytes"]

    assert bytes_for(400) < 1.1 * bytes_for(20)


def test_a_killed_worker_is_survived(client):
    victim = min(client.run(os.getpid).values())
    kill = threading.Timer(0.01, os.kill, (victim, signal.SIGKILL))  # while updates are out
    result = sf.solve(in_blocks(LP, 4), cluster=client, callback=once_at(20, kill.start))
    assert (result.status, result.details["lost_workers"]) == ("optimal", 1)
    assert result.x == pytest.approx(SOLUTION, abs=1e-4)


def test_a_network_has_the_same_answer_after_a_worker_is_killed(client):
    network, _ = networks.linear(networks.small_world(30))
    method = sf.methods.Partitioned(blocks=4, synchronous=True)
    victim = min(client.run(os.getpid).values())
    kill = threading.Timer(0.01, os.kill, (victim, signal.SIGKILL))
    result = sf.solve(network, method, cluster=client, callback=once_at(40, kill.start))
    assert (result.status, result.details["lost_workers"]) == ("optimal", 1)
    assert result.details["peer_bytes"] > 0
    assert np.array_equal(result.x, sf.solve(network, method).x)


def test_two_solves_share_a_cluster(client):
    own = sf.nonlinearities.Custom(lambda d, step: d / (1 + step), lambda z: z * z / 2)
    A, b, _ = composites.samples()
    problems = LP, sf.Composite(nl.SquareLoss(A, b), own)
    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        results = threads.map(lambda each: sf.solve(each, cluster=client), problems)
    assert [each.status for each in results] == 2 * ["optimal"]


def _pause(dask_worker):
    dask_worker.status = distributed.Status.paused


def _unpause(dask_worker):
    dask_worker.status = distributed.Status.running


@contextlib.contextmanager
def hindrance(client, kind):
    """Gives a function that keeps one worker from its work until the block ends."""
    address, pid = min(client.run(os.getpid).items())
    release, tasks = distributed.Event(client=client), []

    def occupy(name):
        distributed.Event(name + " began").set()
        distributed.Event(name).wait()

    def begin():
        if kind == "paused":
            client.run(_pause, workers=[address])
        elif kind == "frozen":
            os.kill(pid, signal.SIGSTOP)
        else:
            tasks.append(client.submit(occupy, release.name, workers=[address], pure=False))
            distributed.Event(release.name + " began", client=client).wait()

    try:
        yield begin
    finally:
        os.kill(pid, signal.SIGCONT)
        client.run(_unpause, workers=[address])
        release.set()
        client.gather(tasks)


@pytest.mark.parametrize("kind", ["paused", "busy", "frozen"])
@pytest.mark.parametrize("when", ["at the start", "in mid-solve"])
def test_the_others_go_on_without_a_hindered_worker(client, kind, when):
    with hindrance(client, kind) as begin:
        callback = once_at(20, begin) if when == "in mid-solve" else begin()
        result = sf.solve(LP, cluster=client, callback=callback, time_limit=60)
    assert result.x == pytest.approx(SOLUTION, abs=1e-4)
    assert result.details["workers"] == (2 if callback and kind != "frozen" else 1)


def test_the_time_limit_ends_a_solve_while_a_worker_is_still_busy(client):
    with hindrance(client, "busy") as begin:
        begin()
        result = sf.solve(LP, cluster=client, tol=1e-30, time_limit=3)
    assert result.status == "time_limit"
    assert result.iterations > 0


def test_a_worker_with_blocks_is_not_retired(client):
    retired = []

    def retire():
        retired.append(client.retire_workers([min(client.run(os.getpid))]))

    result = sf.solve(LP, cluster=client, callback=once_at(20, retire))
    assert (retired, result.details["lost_workers"], result.status) == ([{}], 0, "optimal")


def test_an_added_worker_is_put_to_work(client):
    def grow():
        client.cluster.scale(3)
        client.wait_for_workers(3, timeout=60)

    result = sf.solve(in_blocks(LP, 6), cluster=client, callback=once_at(20, grow))
    assert (result.status, result.details["workers"]) == ("optimal", 3)
    assert result.details["moved_blocks"] >= 2
    assert result.x == pytest.approx(SOLUTION, abs=1e-4)


def test_a_killed_client_resumes_in_a_new_process(client, tmp_path):
    code = """
import json, os, sys
import sigflow as sf
from tests.support.partitioned import in_blocks, tall_lp
address, path, last = sys.argv[1:]
method = sf.methods.Partitioned(checkpoint=path, checkpoint_seconds=0)
def die(progress):
    if progress.iterations >= int(last):
        print(progress.iterations, flush=True)
        os._exit(9)
result = sf.solve(in_blocks(tall_lp()[0], 2), method, cluster=address, callback=die)
print(json.dumps([result.status, result.details["resumed_after"], result.x.tolist()]))
"""
    arguments = client.scheduler.address, tmp_path / "state.npz"
    killed = python(code, *arguments, 60)
    assert killed.returncode == 9
    status, resumed_after, x = json.loads(python(code, *arguments, 10**9).stdout)
    assert status == "optimal"
    assert int(killed.stdout) - resumed_after in (10, 20)  # one check earlier
    assert x == pytest.approx(SOLUTION, abs=1e-4)


def test_a_fault_on_a_worker_is_raised_in_the_caller(client, tmp_path):
    shared = sf.LinearProgram([1.0])
    with pytest.raises(FileNotFoundError) as raised:
        sf.solve(sf.PartitionedProblem(shared, [lambda: np.load(tmp_path / "no")]), cluster=client)
    assert "On the worker" in raised.value.__notes__[0]
    with pytest.raises(sf.InputError, match="cannot be sent to a worker"):
        sf.solve(sf.PartitionedProblem(shared, [threading.Lock().locked]), cluster=client)


def test_the_workers_are_left_empty(client):
    A, b, _ = composites.samples()
    assert sf.solve(sf.models.lasso(A, b, 1.0), cluster=client).status == "optimal"
    deadline = time.monotonic() + 10
    while any(client.run(lambda dask_worker: len(dask_worker.state.actors)).values()):
        assert time.monotonic() < deadline
        gc.collect()  # a solve that failed is held by its traceback until its last reply is in
        time.sleep(0.05)


def test_a_lost_scheduler_is_a_clear_error_and_the_checkpoint_goes_on(tmp_path):
    method = sf.methods.Partitioned(blocks=2, checkpoint=tmp_path / "state.npz")
    with dask_transport.local_cluster(1) as cluster:
        stop = threading.Timer(0.01, cluster.close)
        with pytest.raises(ConnectionError, match=r"scheduler is lost.*resume from.*state\.npz"):
            sf.solve(
                LP, method, cluster=cluster.scheduler_address, callback=once_at(40, stop.start)
            )
        stop.join()
    resumed = sf.solve(LP, method)
    assert resumed.details["resumed_after"] >= 40
    assert resumed.x == pytest.approx(SOLUTION, abs=1e-4)


def test_a_local_cluster_listens_on_loopback_and_stops():
    import psutil

    before, hosts = set(multiprocessing.active_children()), set()

    def look():
        started = set(multiprocessing.active_children()) - before
        assert len(started) == 1
        for process in map(psutil.Process, [os.getpid(), *(each.pid for each in started)]):
            hosts.update(each.laddr.ip for each in process.net_connections())

    A, b, _ = composites.samples()
    result = sf.solve(
        sf.models.lasso(A, b, 1.0), cluster="local", workers=1, callback=once_at(0, look)
    )
    assert (result.status, hosts) == ("optimal", {"127.0.0.1"})
    assert set(multiprocessing.active_children()) <= before


def test_what_is_no_cluster_is_refused():
    with pytest.raises(sf.InputError, match=r"cluster must be a distributed\.Client"):
        sf.solve(LP, cluster=4)
    with pytest.raises(sf.InputError, match="cannot be used"):
        sf.solve(LP, cluster="unknown://")


def test_without_the_extra_the_message_tells_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, dask_transport.__name__)
    with pytest.raises(sf.InputError, match=r'pip install "\.\[cluster\]"'):
        sf.solve(LP, cluster="local")
