"""The barrier of exponential and power cones, against finite differences of its definition."""

import numpy as np
import pytest

from sigflow.nonlinearities import ExponentialCone, PowerCone
from sigflow.operators.tuned.interior.cones import barrier

POINTS = [(1.0, (0.7, 2.0, -0.4)), (1.0, (1.0, 9.0, 2.1)), (0.3, (0.5, 2, -1.2)), (0.9, (3, 1, 0))]
POINTS = [(alpha, np.array(point, float)) for alpha, point in POINTS]


def value(alpha, s):
    a, b, c = s
    if alpha == 1:
        return -np.log(a * np.log(b / a) - c) - np.log(a * b)
    beta = 1 - alpha
    return -np.log((a**alpha * b**beta) ** 2 - c**2) - beta * np.log(a) - alpha * np.log(b)


def derivative(function, s):
    return np.array([(function(s + step) - function(s - step)) / 2e-6 for step in 1e-6 * np.eye(3)])


def gradient(alpha, s):
    return -np.sqrt(3) * np.array(barrier.frame_at(alpha, tuple(s)).t0)


def hessian(alpha, s):
    factor = np.array(barrier.frame_at(alpha, tuple(s))[:3])
    return factor.T @ factor


@pytest.mark.parametrize(("alpha", "s"), POINTS)
def test_the_derivatives(alpha, s):
    frame, (p, q) = barrier.frame_at(alpha, tuple(s)), np.random.default_rng(0).normal(size=(2, 3))
    for found, lower in [
        (gradient(alpha, s), lambda x: value(alpha, x)),
        (hessian(alpha, s), lambda x: gradient(alpha, x)),
        (
            barrier.third_derivative(alpha, frame, tuple(p), tuple(q)),
            lambda x: p @ hessian(alpha, x) @ q,
        ),
    ]:
        np.testing.assert_allclose(found, derivative(lower, s), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(np.array(frame[:3]) @ np.array(frame[3:6]).T, np.eye(3), atol=1e-13)


@pytest.mark.parametrize(("alpha", "s"), POINTS)
def test_the_conjugate_undoes_the_gradient(alpha, s):
    force = -gradient(alpha, s)
    assert barrier.is_inside(alpha, barrier.from_dual(alpha, tuple(force)))
    np.testing.assert_allclose(barrier.conjugate(alpha, tuple(force)), s, atol=1e-8)
    assert np.isnan(barrier.conjugate(alpha, tuple(force * [1, -1, 1]))).all()


def test_the_interior_points_are_central():
    for alpha, s in (
        (1.0, ExponentialCone().interior()[[1, 2, 0]]),
        (0.3, PowerCone(0.3).interior()),
    ):
        np.testing.assert_allclose(-gradient(alpha, s), s, atol=1e-13)
