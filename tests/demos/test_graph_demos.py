"""The graph demos at their full sizes, with fewer trials: their answers, and their rates."""

import tracemalloc

import numpy as np
import scipy.fft
from scipy.optimize import linprog
from sklearn.linear_model import Lasso

import sigflow as sf
from demos import basis_pursuit, chebyshev_center, fast_transform, hand_wired, tracking


def least_l1_norm(A, b):
    answer = linprog(np.ones(2 * A.shape[1]), A_eq=np.c_[A, -A], b_eq=b, method="highs").x
    return answer[: A.shape[1]] - answer[A.shape[1] :]


def test_basis_pursuit_agrees_with_highs_and_converges_only_at_random_times():
    A, truth = basis_pursuit.measurements()
    np.testing.assert_allclose(least_l1_norm(A, A @ truth), truth, atol=1e-9)

    def digits(p, relaxation=1.0):
        """Correct digits after 100 and 300 equivalent iterations."""
        graph = basis_pursuit.pursuit_graph(A, truth, p, relaxation)
        errors = sf.simulate(graph, 300, trials=4, every=100)["error"].values
        return -np.log10(errors).mean(axis=0)[[1, 3]]

    rare, half, often, always = map(digits, (0.2, 0.5, 0.8, 1.0))
    assert rare[0] > half[0] > often[0] > always[0]
    assert (np.array([rare, half, often]) > [[5, 12], [4, 12], [2, 7]]).all()
    assert always[1] < 1
    assert digits(1.0, relaxation=0.5)[1] > 10


def test_chebyshev_center_agrees_with_highs_and_gains_from_a_small_p():
    A, b = chebyshev_center.polytope(200, 100)
    best = linprog(-np.eye(101)[-1], np.c_[A, np.ones(200)], b, bounds=(None, None), method="highs")
    problem = sf.models.chebyshev_center(A, b)
    np.testing.assert_allclose(sf.solve(problem, tol=1e-10).x, best.x, atol=1e-7)

    def digits(p):
        """Correct digits after 1,000 and 20,000 equivalent iterations."""
        graph = sf.synthesize(problem, p).probe("error", distance_to=best.x, log10=True)
        return -sf.simulate(graph, 20_000, trials=2, every=1000)["error"].mean[[1, 20]]

    rare, often, always = map(digits, (0.2, 0.8, 1.0))
    assert rare[0] < 3
    assert rare[1] > 5.5 > often[1] > always[1] > 2


def test_the_fast_transform_agrees_with_highs_on_its_matrix():
    spectrum, times = fast_transform.sparse_spectrum(512, 6)
    matrix = scipy.fft.idct(np.eye(512), norm="ortho", axis=0)[times]
    A = sf.transforms.DCT(512, rows=times, inverse=True)
    result = sf.solve(sf.models.basis_pursuit(A, matrix @ spectrum))
    best = least_l1_norm(matrix, matrix @ spectrum)
    np.testing.assert_allclose(result.x, best, atol=1e-5)


def test_the_fast_transform_recovers_all_its_samples_in_little_memory():
    spectrum, times = fast_transform.sparse_spectrum(2**18, 2000)
    A = sf.transforms.DCT(2**18, rows=times, inverse=True)
    tracemalloc.start()
    try:
        result = sf.solve(sf.models.basis_pursuit(A, A @ spectrum), tol=1e-3)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(np.abs(result.x) > 0.25, spectrum != 0)
    assert peak < 250e6  # the interpreter and its libraries take about 200 MB more


def test_the_hand_wired_graph_agrees_with_highs():
    A, y, _ = hand_wired.measurements(160)
    rows, size = A.shape
    # x, then the positive and negative parts of the misfit and of the jumps.
    both = np.vstack([A, np.diff(np.eye(size), axis=0)])
    above, below = (
        np.r_[np.full(rows, cost), np.ones(size - 1)]
        for cost in (hand_wired.ABOVE, hand_wired.BELOW)
    )
    best = linprog(
        np.r_[np.zeros(size), above, below],
        A_eq=np.c_[both, np.eye(len(both)), -np.eye(len(both))],
        b_eq=np.r_[y, np.zeros(size - 1)],
        bounds=[(None, None)] * size + [(0, None)] * (2 * len(both)),
        method="highs",
    )
    for x in sf.simulate(hand_wired.wire(A, y, p=0.5), 1500, trials=2).x:
        np.testing.assert_allclose(x, best.x[:size], atol=1e-7)


def test_tracking_stays_near_the_lasso_of_each_tick_and_suffers_from_loss():
    A, signal = tracking.scene(900)
    x = sf.Stream(tracking.wire(A, 0.0)).process(signal)
    for tick in 300, 600, 899:
        reference = Lasso(tracking.PENALTY / len(A), fit_intercept=False, tol=1e-10)
        np.testing.assert_allclose(x[tick], reference.fit(A, A @ signal[tick]).coef_, atol=0.04)
    traces = [tracking.errors(A, signal, loss, trials=4) for loss in tracking.LOSSES]
    means = [series.mean[40:].mean() for trace in traces for series in trace.values()]
    assert means[0] < means[1] < means[2] < 0.1 * np.linalg.norm(signal, axis=1).mean()
