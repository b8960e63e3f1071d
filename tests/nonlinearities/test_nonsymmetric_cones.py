import numpy as np
import pytest

import sigflow as sf
from sigflow.nonlinearities import ExponentialCone, PowerCone
from sigflow.nonlinearities.cones.product import ConeProduct
from tests.support.nonsymmetric import CONES, orthogonal_pair, wild_points


def is_inside(cone, z, dual=False):
    """From the definitions of the cones and their duals."""
    x, y, t = z
    if isinstance(cone, PowerCone):
        a = cone.alpha
        x, y = (x / a, y / (1 - a)) if dual else (x, y)
        return min(x, y) > 0 and x**a * y ** (1 - a) >= abs(t)
    if dual:
        return x < 0 < t and y >= x * (1 + np.log(t) - np.log(-x))
    return min(y, t) > 0 and x <= y * (np.log(t) - np.log(y))


@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_the_projection_is_moreaus_decomposition_at_any_scale(cone):
    for point in wild_points(np.random.default_rng(0), 2000, decades=20):
        nearest, size = cone.proximal(point), np.abs(point).max()
        nudge = 1e-13 * size * cone.interior()
        assert is_inside(cone, nearest + nudge), point
        assert is_inside(cone, nearest - point + nudge, dual=True), point
        assert abs(nearest @ (nearest - point)) <= 1e-13 * size**2, point


@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_a_point_comes_back_along_the_normal(cone):
    rng = np.random.default_rng(1)
    for _ in range(300):
        point, normal = orthogonal_pair(cone, rng)
        outside = point - 10 ** rng.uniform(-15, 3) * normal
        np.testing.assert_allclose(cone.proximal(outside), point, atol=1e-13 * abs(outside).max())


def test_small_entries_beside_a_huge_one_keep_their_digits():
    point = np.array([40.0, 1.0, 0.999 * np.exp(40)])
    x, y, t = ExponentialCone().proximal(point)
    assert y * np.exp(x / y) == pytest.approx(t, rel=1e-12)
    assert [x, y] == pytest.approx([40, 1], abs=1e-4)


@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_the_interior_point_is_in_both_cones_and_nan_survives(cone):
    assert is_inside(cone, cone.interior())
    assert is_inside(cone, cone.interior(), dual=True)
    z = np.array([1.0, np.nan, -1.0])
    cone.project(z)
    assert np.isnan(z).any()


def test_equal_cones_share_one_projection():
    product = ConeProduct([PowerCone(0.3), ExponentialCone(), PowerCone(0.3), PowerCone(0.6)] * 2)
    assert len(product.families) == 3


@pytest.mark.parametrize("alpha", [0, 1, -0.5, np.nan, "half", [0.5, 0.5]])
def test_a_bad_alpha_is_refused(alpha):
    with pytest.raises(sf.InputError, match="alpha of a PowerCone"):
        PowerCone(alpha)
