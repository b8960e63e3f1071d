"""Properties that every prox, conjugate and gradient must have."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow import nonlinearities as nl
from sigflow._jit import kernel
from sigflow.nonlinearities.piecewise import conjugate_of, piecewise
from sigflow.nonlinearities.tilted import tilted
from tests.support.composites import least, samples

SIZE = 6
W, C = np.array([0.5, 1, 2, 0, 3, 1]), np.array([1, -2, 0.5, 0, 3, -1])
SIGNS = np.array([1.0, -1, -1, 1, 1, -1])
z = cp.Variable(SIZE)
# Each function, with its definition: an objective and constraints.
CATALOGUE = {
    "l1": (nl.Abs(W), W @ cp.abs(z), []),
    "squares": (nl.SumSquares(W, C), W @ cp.square(z - C) / 2, []),
    "l2": (nl.L2Norm(1.5), 1.5 * cp.norm(z), []),
    "pairs": (nl.L2Norm(2, groups=2), 2 * sum(cp.norm(z[i : i + 2]) for i in (0, 2, 4)), []),
    "groups": (nl.L2Norm(1, groups=[1, 5]), cp.abs(z[0]) + cp.norm(z[1:]), []),
    "huber": (nl.Huber(0.7, W, C), W @ cp.huber(z - C, 0.7) / 2, []),
    "elastic net": (nl.ElasticNet(W, W[::-1]), W @ cp.abs(z) + W[::-1] @ cp.square(z) / 2, []),
    "barrier": (nl.LogBarrier(W + 1), -(W + 1) @ cp.log(z), []),
    "logistic": (nl.Logistic(SIGNS, W), W @ cp.logistic(-cp.multiply(SIGNS, z)), []),
    "hinge": (nl.SquaredHinge(SIGNS, W), W @ cp.square(cp.pos(1 - cp.multiply(SIGNS, z))), []),
    "positive cone": (nl.Nonnegative(), 0, [z >= 0]),
    "box": (nl.Box(C, C + W, SIGNS), SIGNS @ z, [z >= C, z <= C + W]),
    "l1 ball": (nl.L1Ball(3), 0, [cp.norm1(z) <= 3]),
    "l2 ball": (nl.L2Ball(4, C), 0, [cp.norm(z - C) <= 4]),
    "hyperplane": (nl.Hyperplane(C, 2), 0, [C @ z == 2]),
    "half-space": (nl.HalfSpace(C, -0.5), 0, [C @ z <= -0.5]),
    "simplex": (nl.Simplex(2), 0, [z >= 0, cp.sum(z) == 2]),
    "tilted l1": (tilted(nl.Abs().sized(SIZE), C), cp.norm1(z) + C @ z, []),
    "tilted ball": (tilted(nl.L1Ball(), C), C @ z, [cp.norm1(z) <= 1]),
}
every_function = pytest.mark.parametrize("name", CATALOGUE)


def draws(function, count):
    """Points of all sizes, and steps that are equal within each group."""
    random, lengths = np.random.default_rng(0), function.groups(SIZE)
    for _ in range(count):
        steps = np.repeat(10 ** random.uniform(-1, 1, len(lengths)), lengths)
        yield 10 ** random.uniform(-1.5, 1) * random.standard_normal(SIZE), steps


@every_function
def test_a_prox_minimises_its_definition(name):
    function, objective, constraints = CATALOGUE[name]
    for point, steps in draws(function, 3):
        whole = objective + (0.5 / steps) @ cp.square(z - point)
        optimum = least(whole, constraints)
        z.value = function.proximal(point, steps)
        assert whole.value == pytest.approx(optimum, rel=1e-7, abs=1e-7)
        assert all(np.max(each.violation()) < 1e-12 for each in constraints)
        assert function.value(z.value) == pytest.approx((objective + 0 * z[0]).value)


@every_function
def test_a_prox_is_firmly_nonexpansive(name):
    function = CATALOGUE[name][0]
    points = list(draws(function, 60))
    for (first, steps), (second, _) in zip(points[::2], points[1::2], strict=True):
        moved = function.proximal(first, steps) - function.proximal(second, steps)
        assert moved @ (moved / steps) <= moved @ ((first - second) / steps) + 1e-12


@every_function
def test_entries_agree_with_the_whole_and_stay_in_the_enclosure(name):
    function = pickle.loads(pickle.dumps(CATALOGUE[name][0].sized(SIZE)))
    lower, upper = function.enclosure(SIZE)
    for point, steps in draws(function, 10):
        whole = function.proximal(point, steps)
        assert (lower - 1e-12 <= whole).all()
        assert (whole <= upper + 1e-12).all()
        if function.separable:
            entries = [function.prox_at(i, point[i], steps[i]) for i in range(SIZE)]
            assert entries == pytest.approx(whole, rel=1e-14)


@pytest.mark.parametrize("name", [name for name in CATALOGUE if "tilted" not in name])
def test_a_conjugate_is_tight_at_a_prox_and_a_bound_elsewhere(name):
    function = CATALOGUE[name][0].sized(SIZE)
    conjugate = conjugate_of(function)
    for point, steps in draws(function, 20):
        image = function.proximal(point, steps)
        slope = (point - image) / steps
        tight, other = conjugate._admissible(slope), conjugate._admissible(point)
        assert tight == pytest.approx(slope, abs=1e-10)
        young = function.value(image) + conjugate._conjugate(tight)
        assert young == pytest.approx(slope @ image, abs=1e-9)
        assert function.value(image) + conjugate._conjugate(other) >= other @ image - 1e-9


@pytest.mark.parametrize("name", ["l1", "squares", "elastic net", "box"])
def test_the_common_form_has_the_same_values(name):
    function = CATALOGUE[name][0].sized(SIZE)
    rise = piecewise(function, SIZE).rise(C, W - 1)
    assert rise == pytest.approx(function.value(W - 1) - function.value(C))


@pytest.mark.parametrize("name", [name for name in CATALOGUE if "tilted" not in name])
def test_nan_is_not_hidden(name):
    out = np.zeros(SIZE)
    CATALOGUE[name][0].sized(SIZE).prox(np.full(SIZE, np.nan), np.ones(SIZE), out)
    assert np.isnan(out).any()


@pytest.mark.parametrize("step", [1e-12, 1.0, 1e4, 1e12, 1e200])
@pytest.mark.parametrize("point", [-1e9, -800.0, -3.0, 0.0, 40.0, 800.0])
def test_the_logistic_prox_solves_its_equation_at_any_scale(point, step):
    function = nl.Logistic([1]).sized(1)
    image = function.prox_at(0, point, step)
    miss = image - point + step * function.slope_at(0, image)
    assert abs(miss) <= 1e-12 * (1 + abs(point)) * (1 + step * function.curvature_at(0, image))


def test_a_loss_of_ones_own_gets_a_prox_from_its_slope():
    class LogCosh(nl.Differentiable):
        @kernel
        def slope_at(self, index, z):
            return math.tanh(z - 1)

        @kernel
        def curvature_at(self, index, z):
            return 1 - math.tanh(z - 1) ** 2

        curvature_bound = _value = None

    points, steps = (each.ravel() for each in np.meshgrid([-1e4, -3, 0, 1, 8], [1e-9, 1, 9, 1e9]))
    images = LogCosh().proximal(points, steps)
    misses = images - points + steps * np.tanh(images - 1)
    assert misses / (1 + steps) == pytest.approx(0, abs=1e-11)


def test_projections_survive_huge_entries_ties_and_no_room():
    assert nl.Simplex().proximal([1e20, 1e20, 0]) == pytest.approx([0.5, 0.5, 0])
    assert nl.L1Ball().proximal([-1e20, 3]) == pytest.approx([-1, 0])
    assert not nl.L1Ball(0).proximal([1, -2]).any()
    assert not nl.L2Ball(0).proximal([0, 0]).any()
    assert nl.LogBarrier().proximal([-1e10])[0] == pytest.approx(1e-10, rel=1e-9, abs=0)


def smooth_terms(sparse):
    A, b, labels = samples(sparse=sparse)
    weights = np.arange(len(b)) % 3
    return {
        "square": nl.SquareLoss(A, b, weights),
        "logistic": nl.LogisticLoss(A, labels, weights),
        "hinge": nl.SquaredHingeLoss(A, labels),
        "huber": nl.HuberLoss(A, b, 0.8),
        "quadratic": nl.Quadratic(A.T @ A, b[:12], 3.0),
    }


@pytest.fixture(
    params=[
        (name, sparse)
        for name in ["square", "logistic", "hinge", "huber", "quadratic"]
        for sparse in (False, True)
    ],
    ids=str,
)
def smooth(request):
    name, sparse = request.param
    return smooth_terms(sparse)[name]


def test_a_gradient_matches_finite_differences(smooth):
    x = np.random.default_rng(1).standard_normal(12)
    differences = [(smooth.value(x + h) - smooth.value(x - h)) / 2e-6 for h in 1e-6 * np.eye(12)]
    assert smooth.gradient(x) == pytest.approx(differences, abs=1e-6)


def test_coordinate_updates_agree_with_full_ones(smooth):
    random, x = np.random.default_rng(2), np.zeros(12)
    product = smooth.product(x)
    for j in random.integers(12, size=30).tolist():
        x[j] += (change := random.standard_normal())
        smooth.move(j, change, product)
    partials = [smooth.partial(j, x, product) for j in range(12)]
    assert partials == pytest.approx(smooth.gradient(x), abs=1e-10)


def test_lipschitz_constants_hold(smooth):
    random, starts = np.random.default_rng(3), np.array([0, 1, 5, 12])
    blocks = smooth.block_lipschitz(starts)
    assert blocks[0] == pytest.approx(smooth.coordinate_lipschitz()[0])
    for start, stop, constant in [
        *zip(starts, starts[1:], blocks, strict=False),
        (0, 12, smooth.lipschitz()),
    ]:
        x, move = np.zeros(12), np.zeros(12)
        move[start:stop] = random.standard_normal(stop - start)
        for _ in range(30):  # towards the direction of most curvature
            move *= 1e-3 / np.linalg.norm(move)
            move[start:stop] = (smooth.gradient(x + move) - smooth.gradient(x))[start:stop]
        assert 0 < np.linalg.norm(move) <= 1.000001e-3 * constant


@pytest.mark.parametrize("name", ["squares", "huber", "logistic", "hinge"])
def test_a_curvature_is_the_slopes_derivative_and_under_its_bound(name):
    function = CATALOGUE[name][0].sized(SIZE)
    for point, _ in draws(function, 10):
        curvatures = np.array([function.curvature_at(i, point[i]) for i in range(SIZE)])
        differences = (function._slopes(point + 1e-6) - function._slopes(point - 1e-6)) / 2e-6
        assert curvatures == pytest.approx(differences, abs=1e-6)
        assert (curvatures <= function.curvature_bound()).all()


def test_the_logistic_loss_does_not_overflow():
    loss = nl.LogisticLoss(scipy.sparse.csr_array([[1.0], [1.0]]), [1, -1])
    with np.errstate(over="raise", invalid="raise"):
        assert (loss.value([1e6]), loss.gradient([-1e6])[0]) == (1e6, -1.0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nl.SumSquares([1, -2]), r"weight\[1\] must be at least 0"),
        (lambda: nl.Huber(delta=0), "delta must be above 0"),
        (lambda: nl.L2Ball(-1), "radius must be at least 0"),
        (lambda: nl.Hyperplane([0, 0], 1), "normal must not be zero"),
        (lambda: nl.L2Norm(groups=4).value(np.ones(6)), "6 entries into groups of 4"),
        (lambda: nl.L2Norm(groups=[2, 0]), "length must be at least 1"),
        (lambda: nl.Logistic([1, 2, 3]), "two classes, not 3"),
        (lambda: nl.Logistic(["a", "a"]), "one class"),
        (lambda: nl.Loss(np.eye(2), nl.Abs()), "must be Differentiable"),
        (lambda: nl.Quadratic(np.ones((2, 3))), "must be square"),
        (lambda: nl.SquareLoss(np.eye(2), [1, 2, 3]), "b has 3 entries"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(sf.InputError, match=message):
        make()
