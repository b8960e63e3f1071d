import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow import nonlinearities as nl
from sigflow.checks.choice import check_for
from sigflow.runtime.cluster.simulated import Simulated
from tests.support import composites, small_lps
from tests.support.partitioned import in_blocks, simulated, tall_lp

SHARED = sf.LinearProgram([1.0, 1.0], lower=0)


@pytest.mark.parametrize("name", ["mixed", "transport", "dependent sparse rows"])
def test_the_verdict_is_that_of_the_whole_matrix(name):
    lp = small_lps.SHARED[name]()
    result = simulated(in_blocks(lp, 3))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(small_lps.highs(lp), rel=1e-5)
    whole = check_for(lp).assess(result.x, lp.sense * result.y)
    assert result.residuals == pytest.approx(whole.residuals, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize(
    ("lp", "status"),
    [
        (small_lps.INFEASIBLE["short supply"](), "infeasible"),
        (sf.LinearProgram([1], [[1], [1]], row_lower=[0, 2], row_upper=1), "infeasible"),
        (small_lps.UNBOUNDED["along a face"](), "unbounded"),
    ],
)
def test_certificates_are_checked_on_the_blocks(lp, status):
    assert simulated(in_blocks(lp, 2)).status == status


def test_a_sum_over_samples():
    A, _, labels = composites.samples()
    blocks = [lambda k=k: (A[k::4], nl.Logistic(labels[k::4])) for k in range(4)]
    result = simulated(sf.PartitionedProblem(nl.Abs(0.5), blocks))
    assert result.status == "optimal"
    expected = sf.solve(sf.models.logistic(A, labels, l1=0.5), tol=1e-9)
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)


def test_shared_rows_and_a_quadratic_term_beside_a_loss():
    A, b, _ = composites.samples(20, 3)
    shared = sf.QuadraticProgram(np.eye(3), np.zeros(3), np.ones((1, 3)), row_lower=1, row_upper=1)
    result = simulated(sf.PartitionedProblem(shared, [lambda: (A, nl.SumSquares(center=b))]))
    whole = sf.QuadraticProgram(np.eye(3) + A.T @ A, -b @ A, shared.A, row_lower=1, row_upper=1)
    assert result.x == pytest.approx(sf.solve(whole, tol=1e-9).x, abs=1e-5)


def test_dense_and_sparse_files(tmp_path):
    lp, x = tall_lp()
    np.savez(tmp_path / "0.npz", A=lp.A[:20], row_lower=lp.row_lower[:20])
    rest = scipy.sparse.csr_array(lp.A[20:])
    parts = {name: getattr(rest, name) for name in ("data", "indices", "indptr", "shape")}
    np.savez_compressed(tmp_path / "1.npz", row_lower=lp.row_lower[20:], **parts)
    problem = sf.PartitionedProblem(
        sf.LinearProgram(lp.c), [tmp_path / "0.npz", f"{tmp_path}/1.npz"]
    )
    assert simulated(problem).x == pytest.approx(x, abs=1e-4)


def test_an_update_loads_nothing_again():
    lp, _ = tall_lp()
    loads = []
    blocks = [lambda each=each: loads.append(1) or each() for each in in_blocks(lp, 2).blocks]
    solver = sf.Solver(sf.PartitionedProblem(sf.LinearProgram(lp.c), blocks), cluster=Simulated(2))
    solver.solve()
    solver.update(c=lp.c + 0.1)
    expected = small_lps.highs(lp.replace(c=lp.c + 0.1))
    assert solver.solve().objective == pytest.approx(expected, rel=1e-5)
    assert len(loads) == 2


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (([[1, np.nan]], 0, 1), r"A\[0, 1\] is NaN"),
        (([[1, 2, 3]], 0, 1), "A has 3 columns, but needs 2"),
        (([[1, 2]], [0, 0], 1), "row_lower has 2 entries"),
        (([[1, 2]], nl.Fixed([1, 2])), "Fixed has 2 entries"),
        (np.ones((3, 2)), "it must return"),
        (None, "it must return"),
    ],
)
def test_a_bad_block_is_named(given, cause):
    problem = sf.PartitionedProblem(SHARED, [lambda: ([[1, 1]], 1, None), lambda: given])
    with pytest.raises(sf.InputError, match=rf"blocks\[1\]: {cause}"):
        sf.solve(problem)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (None, "cannot read it"),
        (b"NAME  afiro", "not an .npz file"),
        ({"A": np.ones((1, 2))}, "neither row_lower nor row_upper"),
        ({"row_lower": 0}, "neither A nor"),
        ({"A": np.array([None]), "row_lower": 0}, "Object arrays"),
        (
            {"data": [1], "indices": [5], "indptr": [0, 1], "shape": [1, 2], "row_lower": 0},
            "sparse",
        ),
    ],
)
def test_a_bad_file_is_named(tmp_path, arrays, cause):
    path = tmp_path / "block.npz"
    if isinstance(arrays, bytes):
        path.write_bytes(arrays)
    elif arrays is not None:
        np.savez(path, **arrays)
    with pytest.raises(sf.InputError, match=rf"block\.npz.*{cause}"):
        sf.solve(sf.PartitionedProblem(SHARED, [path]))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 1], [print]), "shared must be"),
        ((SHARED, "block.npz"), "must be a list"),
        ((SHARED, []), "blocks is empty"),
        ((SHARED, [np.eye(2)]), "a function or a path"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.PartitionedProblem(*arguments)


def test_other_methods_refuse_it():
    with pytest.raises(sf.InputError, match="'partitioned'"):
        sf.solve(in_blocks(tall_lp()[0], 2), "graph")


def test_blocks_of_different_widths():
    blocks = [lambda: ([[1, 1]], 0, 1), lambda: ([[1]], 0, 1)]
    with pytest.raises(sf.InputError, match=r"blocks\[1\] has 1 columns"):
        sf.solve(sf.PartitionedProblem(nl.Abs(), blocks))
