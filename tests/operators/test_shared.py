import numpy as np
import pytest
import scipy.sparse

from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import CachedProduct


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("workers", [1, 3, 8])
def test_a_cached_product_follows_every_workers_changes(store, workers):
    random = np.random.default_rng(0)
    A, x = random.normal(size=(7, 11)) * (random.random((7, 11)) < 0.6), random.normal(size=11)
    product = CachedProduct(store(A))
    product.refresh(x, offset=2.0)
    product.prepare(Plan(np.arange(12), workers))
    for worker in range(workers):
        change = random.normal(size=11 - worker)
        product.add(worker, 11, change, worker)
        x[worker:] += change
    dots = np.empty(9)
    product.dots(2, 11, dots, workers - 1)
    np.testing.assert_allclose([product.entry(row) for row in range(7)], A @ x + 2)
    np.testing.assert_allclose(dots, (A.T @ (A @ x + 2))[2:])


def test_a_worker_with_no_lane_is_refused():
    with pytest.raises(RuntimeError, match="field of its operator"):
        CachedProduct(np.eye(2)).add(0, 1, np.ones(1), 1)
