"""The C of a program against the package's own answers."""

import re

import numpy as np
import pytest

import sigflow as sf
from benchmarks.masses import Masses
from tests.support.compiled import Built, needs_compiler

pytestmark = needs_compiler
OPTIMAL, INFEASIBLE, LIMIT, NOT_FINITE, INACCURATE = range(5)


def with_parameters(problem, varying, values):
    changes, values = {}, iter(values)
    for key, indices in varying.items():
        given = [next(values) for _ in indices]
        for name in ("row_lower", "row_upper") if key == "rhs" else (key,):
            changes.setdefault(name, getattr(problem, name).copy())[list(indices)] = given
    return problem.replace(**changes)


def objective(problem, x):
    return problem.c @ x + (x @ (problem.P @ x) / 2 if hasattr(problem, "P") else 0)


def random_program(seed):
    """Definite, semidefinite or linear; with a repeated equality and a repeated inequality."""
    rng = np.random.default_rng(seed)
    n, rank = 8, [8, 3, 0][seed % 3]
    A = rng.normal(size=(7, n)) * (rng.random((7, n)) < 0.7)
    A[2], A[6] = A[0] - A[1], 2 * A[5]
    x, sign = rng.uniform(-0.5, 0.5, n), -1 if seed % 4 == 3 else 1
    gaps = np.r_[0, 0, 0, rng.random(4)]
    bounds = {"row_lower": A @ x - gaps, "row_upper": A @ x + gaps, "lower": -1, "upper": 1}
    bounds["row_lower"][4] = -np.inf
    c, root = rng.normal(size=n), rng.normal(size=(n, rank))
    if rank:
        return sf.QuadraticProgram(sign * root @ root.T, c, A, maximize=sign < 0, **bounds)
    return sf.LinearProgram(c, A, maximize=sign < 0, **bounds)


VARYING = {"c": [0, 5, 2], "upper": [1], "rhs": [0, 2], "row_lower": [3, 6], "lower": [7]}


def random_parameters(problem, seed, count=12):
    rng, rows = np.random.default_rng(seed), []
    for k in range(count):
        sides = problem.row_lower[[0, 2]] + rng.normal() * [0.2, 4][k % 4 == 3]
        sides[1] += k == 5  # the repeated equality disagrees
        lows = problem.row_lower[[3, 6]] + rng.uniform(-1, 0.1, 2)
        rows.append([*rng.normal(size=3) * 2, rng.uniform(0.5, 2), *sides, *lows, -rng.random()])
    return np.array(rows)


def judged(problem, varying, parameters, found, tolerance):
    """Holds each claim to the truth, and returns the statuses."""
    for values, status, x in zip(parameters, found.statuses, found.x, strict=True):
        instance = with_parameters(problem, varying, values)
        truth = sf.solve(instance, tol=1e-9)
        if status == OPTIMAL:
            assert truth.status == "optimal"
            rows, best = instance.A @ x, objective(instance, truth.x)
            assert objective(instance, x) == pytest.approx(best, abs=tolerance * (1 + abs(best)))
            assert (
                np.maximum(instance.row_lower - rows, rows - instance.row_upper).max() < tolerance
            )
        elif status == INFEASIBLE:
            assert truth.status == "infeasible"
    return found.statuses


@pytest.mark.parametrize(
    ("method", "dtype", "tolerance"),
    [
        ("tracing", "float64", 1e-6),
        ("tracing", "float32", 2e-3),
        ("loop", "float64", 1e-5),
        ("loop", "float32", 5e-3),
    ],
)
def test_random_programs(tmp_path, method, dtype, tolerance):
    built, problems, statuses = Built(tmp_path), [random_program(seed) for seed in range(6)], []
    names = [built.add(each, varying=VARYING, method=method, dtype=dtype) for each in problems]
    for seed, (name, problem) in enumerate(zip(names, problems, strict=True)):
        parameters = random_parameters(problem, seed)
        statuses += judged(problem, VARYING, parameters, built.solves(name, parameters), tolerance)
    assert set(statuses) == {OPTIMAL, INFEASIBLE}


@pytest.fixture(scope="module")
def controllers(tmp_path_factory):
    built = Built(tmp_path_factory.mktemp("controllers"))
    problem = Masses.of(2).controller(10, np.zeros(4))
    names = {
        (method, dtype): built.add(problem, varying={"rhs": range(4)}, method=method, dtype=dtype)
        for method in ("tracing", "loop")
        for dtype in ("float64", "float32")
    }
    return built, problem, names


@pytest.mark.parametrize("method", ["tracing", "loop"])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-5), ("float32", 5e-3)])
def test_a_controller_and_its_codes(controllers, method, dtype, tolerance):
    built, problem, names = controllers
    name, state = names[method, dtype], np.array([1.0, -2.0, 0.5, 1.0])
    huge = np.finfo(dtype).max / 64
    rows = [
        state,
        state,
        [np.nan] * 4,
        [0, np.inf, 0, 0],
        state,
        9 * state,
        huge * state,
        0 * state,
    ]
    found = built.solves(name, [*rows, -state])
    assert found.statuses[:6] == [OPTIMAL, OPTIMAL, NOT_FINITE, NOT_FINITE, OPTIMAL, INFEASIBLE]
    assert found.statuses[6] != OPTIMAL
    assert found.statuses[7:] == [OPTIMAL, OPTIMAL]
    assert found.steps[0] > found.steps[1] == found.steps[4] == 1
    assert np.isfinite(found.x).all()
    assert np.abs(found.x[:, -10:]).max() <= 0.5
    plan = sf.solve(problem.replace(state=state), tol=1e-9).x
    expected = np.outer([1, 1, 1, 1, 1, 0, -1], plan)
    np.testing.assert_allclose(found.x[[0, 1, 2, 3, 4, 7, 8]], expected, 0, tolerance)


