"""Every splitting, on every runtime, on every problem that it can take."""

import numpy as np
import pytest

import sigflow as sf
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.backward_forward import BackwardForward
from sigflow.operators.splittings.forward_backward import ForwardBackward
from sigflow.operators.splittings.gradient import Gradient
from sigflow.operators.splittings.parts.replicas import Replicas
from sigflow.operators.splittings.peaceman_rachford import PeacemanRachford
from sigflow.operators.splittings.primal_dual.composite import CompositePrimalDual
from sigflow.operators.splittings.three_operator import ThreeOperator
from sigflow.solving.methods.base import named_method
from tests.support.composites import known, samples

SMOOTH = ["least squares", "ridge", "l2 logistic", "huber", "svm", "one prox"]
SIMPLE = ["lasso", "weighted elastic net", "l1 logistic", "nonnegative qp"]
TWO_PARTS = [*SMOOTH, *SIMPLE, "ball", "group lasso", "barrier", "quadratic on a plane"]
SUITS = {
    "proximal-point": ["least squares", "ridge", "one prox"],
    "gradient": SMOOTH,
    "forward-backward": TWO_PARTS,
    "backward-forward": TWO_PARTS,
    "projected-gradient": TWO_PARTS,
    "fista": TWO_PARTS,
    "three-operator": [*TWO_PARTS, "portfolio", "intersection", "two proxes", "bounded lasso"],
    "peaceman-rachford": list(known()),
    "drs": list(known()),
    "pds": list(known()),
    "jacobi": ["equations"],
}
RUNTIMES = {
    "serial": {"runtime": "serial"},
    "threads": {"runtime": "threads"},
    "synchronous": {"runtime": "synchronous"},
    "simulated": {"runtime": "simulated", "staleness": 3, "block_size": 2},
}


@pytest.mark.parametrize("runtime", RUNTIMES)
@pytest.mark.parametrize("name", SUITS)
def test_a_splitting_agrees_with_clarabel(name, runtime):
    method = type(named_method(name))(**RUNTIMES[runtime])
    for title in SUITS[name]:
        print(title)
        case = known()[title]
        case.check(sf.solve(case.problem, method, workers=2, max_iterations=50_000))


@pytest.mark.parametrize("name", known())
def test_the_tuned_graph_agrees_with_clarabel(name):
    known()[name].check(sf.solve(known()[name].problem, "graph", max_iterations=50_000))


@pytest.mark.parametrize("workers", [2, 8])
@pytest.mark.parametrize("name", ["forward-backward", "backward-forward", "pds"])
def test_threads_share_a_sparse_product(name, workers):
    case = known(sparse=True)["l1 logistic"]
    method = type(named_method(name))(runtime="threads", refresh=False)
    case.check(sf.solve(case.problem, method, workers=workers, max_iterations=50_000))


@pytest.mark.parametrize("name", [*SUITS, "working-set"])
def test_a_warm_start_at_the_answer_stays_there(name):
    for title in SUITS.get(name, [*SIMPLE, "dual svm"])[-4:]:
        problem = known()[title].problem
        start = sf.solve(problem, tol=1e-10)
        result = sf.solve(problem, name, warm_start=start)
        assert (title, result.status, result.iterations) == (title, "optimal", 0)


@pytest.mark.parametrize("name", [name for name in SUITS if len(SUITS[name]) < len(known())])
def test_a_part_that_does_not_suit_is_named(name):
    for title in known().keys() - SUITS[name]:
        with pytest.raises(
            sf.InputError, match=rf"^{name} .*(smooth \(|penalty \(|outer \(|A x = b)"
        ):
            sf.solve(known()[title].problem, name)


@pytest.mark.parametrize("title", ["ball", "portfolio", "qp with equations"])
def test_working_sets_name_what_they_cannot_take(title):
    with pytest.raises(sf.InputError, match=r"L2Ball|HalfSpace|Quadratic"):
        sf.solve(known()[title].problem, "working-set")


@pytest.mark.parametrize(
    ("kind", "title"),
    [
        (Gradient, "l2 logistic"),
        (ForwardBackward, "l1 logistic"),
        (ForwardBackward, "group lasso"),
        (BackwardForward, "lasso"),
        (BackwardForward, "ball"),
        (ThreeOperator, "bounded lasso"),
        (PeacemanRachford, "two proxes"),
        (CompositePrimalDual, "fused logistic"),
        (CompositePrimalDual, "total variation"),
    ],
)
def test_block_updates_agree_with_the_full_update(kind, title):
    operator = kind(known()[title].problem)
    starts, size = operator.boundaries(), len(operator.state)
    operator.prepare(Plan(starts, workers=2, overlap=len(starts) - 1, synchronous=True))
    operator.refresh()
    blocks, random = (
        list(zip(starts.tolist(), starts[1:].tolist(), strict=False)),
        np.random.default_rng(0),
    )
    for start, stop in blocks:
        operator.increment(start, stop, random.standard_normal(stop - start), start % 2)
    pieces, whole = np.empty((2, size))
    for start, stop in blocks:
        operator.compute(start, stop, pieces[start:stop], 1)
    operator.refresh()
    operator.compute(0, size, whole, 0)
    assert pieces == pytest.approx(whole, abs=1e-12)


def test_plain_fista_is_the_textbook_iteration():
    A, b, _ = samples()
    operator = sf.methods.FISTA(plain=True).operator(sf.models.lasso(A, b, 5))
    operator.prepare(Plan(np.array([0, 12])))
    operator.refresh()
    operator.sweep(15)
    x = v = np.zeros(12)
    for k in range(15):
        point = v - operator.steps * (A.T @ (A @ v - b))
        new = np.sign(point) * np.maximum(np.abs(point) - 5 * operator.steps, 0)
        x, v = new, new + k / (k + 3) * (new - x)
    assert operator.estimate().x == pytest.approx(x, abs=1e-12)


def test_jacobi_without_dominance_is_never_called_optimal():
    problem = sf.models.linear_equations([[1, 3], [3, 1]], [1, 2])
    assert sf.solve(problem, "jacobi", max_iterations=2000).status in (
        "diverged",
        "iteration_limit",
    )
    assert sf.solve(problem).x == pytest.approx([0.625, 0.125], abs=1e-5)


def test_the_same_seed_gives_the_same_bits():
    A, labels = sf.models.sparse_samples(200, 500, 4000)
    first, second = (sf.solve(sf.models.logistic(A, labels, 0.1), seed=5).x for _ in range(2))
    assert np.array_equal(first, second)


def test_a_replica_loses_nothing_however_far_it_falls_behind():
    A, b, _ = samples(sparse=True)
    replicas, x = Replicas(sf.nonlinearities.SquareLoss(A, b), workers=2), np.zeros(12)
    random = np.random.default_rng(0)
    for lag in (1, 5, 12, 13, 100):
        for j in [11, *random.integers(3, size=lag - 1).tolist()]:
            x[j] += (change := random.standard_normal(1))[0]
            replicas.note(j, j + 1, change, 0)
        assert replicas.read(x, 1) == pytest.approx(A @ x)


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_blocks_of_sparse_columns_take_safe_steps(runtime):
    A, labels = sf.models.sparse_samples(300, 1200, 9000)
    problem = sf.models.lasso(A, labels, 0.5)
    method = sf.methods.ForwardBackward(runtime=runtime, block_size=8, relaxation=1.0)
    result = sf.solve(problem, method, workers=2, max_iterations=20_000)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sf.solve(problem).objective, rel=2e-6)
