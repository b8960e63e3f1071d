import numpy as np
import pytest

import sigflow as sf
from sigflow.nonlinearities import RotatedCone, SecondOrderCone, SemidefiniteCone
from tests.support import data

# Over t ≥ ‖(p, q)‖, with the columns t, p, q.
SMALL_CASES = {
    "solvable": ([1, 0, 0], [[0, 1, 0]], [1]),
    "strongly_infeasible": ([0, 0, 0], [[1, 0, 0]], [-1]),
    "unbounded": ([0, 1, 0], [[0, 0, 1]], [0]),
    "weakly_infeasible": ([0, 0, 0], [[0, 1, 0], [1, 0, 1]], [1, 0]),
    "no_dual_solution": ([0, 0, 1], [[0, 1, 0], [1, 0, 0]], [1, 1]),
}
RUNS = {
    "tuned": {},
    "threads": {"method": sf.methods.DRS(runtime="threads"), "workers": 2},
}


def small_case(verdict):
    return sf.ConeProgram(*SMALL_CASES[verdict], [SecondOrderCone(3)])


def shortage(**keywords):
    rows = {"row_lower": [10, 6, None], "row_upper": [None, None, 10]}
    names = ["chairs", "tables", "wood"]
    A = [[1, 0], [0, 1], [1, 1]]
    return sf.LinearProgram([1, 2], A, **rows, row_names=names, **({"lower": 0} | keywords))


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("verdict", SMALL_CASES)
def test_the_five_small_cases(verdict, run):
    diagnosis = sf.diagnose(small_case(verdict), max_iterations=8000, **RUNS[run])
    assert diagnosis.verdict == verdict
    assert diagnosis.proved == (verdict in ("solvable", "strongly_infeasible", "unbounded"))
    assert ("evidence, not proof" in str(diagnosis)) != diagnosis.proved


def test_an_infimum_that_no_point_attains():
    hyperbola = sf.ConeProgram([1, 0, 0], [[0, 0, 1]], [1], [RotatedCone(3)])
    assert sf.diagnose(hyperbola, max_iterations=2000).verdict == "unattained"


def test_a_weakly_infeasible_semidefinite_program():
    corner = sf.ConeProgram([0, 0, 0], [[1, 0, 0], [0, 1, 0]], [0, 1], [SemidefiniteCone(2)])
    assert sf.diagnose(corner, max_iterations=2000).verdict == "weakly_infeasible"


def test_the_ray_improves_and_stays_in_the_cone():
    t, p, q = sf.diagnose(small_case("unbounded")).certificate
    assert p < 0
    assert abs(q) < 1e-9
    assert t >= np.hypot(p, q) - 1e-12


def test_the_repair_of_a_cone_program_is_the_distance_to_the_cone():
    problem = sf.ConeProgram([1, 1, 1], np.eye(3), [0, 3, 4], [SecondOrderCone(3)])
    diagnosis = sf.diagnose(problem)
    np.testing.assert_allclose(diagnosis.shift, [2.5, -1.5, -2], atol=1e-3)
    t, p, q = diagnosis.repaired().b
    assert 0 < t - np.hypot(p, q) < 1e-4
    assert sf.solve(diagnosis.repaired()).status == "optimal"


@pytest.mark.parametrize("run", RUNS)
def test_the_changes_are_listed_by_name_and_make_the_plan_feasible(run):
    diagnosis = sf.diagnose(shortage(), **RUNS[run])
    assert diagnosis.changes == pytest.approx({"chairs": -2, "tables": -2, "wood": 2}, abs=1e-4)
    np.testing.assert_allclose(diagnosis.certificate, [1, 1, -1], atol=1e-6)
    assert "'wood': +2" in str(diagnosis)
    np.testing.assert_allclose(sf.solve(diagnosis.repaired()).x, [8, 4], atol=1e-3)


def test_a_tiny_shortfall_is_measured_on_its_own_scale():
    rows = {"row_lower": [1e-4, None, -5], "row_upper": [None, 0, 5]}
    diagnosis = sf.diagnose(sf.QuadraticProgram([[1]], [0], [[1], [3], [1]], **rows))
    assert diagnosis.changes == pytest.approx({0: -9e-5, 1: 3e-5}, rel=1e-3)


def test_an_equation_moves_as_a_whole():
    problem = sf.LinearProgram([1], [[1]], row_lower=3, row_upper=3, upper=1)
    repaired = sf.diagnose(problem).repaired(margin=0.01)
    np.testing.assert_allclose([*repaired.row_lower, *repaired.row_upper], [0.98, 1.02], atol=1e-5)


def test_crossed_bounds_are_named_and_have_no_repair():
    diagnosis = sf.diagnose(shortage(upper=[5, -1], column_names=["a", "b"]))
    assert diagnosis.verdict == "strongly_infeasible"
    assert diagnosis.shift is None
    with pytest.raises(sf.InputError, match="between the bounds of column 'b'"):
        diagnosis.repaired()


@pytest.mark.parametrize("problem", [shortage(), small_case("unbounded")], ids=["lp", "cone"])
def test_a_limit_decides_nothing(problem):
    diagnosis = sf.diagnose(problem, max_iterations=0)
    assert (diagnosis.verdict, diagnosis.proved) == ("undecided", False)


def test_other_problems_are_refused():
    with pytest.raises(sf.InputError, match="linear, quadratic or cone program, not str"):
        sf.diagnose("model.mps")


@pytest.mark.parametrize("name", ["itest6", "bgprtr", "forest6", "klein2"])
def test_highs_finds_a_repaired_netlib_problem_feasible(name):
    from benchmarks.diagnosis import is_feasible_for_highs

    problem = sf.read(data.path(f"netlib-infeasible/{name}.mps.gz"))
    assert not is_feasible_for_highs(problem)
    assert is_feasible_for_highs(sf.diagnose(problem).repaired())
