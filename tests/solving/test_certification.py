import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal

import sigflow as sf
from benchmarks.proved_rates import L, M, admm, admm_rate, descent, hessian
from sigflow import blocks
from sigflow import nonlinearities as nl
from sigflow.graph.systems.feedback import Feedback
from sigflow.solving import certification
from sigflow.solving.certification.proof import Candidate, proves
from tests.support.random_graphs import random_graph

GRADIENT = blocks.Map(lambda x: 5.5 * x + 4.5 * math.sin(x))  # its slopes fill [M, L]
SLOPES = {"gradient": (M, L)}


def assert_tight(certificate, exact, within=1e-5):
    assert exact - 1e-12 <= certificate.rate <= exact + within, certificate


@pytest.mark.parametrize("step", [0.01, 1 / L, 2 / (M + L), 0.195])
def test_gradient_descent_and_ista_have_their_known_rates(step):
    exact, soft = max(abs(1 - step * M), abs(1 - step * L)), blocks.Prox(nl.Abs(), step)
    for prox in (None, soft):
        wide = descent(GRADIENT, step, prox, blocks.Delay(size=400))
        assert_tight(sf.certify(wide, slopes=SLOPES), exact)
        assert_tight(sf.certify(descent(blocks.Gain(hessian(6)), step, prox)), exact)


def test_ista_too_large_for_a_full_matrix_is_still_tight():
    graph = descent(blocks.Gain(hessian(40)), 0.1, blocks.Prox(nl.Abs()))
    assert_tight(sf.certify(graph), 0.9)


def test_a_strongly_convex_penalty_adds_its_own_factor():
    graph = descent(GRADIENT, 0.1, blocks.Prox(nl.ElasticNet(1, 5), 0.1))
    assert_tight(sf.certify(graph, slopes=SLOPES), 0.9 / 1.5)


@pytest.mark.parametrize(("size", "rho"), [(4, math.sqrt(M * L)), (4, 1.0), (30, 5.0)])
def test_admm_has_giselsson_and_boyds_rate_where_the_gains_prove_nothing(size, rho):
    graph = admm(hessian(size), rho)
    assert graph.analyze().converges is None
    assert "certify" in graph.analyze().verdict
    assert_tight(sf.certify(graph), admm_rate(rho), within=1e-4)


def test_momentum_agrees_with_the_program_of_lessard_recht_and_packard_in_cvxpy():
    step, beta = 0.1, 0.3
    graph = sf.Graph(x=blocks.Delay(), old=blocks.Delay()).connect("x", "old")
    graph.add("y", blocks.Sum(1 + beta, -beta), "x", "old").add("gradient", GRADIENT, "y")
    graph.add("next", blocks.Sum(1, -step), "y", "gradient").connect("next", "x")
    rate = sf.certify(graph, slopes=SLOPES).rate

    def margin(rho):
        AB = np.array([[1 + beta, -beta, -step], [1, 0, 0]])
        CD, E = np.array([[1 + beta, -beta, 0], [0, 0, 1]]), np.eye(2, 3)
        sector = CD.T @ np.array([[-2 * M * L, M + L], [M + L, -2]]) @ CD
        P, weight, t = cp.Variable((2, 2), PSD=True), cp.Variable(nonneg=True), cp.Variable()
        slack = rho**2 * E.T @ P @ E - AB.T @ P @ AB - weight * sector
        return cp.Problem(cp.Maximize(t), [slack >> t * np.eye(3), cp.trace(P) == 1]).solve(
            "CLARABEL"
        )

    assert margin(rate - 2e-4) < 0 < margin(rate + 1e-5)


@pytest.mark.parametrize("p", [0.1, 0.6])
@pytest.mark.parametrize("kind", ["delay", "link"])
def test_random_descent_has_its_closed_form(p, kind):
    memory = blocks.Delay(p, size=3) if kind == "delay" else blocks.Link(1 - p, size=3)
    certificate = sf.certify(descent(GRADIENT, 0.1, memory=memory), slopes=SLOPES)
    assert certificate.mean_square
    assert_tight(certificate, math.sqrt(1 - p + p * 0.9**2), within=1e-4)


