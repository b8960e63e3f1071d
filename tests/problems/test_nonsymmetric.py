"""Programs with exponential and power cones."""

import numpy as np
import pytest

import sigflow as sf
from sigflow.checks.choice import check_for
from sigflow.nonlinearities import ExponentialCone, NonnegativeCone, PowerCone
from tests.support import data

EXP = ExponentialCone()


def steep(cone, least, cost=1.0):
    """Minimise t over (u, t) with u ≥ least, and exp(u) ≤ t or |u| ^ (1 / alpha) ≤ t."""
    A = [[1, 0], [0, 0], [0, 1]] if cone is EXP else [[0, 1], [0, 0], [1, 0]]
    cones = [cone, NonnegativeCone(1)]
    return sf.ConeProgram([0, cost], [*A, [1, 0]], [0, -1, 0, least], row_cones=cones)


def entropy(size):
    """The most entropy that a distribution can have: (tᵢ, pᵢ, 1) ∈ K means tᵢ ≤ −pᵢ log pᵢ."""
    A = np.vstack([np.tile([0, 1, 0], size), np.eye(3 * size)[2::3]])
    return sf.ConeProgram(np.tile([1, 0, 0], size), A, 1, [EXP] * size, maximize=True)


@pytest.mark.parametrize("method", ["auto", "drs", sf.methods.TunedGraph(matching=False)])
def test_the_loop_and_the_interior_point_steps_agree_with_calculus(method):
    assert sf.solve(entropy(5), method=method).objective == pytest.approx(np.log(5), abs=1e-4)
    result = sf.solve(steep(PowerCone(1 / 3), 1.5), method=method)
    assert result.objective == pytest.approx(1.5**3, abs=1e-4)
    assert result.y[3] == pytest.approx(3 * 1.5**2, abs=0.03)


@pytest.mark.parametrize(("cone", "least"), [(EXP, np.exp), (PowerCone(0.25), lambda u: u**4)])
def test_an_update_starts_from_the_last_answer(cone, least):
    solver = sf.Solver(steep(cone, 2))
    cold = solver.solve().iterations
    solver.update(b=[0, -1, 0, 2.01])
    result = solver.solve()
    assert result.objective == pytest.approx(least(2.01), rel=1e-5)
    assert result.iterations < cold


@pytest.mark.parametrize("cone", [EXP, PowerCone(0.25)])
def test_true_proofs_and_rays_are_found(cone):
    assert sf.solve(steep(cone, 2, cost=-1)).status == "unbounded"
    p = steep(cone, 2)
    cones = [*p.row_cones, NonnegativeCone(1)]
    capped = sf.ConeProgram(p.c, np.vstack([p.A, [0, -1]]), [*p.b, -7], row_cones=cones)
    assert sf.solve(capped).status == "infeasible"


@pytest.mark.parametrize(
    ("problem", "objective"),
    [
        (steep(EXP, 25), np.exp(25)),
        (steep(EXP, 40), np.exp(40)),
        (steep(PowerCone(1 / 3), 1e6), 1e18),
        (steep(EXP, 0).replace(c=[-1, 1e-13]), 1 - np.log(1e13)),
    ],
)
def test_a_solution_far_up_a_steep_curve_is_reached(problem, objective):
    assert sf.solve(problem, max_iterations=1000).objective == pytest.approx(objective, rel=1e-5)


@pytest.mark.parametrize("kept", [0, 1])
def test_a_tangent_far_up_a_steep_curve_is_no_proof(kept):
    tangent = np.array([-1, 38, kept * np.exp(-39), 1])
    assert check_for(steep(EXP, 40)).infeasibility_certificate(tangent) is None
    tangent = np.array([kept * 1e-18, 90, -1, 1])
    assert check_for(steep(PowerCone(0.1), 200)).infeasibility_certificate(tangent) is None


def test_the_slow_rise_of_a_logarithm_is_no_ray():
    """u − 1e-15 t with u ≤ log t has its maximum at t = 1e15."""
    problem = steep(EXP, 0).replace(c=[-1, 1e-15])
    assert check_for(problem).improving_ray(np.array([30, 1e14])) is None


@pytest.mark.parametrize(("cone", "b"), [(EXP, [0, -1, -1e20]), (PowerCone(0.3), [-1e20, -1, 0])])
def test_an_infinite_entry_lifts_the_limit(cone, b):
    A = [[1], [0], [0]] if cone is EXP else [[0], [0], [1]]
    assert sf.solve(sf.ConeProgram([-1], A, b, row_cones=cone)).status == "unbounded"


def test_an_infeasible_geometric_program():
    assert sf.solve(sf.read(data.reference("cblib-exp/isil01.cbf.gz").path)).status == "infeasible"
