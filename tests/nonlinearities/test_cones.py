import pickle

import numpy as np
import pytest

import sigflow as sf
from sigflow.nonlinearities import (
    FreeCone,
    NonnegativeCone,
    RotatedCone,
    SecondOrderCone,
    SemidefiniteCone,
    ZeroCone,
)
from sigflow.nonlinearities.cones.product import ConeProduct

SELF_DUAL = [
    NonnegativeCone(4),
    *map(SecondOrderCone, (1, 2, 5)),
    *map(RotatedCone, (2, 3, 6)),
    *map(SemidefiniteCone, (1, 2, 3, 7)),
]


def depth(cone, z):
    """The least eigenvalue, from the cone's definition."""
    match cone:
        case SemidefiniteCone():
            return np.linalg.eigvalsh(cone.unpack(z))[0]
        case SecondOrderCone():
            return z[0] - np.linalg.norm(z[1:])
        case RotatedCone():
            return z[0] + z[1] - np.sqrt((z[0] - z[1]) ** 2 + 2 * z[2:] @ z[2:])
    return z.min()


@pytest.mark.parametrize("cone", SELF_DUAL, ids=repr)
def test_the_projection_is_moreaus_decomposition(cone):
    rng = np.random.default_rng(0)
    for lift in np.linspace(-4, 4, 40):
        point = rng.standard_normal(cone.size) + lift * cone.interior()
        nearest = cone.proximal(point)
        assert depth(cone, nearest) > -1e-12
        assert depth(cone, nearest - point) > -1e-12
        assert nearest @ (nearest - point) == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize("cone", SELF_DUAL, ids=repr)
def test_the_interior_point_is_inside_and_stays_put(cone):
    assert depth(cone, cone.interior()) > 0.5
    np.testing.assert_array_equal(cone.proximal(cone.interior()), cone.interior())


@pytest.mark.parametrize("cone", SELF_DUAL, ids=repr)
def test_nan_survives_so_that_divergence_shows(cone):
    z = np.full(cone.size, np.nan)
    cone.project(z)
    assert np.isnan(z).any()


def test_a_lopsided_point_inside_a_rotated_cone_keeps_its_small_entry():
    point = np.array([1e9, 1e-5, 1.0])
    np.testing.assert_array_equal(RotatedCone(3).proximal(point), point)


def test_a_matrix_packs_by_rows_of_its_lower_triangle():
    cone, matrix = SemidefiniteCone(3), np.array([[1.0, 2, 4], [2, 3, 5], [4, 5, 6]])
    root = np.sqrt(2)
    np.testing.assert_allclose(cone.pack(matrix), [1, 2 * root, 3, 4 * root, 5 * root, 6])
    np.testing.assert_allclose(cone.unpack(cone.pack(matrix)), matrix)


def test_a_product_is_its_cones_shifted_and_priced():
    rng, cones = np.random.default_rng(1), [FreeCone(2), *SELF_DUAL, ZeroCone(0), ZeroCone(2)]
    point, cost, apex = rng.standard_normal((3, sum(cone.size for cone in cones)))
    product = pickle.loads(pickle.dumps(ConeProduct(cones).placed(cost=cost, apex=apex)))
    parts = np.split(point - 0.5 * cost - apex, np.cumsum([cone.size for cone in cones])[:-1])
    expected = apex + np.concatenate([k.proximal(z) for k, z in zip(cones, parts, strict=True)])
    np.testing.assert_allclose(product.proximal(point, 0.5), expected, atol=1e-14)

    by_groups, step, starts = np.empty_like(point), np.full(len(point), 0.5), product.group_starts
    for group, part in enumerate(map(slice, starts[:-1], starts[1:])):
        product.prox_group(group, point[part], step[part], by_groups[part])
    np.testing.assert_allclose(by_groups, expected, atol=1e-14)


def test_entries_of_a_flat_cone_are_groups_of_their_own():
    product = ConeProduct([NonnegativeCone(2), SecondOrderCone(3), ZeroCone(1), RotatedCone(4)])
    assert product.groups(10).tolist() == [1, 1, 3, 1, 4]
    assert product.second_order_runs() == [(2, 5)]


def test_many_cones_of_one_class_share_one_projection():
    assert len(ConeProduct([SecondOrderCone(size) for size in range(1, 50)]).families) == 1


@pytest.mark.parametrize(
    ("family", "size"),
    [(SecondOrderCone, 0), (RotatedCone, 1), (SemidefiniteCone, 2.5), (ZeroCone, -1)],
)
def test_a_bad_size_is_refused(family, size):
    with pytest.raises(sf.InputError, match=family.__name__):
        family(size)