@pytest.mark.parametrize("lengths", [[1, 1, 1], [2, 1], [3]])
def test_a_lossy_linear_loop_has_the_exact_rate_of_its_second_moments(lengths):
    T, eta = np.array([[0.2, 0.9, 0], [-0.8, 0.1, 0.3], [0.4, 0, -0.5]]), 0.8
    loss = np.array([0.3, 0.6, 0.1])[: len(lengths)]
    graph = sf.Graph(T=blocks.Gain(T), x=blocks.Link(loss, packets=lengths, relaxation=eta))
    certificate = sf.certify(graph.connect("x", "T", "x"))
    moments = 0
    for arrived in itertools.product([0, 1], repeat=len(lengths)):
        step = np.eye(3) + eta * np.diag(np.repeat(arrived, lengths)) @ (T - np.eye(3))
        moments += np.where(arrived, 1 - loss, loss).prod() * np.kron(step, step)
    assert_tight(certificate, np.abs(np.linalg.eigvals(moments)).max() ** 0.5, within=1e-4)
    P = certificate.lyapunov
    following = (moments.T @ P.ravel()).reshape(3, 3)
    assert np.linalg.eigvalsh(certificate.rate**2 * P - following).min() > 0


@pytest.mark.parametrize("order", [2, 8])
def test_a_filters_rate_is_its_largest_pole(order):
    sections = scipy.signal.butter(order, 0.2, output="sos")
    radius = np.abs(scipy.signal.sos2zpk(sections)[1]).max()
    assert_tight(sf.certify(sf.Graph.from_system(sections)), radius, within=1e-4)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_rate_does_not_depend_on_units(unit):
    def rate(units):
        H = blocks.Gain(hessian(3) * units / units[:, np.newaxis])
        return sf.certify(descent(H, 0.15, blocks.Prox(nl.Abs()), blocks.Delay(0.5))).rate

    assert rate(np.array([1, unit, 1 / unit])) == pytest.approx(rate(np.ones(3)), abs=1e-4)


def random_loop(seed, start):
    """Two delays round two nonlinearities, of which one feeds the other."""
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 4))

    def pick(*options):
        return options[random.integers(len(options))]

    def gain():
        return blocks.Gain(random.standard_normal((n, n)) * random.uniform(0.2, 0.8) / n**0.5)

    def nonlinearity():
        function = pick(
            *(nl.Abs(0.3), nl.Huber(0.5, 3), nl.ElasticNet(0.1, 2), nl.L2Ball(0.5), nl.Simplex()),
            *(nl.Box(-0.2, np.where(np.arange(n), 1, -0.2)), nl.Logistic(np.ones(n), 9)),
        )
        return pick(blocks.Prox(function, 0.7), blocks.Reflection(function, output=seed % 2))

    def memory(initial):
        options = {"relaxation": pick(1, 0.6, 1.3), "initial": initial[:n], "size": n}
        p = pick(1, 0.5, random.uniform(0.3, 1, n))
        return pick(blocks.Delay(p, **options), blocks.Link(pick(0, 0.4), **options))

    graph = sf.Graph(a=memory(start[0]), b=memory(start[1]), c=blocks.Constant(0.3))
    graph.add("A", gain(), "a").add("B", gain(), "b").add("s", blocks.Sum(1, 1, 1), "A", "B", "c")
    graph.add("f", nonlinearity(), "s").add("C", gain(), "f").add("t", blocks.Sum(1, 0.3), "C", "a")
    graph.add("g", nonlinearity(), "t").add("n", blocks.Noise(0.1), "g")
    return graph.connect("f", "a").connect("n", "b").probe("state", "a", "b")


def test_no_simulation_contradicts_a_rate():
    proved, closest = 0, 0.0
    for seed in range(16):
        starts = np.random.default_rng(seed).standard_normal((2, 2, 3)) * 3
        graphs = [random_loop(seed, each) for each in starts]
        if (certificate := sf.certify(graphs[0])).rate is None:
            continue
        assert list(certificate.states) == ["a.out", "b.out"]
        one, other = (
            sf.simulate(g, ticks=12, trials=400, workers=1)["state"].values for g in graphs
        )
        V = np.einsum("tki,ij,tkj->tk", one - other, certificate.lyapunov, one - other)
        excess = V[:, 1:] - certificate.rate**2 * V[:, :-1]
        if certificate.mean_square:  # allow four standard errors
            excess = excess.mean(axis=0) - 4 * excess.std(axis=0) / math.sqrt(len(V))
        assert (excess <= 1e-24).all(), seed
        shrinking = V[:, 1:].mean(axis=0) / (V[:, :-1].mean(axis=0) + 1e-24)
        proved, closest = proved + 1, max(closest, shrinking.max() / certificate.rate**2)
    assert proved >= 8
    assert closest > 0.9  # so the test would notice rates that were much too good


