import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import as_stored

TIMES = np.linspace(0, 1, 1001)
POWERS = TIMES[:, np.newaxis] ** np.arange(20)
DECAY = np.tril(0.6 ** np.abs(np.subtract.outer(np.arange(80), np.arange(80))))


@pytest.mark.parametrize("A", [POWERS, DECAY], ids=["powers", "decay"])
def test_negligible_entries_are_not_taken_for_wild_units(A):
    np.testing.assert_array_equal(balancing_scales(as_stored(A)), 1.0)


def test_wild_units_are_undone():
    rng = np.random.default_rng(0)
    A = scipy.sparse.diags_array([1.0, -1.0, 1.0], offsets=[0, 1, 7], shape=(40, 50)).toarray()
    of_x, of_z = np.split(10 ** rng.uniform(-5, 5, 90), [50])
    wild = of_z[:, np.newaxis] * A * of_x
    of_x, of_z = np.split(balancing_scales(as_stored(wild)), [50])
    assert np.abs(of_z[:, np.newaxis] * wild * of_x)[A != 0].min() > 0.3


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("decades", [0, 3])
def test_a_polynomial_above_a_sine_at_a_thousand_points(form, decades):
    weights = 1 / np.arange(1, 21)
    of_x, of_z = np.split(10 ** np.random.default_rng(0).uniform(-decades, decades, 1021), [20])
    A, floor = form(of_z[:, np.newaxis] * POWERS * of_x), of_z * np.sin(TIMES)
    qp = sf.QuadraticProgram(np.diag(weights * of_x**2), weights * of_x, A, row_lower=floor)
    result = sf.solve(qp, max_iterations=300)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0.5757979, rel=1e-6)
