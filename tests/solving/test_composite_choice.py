"""What `auto` takes for a composite problem."""

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow import nonlinearities as nl
from sigflow.solving.methods.base import method_names, named_method
from tests.support import data
from tests.support.composites import known, samples


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("lasso", "working-set"),
        ("dual svm", "working-set"),
        ("ball", "fista"),
        ("bounded lasso", "three-operator"),
        ("fused logistic", "pds"),
        ("total variation", "graph"),
        ("equations", "jacobi"),
    ],
)
def test_each_kind_has_its_method(name, method):
    assert sf.solve(known()[name].problem).details["method"] == method


def test_an_ill_conditioned_problem_is_handed_to_the_graph():
    chain = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(2000, 2000))
    result = sf.solve(sf.models.nonnegative_qp(chain, np.full(2000, -2e-6)))
    assert (result.status, result.details["method"]) == ("optimal", "graph")
    assert result.details["handed_over_at"] > 0
    places = np.arange(1, 2001)
    assert result.x == pytest.approx(1e-6 * places * (2001 - places), abs=1e-4)


def test_an_update_may_change_the_choice():
    A, b, _ = samples()
    solver = sf.Solver(sf.Composite(nl.SquareLoss(A, b), nl.Abs(5)))
    known()["lasso"].check(solver.solve())
    solver.update(penalty=nl.L2Ball(0.4))
    known()["ball"].check(solver.solve())


def test_a_ray_under_equations_is_completed_by_a_feasible_point():
    problem = sf.Composite(
        nl.SquareLoss([[1, 0, 0]], [1]), nl.Nonnegative([0, -1, 0]), [[0, 1, -1]], [2]
    )
    result = sf.solve(problem)
    assert result.status == "unbounded"
    assert result.x[1] - result.x[2] == pytest.approx(2, abs=1e-4)


def test_the_manual_lists_every_method():
    page = (data.ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    for name in method_names()[1:]:
        assert f"| `{name}` | `{type(named_method(name)).__name__}` |" in page