def test_graphs_of_every_kind_of_block_get_a_rate_or_a_reason():
    certificates = [sf.certify(random_graph(seed)) for seed in range(7)]
    assert all((each.rate is None) == ("No rate" in each.verdict) for each in certificates)
    assert {each.rate is None for each in certificates} == {True, False}


def test_what_forgets_its_start_altogether_has_a_rate_near_zero():
    assert sf.certify(sf.Graph.from_system(np.ones(20))).rate < 1e-3
    assert sf.certify(sf.Graph.from_system([2.0])).rate == 0


def test_a_matrix_is_checked_before_anything_is_claimed(monkeypatch):
    class Wrong:
        restriction = ""

        def propose(self, rate):
            return Candidate(np.eye(2), np.zeros(0))

        def centre_on(self, candidate):
            pass

    graph = sf.Graph(x=blocks.Delay(), T=blocks.Gain([[0.5, 9], [0, 0.4]])).connect("x", "T", "x")
    assert_tight(sf.certify(graph), 0.5)
    monkeypatch.setattr(certification, "search_for", lambda loop: Wrong())
    assert sf.certify(graph).rate is None


def test_the_check_refuses_each_kind_of_false_proof():
    one, pair = np.ones(1), np.zeros(1, int)
    loop = Feedback(np.array([[0, 0.5]]), np.array([[1.0, 0]]), one, pair, pair, np.arange(2))
    assert proves(loop, Candidate(np.eye(1), one * 0.3), 0.6)
    assert not proves(loop, Candidate(np.eye(1), one * 0.3), 0.54)
    assert not proves(loop, Candidate(np.eye(1), one * 0.25), 0.5)  # true, but only to rounding
    assert not proves(loop, Candidate(np.eye(1), one * np.nan), 0.6)
    unstable = Feedback(2 * np.eye(1), np.zeros((0, 1)), one, pair, pair[:0], pair)
    assert not proves(unstable, Candidate(-np.eye(1), one[:0]), 0.5)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"step": 0.25}, "has a pole of size 1.5"),
        ({"prox": blocks.Anchor()}, "'prox' changes with time"),
        ({"prox": blocks.Quantize(sf.FixedPoint(8, 4))}, "'prox' rounds"),
        ({"prox": GRADIENT}, "'prox' has no known slopes"),
        ({"prox": blocks.Map(lambda d: 3 * math.tanh(d), 1)}, r"seen to have a slope outside"),
        ({"memory": blocks.Link(0.2, burst=4)}, "in bursts"),
        ({"memory": blocks.Link(latency=(1, 3))}, "more than one latency"),
        ({"memory": blocks.Delay(np.linspace(0.5, 1, 400))}, "too large, with 400 states"),
    ],
)
def test_what_cannot_be_proved_gets_no_rate_and_a_reason(changes, reason):
    graph = descent(**{"gradient": GRADIENT, "step": 0.1} | changes)
    certificate = sf.certify(graph, slopes=SLOPES)
    assert (certificate.rate, certificate.lyapunov) == (None, None)
    assert reason in certificate.verdict


@pytest.mark.filterwarnings("ignore:.*not the prox of a convex function")
def test_a_prox_that_is_not_convex_gets_no_rate():
    hard = blocks.Prox(nl.Custom(lambda d, step: d if abs(d) > 1 else 0.0))
    certificate = sf.certify(descent(GRADIENT, 0.1, hard), slopes=SLOPES)
    assert certificate.rate is None
    assert "block 'prox'" in certificate.verdict


def test_a_loop_that_is_only_nonexpansive_has_no_rate():
    assert sf.certify(sf.synthesize(sf.models.basis_pursuit([[1, 2, 3]], [4]), 0.5)).rate is None


def test_latency_costs_what_the_roots_say():
    graph = descent(blocks.Gain(1.0), 0.5, memory=blocks.Link(latency=3))
    certificate = sf.certify(graph)
    assert_tight(certificate, 0.5 ** (1 / 3))
    assert sum(certificate.states.values()) == 3


@pytest.mark.parametrize("slopes", [{"x": (0, 1)}, {"gradient": (2, 1)}, {"gradient": 3}, [1, 2]])
def test_bad_slopes_are_refused(slopes):
    with pytest.raises(sf.InputError, match="slopes"):
        sf.certify(descent(GRADIENT, 0.1), slopes=slopes)
