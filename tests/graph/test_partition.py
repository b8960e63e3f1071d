import numpy as np
import pytest

import sigflow as sf
from sigflow import nonlinearities as nl
from tests.support import composites
from tests.support.partitioned import tall_lp


def _lasso():
    A, b, _ = composites.samples(24, 5)
    return sf.models.lasso(A / 3, b / 3, 0.2)


def _quadratic():
    lp, _ = tall_lp(12, 3)
    A = np.hstack([lp.A, np.zeros((12, 1))])
    return sf.QuadraticProgram(np.eye(4) + 0.5, [*lp.c, 1.0], A, row_lower=lp.row_lower)


@pytest.mark.parametrize("p", [None, 0.5])
@pytest.mark.parametrize("make", [lambda: tall_lp(12, 3)[0], _lasso, _quadratic])
def test_the_simulated_graph_finds_the_solution(make, p):
    problem = make()
    trace = sf.simulate(sf.synthesize(problem, p, blocks=3), iterations=4000, trials=2, every=4000)
    expected = sf.solve(problem, tol=1e-9).x
    assert trace.x == pytest.approx(np.tile(expected, (2, 1)), abs=1e-5)


def test_it_runs_on_threads():
    lp, x = tall_lp(12, 3)
    method = sf.methods.GraphAsync(runtime="threads")
    assert sf.solve(sf.synthesize(lp, 0.5, blocks=3), method, workers=2).x == pytest.approx(
        x, abs=1e-4
    )


def test_the_junction_carries_only_the_variables_that_a_block_touches():
    lp = sf.LinearProgram(np.ones(4), [[1, 1, 0, 0], [0, 1, 1, 1]], row_lower=1, lower=0)
    graph = sf.synthesize(lp, blocks=2)
    assert [each.tolist() for each in graph.blocks["J"].indices] == [
        [0, 1, 2, 3],
        [0, 1],
        [1, 2, 3],
    ]
    junction = np.vstack([each.matrix.toarray() for each in graph.blocks["J"].affine([4, 2, 3])])
    assert junction.T @ junction == pytest.approx(np.eye(9))


def test_it_can_be_drawn(tmp_path):
    sf.synthesize(tall_lp()[0], 0.4, blocks=2).draw(tmp_path / "graph.svg")
    assert "<svg" in (tmp_path / "graph.svg").read_text()


def test_a_function_that_couples_rows_is_not_cut():
    form = sf.AsyncForm(np.eye(4), {"x": nl.Abs()}, {"z": nl.L2Ball(1.0)})
    with pytest.raises(sf.InputError, match="on 'z' cannot be cut between blocks"):
        sf.synthesize(form, blocks=2)
