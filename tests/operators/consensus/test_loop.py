import threading

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow.linalg.transforms import DCT
from sigflow.problems.partition import cut_rows
from sigflow.runtime.cluster.simulated import Simulated
from tests.support import composites, data, small_lps
from tests.support.partitioned import simulated, tall_lp

SOLVABLE = small_lps.SHARED | small_lps.EDGES
MODES = pytest.mark.parametrize("synchronous", [True, False])


@MODES
@pytest.mark.parametrize("name", SOLVABLE)
def test_linear_programs_agree_with_highs(name, synchronous):
    lp = SOLVABLE[name]()
    result = simulated(lp, blocks=3, synchronous=synchronous)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(small_lps.highs(lp), rel=1e-5, abs=1e-5)


@MODES
@pytest.mark.parametrize("name", small_lps.INFEASIBLE)
def test_infeasible_programs(name, synchronous):
    result = simulated(small_lps.INFEASIBLE[name](), blocks=2, synchronous=synchronous)
    assert result.status == "infeasible"


@MODES
@pytest.mark.parametrize("name", small_lps.UNBOUNDED)
def test_unbounded_programs(name, synchronous):
    lp = small_lps.UNBOUNDED[name]()
    result = simulated(lp, blocks=2, synchronous=synchronous)
    assert result.status == "unbounded"
    assert lp.c @ result.certificate < 0


def test_other_units_change_nothing():
    base = small_lps.generators.dense_lp(4, 10, seed=1)
    result = simulated(small_lps.rescaled(base), blocks=2)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(small_lps.highs(base), rel=1e-5)


@pytest.mark.parametrize("name", ["netlib/afiro.mps.gz", "netlib/sc50a.mps.gz"])
def test_public_programs(name):
    result = simulated(sf.read(data.path(name)), blocks=4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(data.reference(name).objective, rel=1e-5)


@pytest.mark.parametrize("name", composites.known())
def test_models(name):
    known = composites.known()[name]
    known.check(simulated(known.problem, blocks=3))


@pytest.mark.parametrize("kind", ["diagonal", "small", "dense"])
def test_quadratic_programs_agree_with_one_machine(kind):
    lp, _ = tall_lp()
    factor = np.random.default_rng(1).standard_normal((4, 6))
    if kind == "small":
        factor[:, 2:] = 0.0
    P = scipy.sparse.diags_array(np.arange(6.0)) if kind == "diagonal" else factor.T @ factor
    qp = sf.QuadraticProgram(P, -lp.c, lp.A, row_lower=lp.row_lower)
    result, expected = simulated(qp, blocks=4), sf.solve(qp, tol=1e-9)
    assert result.status == "optimal"
    assert result.x == pytest.approx(expected.x, abs=1e-4)
    assert result.y == pytest.approx(expected.y, abs=1e-3)


def test_a_cone_program():
    cone = sf.nonlinearities.SecondOrderCone(3)
    program = sf.ConeProgram([1, 0, 0], [[0, 1, 0], [0, 1, 1]], [3, 7], [cone])
    assert simulated(program, blocks=2).x == pytest.approx([5, 3, 4], abs=1e-4)


def test_a_block_has_ports_only_for_the_columns_that_it_touches():
    A = scipy.sparse.diags_array([np.ones(40), np.ones(40)], offsets=[0, 1], shape=(40, 41))
    result = simulated(sf.LinearProgram(np.ones(41), A, row_lower=1, lower=0), blocks=4)
    assert result.objective == pytest.approx(20, rel=1e-5)
    assert result.details["ports"] == 4 * (11 + 10)


@pytest.mark.parametrize("long_row", range(4))
def test_a_long_row_leaves_no_block_empty(long_row):
    A = np.eye(4, 100)
    A[long_row] = 1.0
    form = sf.LinearProgram(np.ones(100), scipy.sparse.csr_array(A)).async_form()
    assert [block.A.shape[0] for block in cut_rows(form, 9)] == [1, 1, 1, 1]


def test_synchronous_bits_do_not_depend_on_the_workers():
    lp, _ = tall_lp()
    method, before = sf.methods.Partitioned(blocks=4, synchronous=True), threading.active_count()
    first, *others = (sf.solve(lp, method, workers=workers) for workers in (1, 3))
    others.append(sf.solve(lp, method, cluster=Simulated(4)))
    assert all(np.array_equal(first.x, other.x) for other in others)
    assert threading.active_count() <= before


def test_free_running_threads():
    lp, x = tall_lp()
    assert sf.solve(lp, "partitioned", workers=2).x == pytest.approx(x, abs=1e-4)


def test_a_warm_start_and_an_update():
    lp, _ = tall_lp()
    solver = sf.Solver(lp, sf.methods.Partitioned(blocks=2), cluster=Simulated(2))
    first = solver.solve()
    assert sf.solve(lp, "partitioned", warm_start=first).iterations == 0
    solver.update(row_lower=lp.row_lower - 0.01)
    second = solver.solve()
    assert second.objective == pytest.approx(small_lps.highs(solver.problem), rel=1e-5)
    assert second.iterations < first.iterations


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"blocks": 0}, "blocks must be at least 1"),
        ({"staleness": 0}, "staleness must be at least 1"),
        ({"checkpoint": 3}, "checkpoint must be a path"),
        ({"slowdown": 0.5}, "slowdown must be at least 1"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.methods.Partitioned(**options)


def test_a_fast_transform_is_refused():
    with pytest.raises(sf.InputError, match="no rows to partition"):
        sf.solve(sf.models.basis_pursuit(DCT(8), np.ones(8)), "partitioned")
