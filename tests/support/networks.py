"""Networks of agents, each with the same problem in one piece."""

import networkx as nx
import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow import nonlinearities as nl
from tests.support.partitioned import tall_lp


def small_world(count):
    return nx.connected_watts_strogatz_graph(count, 4, 0.2, seed=0)


def _samples(count, rows=4, size=3):
    random = np.random.default_rng(0)
    A = random.standard_normal((count, rows, size))
    b = A @ np.arange(size) + random.standard_normal((count, rows))
    return A, b, A.reshape(-1, size), b.ravel()


def least_squares(topology, rows=4, size=3):
    A, b, *whole = _samples(len(topology), rows, size)
    local = list(map(sf.models.least_squares, A, b))
    return sf.Network(topology, local), sf.models.least_squares(*whole)


def lasso(topology):
    A, b, *whole = _samples(len(topology))
    local = [sf.models.lasso(*each, 0.5) for each in zip(A, b, strict=True)]
    return sf.Network(topology, local), sf.models.lasso(*whole, 0.5 * len(A))


def logistic(topology, rows=8, size=3, store=np.array):
    A, b, *whole = _samples(len(topology), rows, size)
    b[:, :2] = 1, -1
    local = [sf.models.logistic(store(A[k]), b[k] > 0, l2=0.1) for k in range(len(A))]
    return sf.Network(topology, local), sf.models.logistic(whole[0], b.ravel() > 0, l2=0.1 * len(A))


def ball_and_relays(topology):
    """Half of the agents have samples, one has a constraint, and the rest have nothing."""
    nodes = list(topology)
    A, b, *whole = _samples(len(nodes) // 2)
    local = dict(zip(nodes, map(sf.models.least_squares, A, b), strict=False))
    network = sf.Network(topology, local | {nodes[-1]: nl.L2Ball(1.0)})
    return network, sf.models.ball_least_squares(*whole)


def linear(topology):
    lp, _ = tall_lp(4 * len(topology), 4)
    count = len(topology)
    local = [
        sf.LinearProgram(lp.c / count, lp.A[k::count], row_lower=lp.row_lower[k::count], offset=k)
        for k in range(count)
    ]
    return sf.Network(topology, local), lp.replace(offset=sum(range(count)))


def quadratic(topology):
    """Each agent maximises, within bounds of its own."""
    A, b, *_ = _samples(len(topology))
    P, c = -A.transpose(0, 2, 1) @ A, np.einsum("kij,ki->kj", A, b)
    upper = 0.5 + np.random.default_rng(1).random(c.shape)
    local = [sf.QuadraticProgram(P[k], c[k], upper=upper[k], maximize=True) for k in range(len(c))]
    whole = sf.QuadraticProgram(P.sum(0), c.sum(0), upper=upper.min(0), maximize=True)
    return sf.Network(topology, local), whole


KINDS = {each.__name__: each for each in (least_squares, lasso, logistic, ball_and_relays)} | {
    "linear": linear,
    "quadratic": quadratic,
    "large agents": lambda topology: logistic(topology, 150, 20),
    "sparse agents": lambda topology: logistic(topology, 8, 70, scipy.sparse.csr_array),
}
