import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sigflow as sf
from benchmarks.campaign import socp
from benchmarks.conic import violation
from sigflow.checks.choice import check_for
from sigflow.nonlinearities import Box, FreeCone, RotatedCone, SecondOrderCone, SemidefiniteCone
from sigflow.operators.tuned.interior.cones.complementarity import Complementarity
from sigflow.operators.tuned.interior.cones.equations import MatchedBlock
from sigflow.operators.tuned.interior.cones.phase import ConeMatching
from sigflow.operators.tuned.interior.cones.ports import conic_ports
from tests.support import data


def matched_point(problem, limit=10**8):
    """Where the phase alone ends, with no help from the plain loop."""
    form, check = problem.async_form(), check_for(problem)
    phase = ConeMatching(form, conic_ports(form.inputs + form.outputs), 0.0, limit)
    while True:
        phase.step()
        point = check.assess(*phase.estimate()[:2])
        if phase.spent or point.residuals.worst <= 1e-6:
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


@pytest.mark.parametrize("pivoted", [False, True])
@pytest.mark.parametrize(("order", "density"), [(3, 0.8), (40, 0.01)])
def test_the_block_solves_with_the_matched_impedances(order, density, pivoted):
    row_cones = [SecondOrderCone(4), SemidefiniteCone(order), SemidefiniteCone(2)]
    form = planted_program([FreeCone(5), SecondOrderCone(3)], row_cones, density)[0].async_form()
    system = Complementarity(form, conic_ports(form.inputs + form.outputs))
    block, rng = MatchedBlock(system, 1e8), np.random.default_rng(1)
    u, v = 10 * block.centre() + rng.uniform(-1, 1, (2, len(system.q)))
    v[system.parts[0]] = 0
    assert block.match(u, v)
    block.factor(1e-10, 1.0, pivoted)
    # H takes u to v, so (M + H) u is known without H.
    seen = block.solve(block.inverted(system.M @ u + v, True))
    np.testing.assert_allclose(block.inverted(seen, False), u, atol=1e-5)
    assert not block.match(-u, v)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("row_cones", [MIXED, [SecondOrderCone(9)]], ids=["linked", "apart"])
def test_cones_on_both_sides(row_cones, quadratic):
    problem, optimum = planted_program(MIXED, row_cones, 0.3, quadratic)
    point = matched_point(problem)
    assert point.residuals.worst <= 1e-6
    assert point.objective == pytest.approx(optimum, abs=1e-4)


def test_boxes_of_every_kind_beside_a_cone():
    box = Box([-np.inf, -np.inf, 1, -1, 2], [np.inf, -2, np.inf, 0.5, 2], [0, 0, 0, -9, 1])
    B = np.vstack([np.eye(5), [0, 1, 1, 0, 0], [1, 0, 0, 0, 0]])
    outputs = {"cone": SecondOrderCone(5), "sum": (1, Box(-0.5, 7, 0.1)), "t": (1, Box(cost=1))}
    form = sf.AsyncForm(B, {"x": box}, outputs)
    np.testing.assert_allclose(matched_point(form).x, [10.5**0.5, -2, 1.5, 0.5, 2], atol=1e-4)


def test_a_factor_beyond_the_limit_ends_the_phase_quietly():
    assert not matched_point(planted_program(MIXED, MIXED, 0.3)[0], limit=10).x.any()


def test_a_dual_with_no_interior_point():
    # The relaxation of graph bisection, in which 1ᵀX 1 = 0 makes every feasible X singular.
    cone, ring = SemidefiniteCone(12), scipy.linalg.circulant([2, -1, *[0] * 9, -1])
    A = [cone.pack(matrix) for matrix in (*map(np.diag, np.eye(12)), np.ones((12, 12)))]
    point = matched_point(sf.ConeProgram(cone.pack(ring / 4), A, [1] * 12 + [0], cone))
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
    cold, warm = (
        ConeMatching(form, conic_ports(form.inputs + form.outputs), 0, 10**8) for _ in "cw"
    )
    for _ in range(10):
        cold.step()
    warm.hint = cold.estimate()
    warm.step()
    assert check_for(form).assess(*warm.estimate()[:2]).residuals.worst < 1e-2


def test_long_dense_lines_are_eliminated_in_bundles():
    problem, optimum = planted_program([FreeCone(60)], [SecondOrderCone(70)] * 2, 1.0)
    point = matched_point(problem, limit=41_000)  # too little for the dense factor to step in
    assert point.residuals.worst <= 1e-6
    assert point.objective == pytest.approx(optimum, rel=1e-5)
