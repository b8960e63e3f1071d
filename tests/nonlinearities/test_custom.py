"""A user's plain functions as compiled nonlinearities."""

import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sigflow as sf
from sigflow import blocks
from sigflow.nonlinearities import (
    Abs,
    Custom,
    CustomVector,
    Fixed,
    Separable,
    SquareLoss,
    SumSquares,
)

A, B = np.array([[1.0, 2, 0], [0, 2, 1]]), [2, 2]


def shrink(size, by):
    return max(size - by, 0)


def soft_threshold(d, step):
    return math.copysign(shrink(abs(d), step), d)


@pytest.fixture(scope="module")
def l1():
    return Custom(soft_threshold, value=abs)


def test_it_is_simulated_like_the_built_in_function(l1):
    own, built_in = (sf.AsyncForm(A, {"x": f}, {"b": Fixed(B)}) for f in (l1, Abs()))
    traces = [sf.simulate(sf.synthesize(form, p=0.4), 30, 4, workers=2) for form in (own, built_in)]
    assert_allclose(traces[0].x, traces[1].x, atol=1e-13)
    assert l1.label == "soft_threshold"


def test_it_is_solved_and_pickled(l1):
    result = sf.solve(sf.AsyncForm(A, {"x": pickle.loads(pickle.dumps(l1))}, {"b": Fixed(B)}))
    assert result.status == "optimal"
    assert_allclose([*result.x, result.objective], [0, 1, 0, 1], atol=1e-5)


def test_enclosed_values_and_whole_number_results():
    level = 2
    step_function = Custom(lambda d, step: 1 if d > level else 0, convex=False)
    assert_array_equal(step_function.proximal([1, 3]), [0, 1])
    with pytest.raises(sf.InputError, match="no value="):
        step_function.value([1.0])


def reverse_and_spoil(d):
    reverse = d[::-1].copy()
    d[0] = 99.0
    return reverse[: 1 if reverse[0] < 0 else len(d)]


def test_a_vector_map_cannot_spoil_its_input_or_change_its_size():
    block = blocks.Map(reverse_and_spoil, vector=True)
    good, bad = (
        sf.Graph(u=blocks.Constant(u), m=block).connect("u", "m") for u in ([1, 2], [1, -2])
    )
    trace = sf.simulate(good.probe("after", "m", "u"), 1)
    assert_array_equal(trace["after"].mean, [[2, 1, 1, 2]] * 2)
    with pytest.raises(sf.InputError, match="as many entries"):
        sf.simulate(bad.probe("after", "m"), 1)


def test_a_vector_prox_is_given_its_step():
    ridge = CustomVector(lambda d, step: d / (1 + step), value=lambda z: z @ z / 2)
    assert_array_equal(ridge.proximal([4, 8], step=3), [1, 2])
    assert ridge.value([3, 4]) == 12.5


@pytest.mark.parametrize("prox", [lambda d, step: json.loads(d), lambda d: d, "soft"])
def test_what_cannot_be_compiled_is_refused(prox):
    with pytest.raises(sf.InputError, match=r"cannot be compiled|must be a function"):
        Custom(prox)


def scad_prox(d, step):
    """Of the SCAD penalty with λ = 1 and a = 3.7, for a step below a − 1."""
    if abs(d) <= 1 + step:
        return math.copysign(max(abs(d) - step, 0), d)
    return (2.7 * d - math.copysign(3.7 * step, d)) / (2.7 - step) if abs(d) <= 3.7 else d


def scad(z):
    return abs(z) if abs(z) <= 1 else (7.4 * min(abs(z), 3.7) - min(z * z, 3.7**2) - 1) / 5.4


def loop_of(function):
    graph = sf.Graph(delay=blocks.Delay(relaxation=0.5, initial=[1.0, 2.0]))
    return graph.add("m", blocks.Prox(function), "delay").connect("m", "delay")


@pytest.mark.parametrize(
    "prox",
    [
        lambda d, step: 3 * d,
        lambda d, step: -d / 2,
        lambda d, step: d * (d * d > 2 * step),
        scad_prox,
    ],
    ids=["stretch", "reversal", "hard threshold", "scad"],
)
def test_a_prox_that_expands_is_named_and_proves_nothing(prox):
    with pytest.warns(UserWarning, match=rf"Custom\({prox.__name__}\) is not the prox of a convex"):
        function = Custom(prox)
    assert loop_of(function).analyze().converges is None


@pytest.mark.filterwarnings("error")
def test_a_declared_nonconvex_prox_simulates_and_is_never_optimal(l1):
    function = Custom(scad_prox, scad, convex=False)
    assert_allclose(sf.simulate(loop_of(function), 100).signal("delay"), 0, atol=1e-9)
    assert loop_of(function).analyze().converges is None
    assert loop_of(l1).analyze().converges is True
    loss = SquareLoss([[1.0]], [0.5])
    for problem in [
        sf.Composite(loss, function),
        sf.Composite(loss, None, outer=pickle.loads(pickle.dumps(function))),
        sf.AsyncForm([[1.0]], {"x": function}, {"z": SumSquares(center=0.5)}),
        loop_of(function),
    ]:
        result = sf.solve(problem)
        assert (result.status, result.status.conclusive) == ("stationary", False)
        assert_allclose(result.x, 0, atol=1e-4)


def test_a_vector_prox_and_a_subclass_are_tried_too():
    class Rounding(Separable):
        @sf.methods.kernel
        def prox_at(self, index, point, step):
            return np.rint(point)

        def _value(self, z):
            return 0.0

    sphere = CustomVector(lambda d, step: np.array([d[0], d[1]]) / np.hypot(d[0], d[1]))
    for function, name in [(sphere, "CustomVector"), (Rounding(), "Rounding")]:
        with pytest.warns(UserWarning, match=f"{name}.* is not the prox of a convex"):
            assert loop_of(function).analyze().converges is None
