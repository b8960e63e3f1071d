"""`certify`: a proved rate of convergence for a graph."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sigflow._jit import Matrix
from sigflow.graph import checks
from sigflow.graph.graph import Graph, wiring_of
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.systems.dynamics import Dynamics, Unmodelled
from sigflow.graph.systems.feedback import Feedback, check_declared, feedback_of
from sigflow.solving.certification.candidates import Search, search_for
from sigflow.solving.certification.proof import Candidate, proved_rate

_PRECISION = 1e-4  # of the bisection, as a share of 1 − rate
_FIRST_TRIES = 3


@dataclass(frozen=True, eq=False)
class Certificate:
    """What `certify` proved. Print it for the verdict.

    Attributes:
        rate: The factor by which the error shrinks at each tick; None if none below 1 was proved.
        verdict: The claim, or the reason why there is none, in words.
        lyapunov: The matrix P of the norm ‖e‖ = √(eᵀP e) in which the error e is measured.
        states: The size of each signal that is a part of e, in order.
        mean_square: Whether firing is random, so that the claim is about the root mean square.
    """

    rate: float | None
    verdict: str
    lyapunov: Matrix | None = field(default=None, repr=False)
    states: Mapping[str, int] = field(default_factory=dict)
    mean_square: bool = False

    def __str__(self) -> str:
        return self.verdict


def certify(
    graph: Graph, *, slopes: Mapping[str, tuple[float, float]] | None = None
) -> Certificate:
    """Prove that a graph converges at a linear rate, by finding a Lyapunov matrix P.

    The error e is the difference between what the delays hold and their fixed point, or between
    any two runs with the same inputs and draws. The claim is E[eᵀP e after k ticks] ≤ rate²ᵏ eᵀP e.
    It is made only once P has been checked, with an allowance for rounding.

    The limit is 300 states and nonlinear entries in all, or 1,000 states with nothing nonlinear or
    random. Signals whose entries are all treated alike count as one entry each.

    Args:
        graph: What to prove.
        slopes: For a nonlinear block's name, its least and its greatest slope. The gradient of an
            m-strongly convex function that is L-Lipschitz has (m, L).

    >>> import sigflow as sf
    >>> descent = sf.Graph(x=sf.blocks.Delay(), gradient=sf.blocks.Gain([[1, 0], [0, 3]]))
    >>> descent.connect("x", "gradient").add("step", sf.blocks.Sum(1, -0.5), "x", "gradient")
    <Graph: 3 blocks, 3 wires>
    >>> round(sf.certify(descent.connect("step", "x")).rate, 4)  # (3 − 1)/(3 + 1)
    0.5
    """
    flat = flatten(wiring_of(graph))
    checks.check(flat)
    check_declared(slopes := {} if slopes is None else slopes, flat.blocks)
    try:
        dynamics = Dynamics(flat)
        if not len(dynamics.p):
            return Certificate(0.0, "Nothing is delayed, so there is no error.", np.zeros((0, 0)))
        with np.errstate(all="ignore"):  # what overflows fails the check
            whole = feedback_of(dynamics, slopes)
            rate, P = _best_proof(loop := whole.one_entry())
    except Unmodelled as reason:
        return Certificate(None, f"No rate is proved: {reason}.")
    P = np.kron(P / P.diagonal().max(), np.eye(whole.states // loop.states))
    states = {str(each): dynamics.sizes[each] for each in dynamics.states}
    sense = ", in root mean square" if whole.is_random else ""
    verdict = (
        f"The error shrinks by a factor of {_rounded_up(rate)} or less at each tick{sense}. "
        "With constant inputs and no noise, the graph converges to its one fixed point."
    )
    return Certificate(rate, verdict, P, states, whole.is_random)


def _best_proof(loop: Feedback) -> tuple[float, Matrix]:
    """Bisect between a rate that is proved and one that is not."""
    if not (np.isfinite(loop.fired).all() and np.isfinite(loop.sensed).all()):
        raise Unmodelled("its gains overflow")
    search, low = search_for(loop), _slowest_linear_case(loop)
    if low >= 1 - 1e-12:
        case = "with its nonlinearities at fixed slopes within their bounds, "
        pole = f"{'its mean' if loop.is_random else 'it'} has a pole of size {low:.6g}"
        raise Unmodelled(f"{case if len(loop.groups) else ''}{pole}, so it need not converge")
    high, best = _first_proof(loop, search)
    hoped = low + (1 - low) * _PRECISION / 100  # the linear case is often the worst
    while high - low > _PRECISION * (1 - high):
        candidate = search.propose(hoped)
        rate = proved_rate(loop, candidate, hoped)
        if rate is None or rate > hoped + (high - hoped) / 1000:  # rounding may cost a little
            low = hoped
        if rate is not None and rate < high:
            high, best = rate, candidate
            search.centre_on(candidate)
        if not low < (hoped := (low + high) / 2) < high:
            break
    return high, best.P


def _first_proof(loop: Feedback, search: Search) -> tuple[float, Candidate]:
    for _ in range(_FIRST_TRIES):  # each is better conditioned than the last
        candidate = search.propose(1.0)
        search.centre_on(candidate)
        if (rate := proved_rate(loop, candidate, 1.0)) is not None:
            return rate, candidate
    among = f" among those that {search.restriction}, as its size demands" * bool(
        search.restriction
    )
    raise Unmodelled(f"no Lyapunov matrix was found{among}, though the graph may still converge")


def _slowest_linear_case(loop: Feedback) -> float:
    """No rate can be below the largest pole of the mean, with w = v or w = −v."""
    n, radii = loop.states, []
    for sign in (1, -1) if loop.order > n else (1,):
        w = np.linalg.solve(sign * np.eye(loop.order - n) - loop.sensed[:, n:], loop.sensed[:, :n])
        radii.append(np.abs(np.linalg.eigvals(loop.mean[:, :n] + loop.mean[:, n:] @ w)).max())
    return float(max(radii))


def _rounded_up(rate: float) -> str:
    digits = 4 - int(np.log10(1 - rate))
    return f"{np.ceil(rate * 10**digits) / 10**digits:.{digits}f}"
