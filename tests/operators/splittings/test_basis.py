import numpy as np
import pytest

import sigflow as sf
from benchmarks import generators
from sigflow.linalg.threads import blas_threads
from sigflow.operators.splittings.parts import basis
from tests.support.audit import faults


def scattered(coupling, c):
    out = np.empty(len(c))
    coupling.look_up(0, len(c), c, out, 0)
    return out


@pytest.mark.parametrize("shape", [(450, 900), (900, 450)])
def test_a_rounded_basis_errs_only_in_the_change_since_its_refresh(shape):
    rng = np.random.default_rng(0)
    B, weights = rng.standard_normal(shape), rng.uniform(0.1, 10, sum(shape))
    span = np.linalg.qr(np.sqrt(weights)[:, None] * np.vstack([np.eye(shape[1]), B]))[0]
    c, change = rng.standard_normal((2, sum(shape))) * [[1.0], [1e-4]]
    exact = 2 * span @ ((c + change) @ span) - (c + change)
    with blas_threads(2):
        coupling = basis.RoundedBasisCoupling(B, None, weights)
    coupling.refresh(c)
    coupling.follow(0, len(c), change, 0)
    assert 1e-12 < np.abs(scattered(coupling, c + change) - exact).max() < 1e-10
    coupling.keep_every_digit()
    coupling.refresh(c + change)
    np.testing.assert_allclose(scattered(coupling, c + change), exact, rtol=0, atol=1e-12)


def test_single_precision_costs_no_digit_and_no_certificate(monkeypatch):
    monkeypatch.setattr(basis, "_CACHED", 0)
    lp = generators.dense_lp(30, 60)
    result = sf.solve(lp, "drs", tol=1e-11)
    assert (result.status, faults(lp, result)) == ("optimal", [])
    infeasible = lp.replace(upper=1e-3)
    result = sf.solve(infeasible, "drs")
    assert (result.status, faults(infeasible, result)) == ("infeasible", [])
