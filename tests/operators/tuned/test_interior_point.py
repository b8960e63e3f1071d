import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sigflow as sf
from benchmarks.campaign import socp
from benchmarks.conic import violation
from sigflow.checks.choice import check_for
from sigflow.nonlinearities import Box, FreeCone, RotatedCone, SecondOrderCone, SemidefiniteCone
from sigflow.operators.tuned.interior.stage import InteriorPoint
from sigflow.operators.tuned.stage import Handover, Workspace
from sigflow.operators.tuned.tuning import Tuning
from tests.support import data


def stage_for(problem, limit=10**8, hint=None):
    workspace = Workspace(problem, Tuning(factor_limit=limit))
    workspace.refresh()
    stage = InteriorPoint(workspace)
    return stage if stage.suits() and stage.begin(Handover(hint, hint, None)) else None


def last_point(problem):
    """Where the steps alone end, with no help from the loop."""
    stage, check = stage_for(problem), check_for(problem)
    while True:
        stage.sweep(1)
        point = check.assess(*stage.estimate()[:2])
        stage.adapt(point)
        if stage.spent or point.residuals.worst <= 1e-6:
            return point


def planted_program(cones, row_cones, density, quadratic=False):
    rng = np.random.default_rng(0)

    def pair(cones):
        points = [rng.standard_normal(cone.size) for cone in cones]
        inside = np.concatenate([k.proximal(z) for k, z in zip(cones, points, strict=True)])
        return inside, inside - np.concatenate(points)

    (x, s), (w, y) = pair(cones), pair(row_cones)
    A = scipy.sparse.random_array((len(y), len(x)), density=density, random_state=rng)
    P = np.diag(rng.random(len(x))) * quadratic
    c = A.T @ y + s - P @ x
    problem = sf.ConeProgram(
        c, A, A @ x - w, cones, row_cones=row_cones, P=P if quadratic else None
    )
    return problem, c @ x + x @ P @ x / 2


MIXED = [SemidefiniteCone(4), RotatedCone(4), SemidefiniteCone(1), FreeCone(2), SemidefiniteCone(3)]


@pytest.mark.parametrize("cones", [[FreeCone(5), SecondOrderCone(3)], MIXED])
@pytest.mark.parametrize(("order", "density"), [(3, 0.8), (40, 0.01)])
def test_a_move_meets_its_linear_equations_with_no_refinement(cones, order, density):
    row_cones = [SecondOrderCone(4), SemidefiniteCone(order), SemidefiniteCone(2), RotatedCone(3)]
    stage = stage_for(planted_program(cones, row_cones, density)[0])
    stage.sweep(2)
    point, newton, move = stage._driver.point, stage._driver.newton, stage._driver.first

    def residuals():
        point.find_residuals()
        pairs = slice(point.pairs)
        borne = np.bincount(point.ports[pairs], point.signs[pairs] * point.forces[pairs])
        imbalance = point.slopes - np.pad(borne, (0, len(point.v) - len(borne)))
        return np.append(imbalance[: point.columns], point.miss)

    before = residuals()
    point.find_sizes()
    assert newton.linearize(1.0, False)
    assert newton.find(move, 1.0, False)
    point.advance(move, 0.5, 0.5)
    np.testing.assert_allclose(residuals() * (1 + 0.5 * move.dtau), 0.5 * before, atol=1e-5)
    point.slacks[: point.curved] *= -1
    assert not newton.linearize(1.0, False)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("row_cones", [MIXED, [SecondOrderCone(9)]], ids=["linked", "apart"])
def test_cones_on_both_sides(row_cones, quadratic):
    problem, optimum = planted_program(MIXED, row_cones, 0.3, quadratic)
    point = last_point(problem)
    assert point.residuals.worst <= 1e-6
    assert point.objective == pytest.approx(optimum, abs=1e-4)


def test_boxes_of_every_kind_beside_a_cone():
    box = Box([-np.inf, -np.inf, 1, -1, 2], [np.inf, -2, np.inf, 0.5, 2], [0, 0, 0, -9, 1])
    B = np.vstack([np.eye(5), [0, 1, 1, 0, 0], [1, 0, 0, 0, 0]])
    outputs = {"cone": SecondOrderCone(5), "sum": (1, Box(-0.5, 7, 0.1)), "t": (1, Box(cost=1))}
    form = sf.AsyncForm(B, {"x": box}, outputs)
    np.testing.assert_allclose(last_point(form).x, [10.5**0.5, -2, 1.5, 0.5, 2], atol=1e-4)


def test_a_factor_beyond_the_limit_leaves_the_work_to_the_loop():
    assert stage_for(planted_program(MIXED, MIXED, 0.3)[0], limit=10) is None


def test_a_dual_with_no_interior_point():
    # The relaxation of graph bisection, in which 1ᵀX 1 = 0 makes every feasible X singular.
    cone, ring = SemidefiniteCone(12), scipy.linalg.circulant([2, -1, *[0] * 9, -1])
    A = [cone.pack(matrix) for matrix in (*map(np.diag, np.eye(12)), np.ones((12, 12)))]
    point = last_point(sf.ConeProgram(cone.pack(ring / 4), A, [1] * 12 + [0], cone))
    assert point.residuals.worst <= 1e-6
    assert point.objective == pytest.approx(6 * (1 - np.cos(np.pi / 6)), abs=1e-4)


@pytest.mark.parametrize("kind", socp.KINDS)
def test_awkward_programs_end_as_planted_and_as_clarabel_says(kind):
    pytest.importorskip("clarabel")
    for seed in (1, 3, 7, 12, 34, 82):
        problem, optimum = socp.planted(kind, np.random.default_rng(seed))
        result, (status, objective) = (
            sf.solve(problem, max_iterations=3000),
            socp.reference(problem),
        )
        assert result.status == socp.PLANTED_STATUS[kind]
        assert status in (result.status, "unknown")
        for known in (optimum, objective):
            assert np.isnan(known) or result.objective == pytest.approx(known, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("known", data.cases("sdplib"))
def test_sdplib(known):
    problem = sf.read(known.path)
    result = sf.solve(problem, max_iterations=500, workers=1)
    assert result.status == known.status
    if result.status == "optimal":
        assert result.objective == pytest.approx(known.objective, rel=1e-5)
        assert violation(problem, result.x) < 1e-5


def test_a_hint_saves_steps():
    form = planted_program(MIXED, [SecondOrderCone(9)], 0.3)[0].async_form()
    cold = stage_for(form)
    cold.sweep(10)
    warm = stage_for(form, hint=cold.estimate())
    warm.sweep(1)
    assert check_for(form).assess(*warm.estimate()[:2]).residuals.worst < 1e-2


def test_long_dense_lines_are_eliminated_in_bundles():
    problem, optimum = planted_program([FreeCone(60)], [SecondOrderCone(70)] * 2, 1.0)
    point = last_point(problem)
    assert point.residuals.worst <= 1e-6
    assert point.objective == pytest.approx(optimum, rel=1e-5)