@pytest.mark.parametrize("method", ["tracing", "loop"])
def test_the_limit_holds_and_the_next_call_goes_on(controllers, method):
    built, _, names = controllers
    most = 2 if method == "tracing" else 20
    found = built.solves(names[method, "float64"], [[1, -2, 0.5, 1]] * 40, [0] + [most] * 39)
    assert found.statuses[:2] == [LIMIT, LIMIT]
    assert found.steps[:2] == [0, most]
    assert found.statuses[-1] == OPTIMAL


def test_a_wrong_table_cannot_pass_the_check(tmp_path):
    built = Built(tmp_path)
    name = built.add(Masses.of(2).controller(5, np.zeros(4)), varying={"rhs": range(4)})
    source = built.exports[name][1].source
    # Tracing now follows another cost than P's, so its answer is feasible but is not the best.
    head, table, tail = source.read_text().partition("P_diagonal[29] = {\n    ")
    source.write_text(head + table + "1.5, 1.5, 1.5, 1.5, 1.5, 1.5," + tail.split(",", 6)[6])
    assert built.solves(name, [[0.1, -0.1, 0, 0]]).statuses == [INACCURATE]


def test_plants_of_any_order_have_their_repeated_block_stored_once(tmp_path):
    built, rng, cases = Built(tmp_path), np.random.default_rng(0), {}
    for order in (3, 5, 13):
        A, B = np.linalg.qr(rng.normal(size=(order, order)))[0], rng.normal(size=(order, 2))
        problem = sf.models.predictive_control(
            *(A, B, np.eye(order) + 0.1, 1, 12),
            state=rng.normal(size=order),
            input_bounds=(-0.2, 0.2),
        )
        cases[built.add(problem)] = problem
    for name, problem in cases.items():
        found = built.solves(name, np.zeros((1, 0)))
        assert found.statuses == [OPTIMAL]
        np.testing.assert_allclose(found.x[0], sf.solve(problem, tol=1e-9).x, 0, 1e-6)
        stored = re.search(r"A_values\[(\d+)\]", built.exports[name][1].source.read_text())
        assert int(stored[1]) < (problem.A != 0).sum() / 2


def test_answers_do_not_depend_on_units(tmp_path):
    built, rng, cases = Built(tmp_path), np.random.default_rng(0), []
    for seed in range(3):
        plain = random_program(seed)
        columns, rows = 10.0 ** rng.uniform(-4, 4, 8), 10.0 ** rng.uniform(-4, 4, 7)
        P = 1e5 * columns * getattr(plain, "P", np.zeros((8, 8))) * columns[:, None]
        scaled = sf.QuadraticProgram(
            *(P, 1e5 * plain.c * columns, rows[:, None] * plain.A * columns),
            **{name: getattr(plain, name) / columns for name in ("lower", "upper")},
            **{name: getattr(plain, name) * rows for name in ("row_lower", "row_upper")},
        )
        cases.append((built.add(scaled), plain, columns))
    for name, plain, columns in cases:
        found = built.solves(name, np.zeros((1, 0)))
        assert found.statuses == [OPTIMAL]
        best = objective(plain, sf.solve(plain, tol=1e-9).x)
        assert objective(plain, found.x[0] * columns) == pytest.approx(best, abs=1e-6)


def test_programs_at_the_edges(tmp_path):
    built, none = Built(tmp_path), np.zeros((1, 0))
    unstable = sf.models.predictive_control(
        [[1.8, 1], [0, 1.5]], [[0], [1]], 1, 1, 25, state=[0.2, 0], input_bounds=(-0.7, 0.7)
    )
    solved = {
        built.add(sf.QuadraticProgram([[2]], [-4])): [2],
        built.add(sf.LinearProgram([1, -1], lower=0, upper=3)): [0, 3],
        built.add(sf.LinearProgram([0, 0], np.eye(2), row_lower=[1, 2], row_upper=[1, 2])): [1, 2],
        built.add(sf.read("demos/bakery.mps")): sf.solve(sf.read("demos/bakery.mps"), tol=1e-9).x,
        built.add(unstable): sf.solve(unstable, tol=1e-9).x,
    }
    endless = sf.LinearProgram([-1, 0], [[1, -1]], row_upper=1, lower=0)
    unbounded = [built.add(endless, dtype=dtype) for dtype in ("float64", "float32")]
    crossed = built.add(sf.LinearProgram([1], lower=0, upper=1), varying={"lower": [0]})
    for name, x in solved.items():
        found = built.solves(name, none)
        assert found.statuses == [OPTIMAL]
        np.testing.assert_allclose(found.x[0], x, 1e-6, 1e-6)
    for name in unbounded:
        assert set(built.solves(name, np.zeros((3, 0)), 10**5).statuses) <= {LIMIT, INACCURATE}
    assert built.solves(crossed, [[2], [0.5]]).statuses == [INFEASIBLE, OPTIMAL]
