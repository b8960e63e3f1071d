"""Looking for a Lyapunov matrix that proves a given rate (Lessard, Recht and Packard, 2016)."""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from sigflow._jit import Integers, Vector
from sigflow.graph.systems.dynamics import Unmodelled
from sigflow.graph.systems.feedback import Feedback
from sigflow.nonlinearities import NonnegativeCone, SemidefiniteCone, ZeroCone
from sigflow.problems.conic import ConeProgram
from sigflow.solving.certification.proof import Candidate
from sigflow.solving.solver import solve

LARGEST_LINEAR = 1000  # states
LARGEST_ORDER = 300  # states and nonlinear entries
_MOST_ENTRIES = 1_500_000  # of the semidefinite program's matrix: unknowns × order²
_TOLERANCE = 1e-9
_MOST_ITERATIONS = 2000


class Search(Protocol):
    """`restriction` says in words which matrices it leaves out, if any."""

    restriction: str

    def propose(self, rate: float) -> Candidate: ...

    def centre_on(self, candidate: Candidate) -> None:
        """Measure later candidates against this one, so that they are well conditioned."""


def search_for(loop: Feedback) -> Search:
    """The widest search that the size of the loop allows."""
    n, order = loop.states, loop.order
    if order == n <= LARGEST_LINEAR and not loop.is_random:
        return _Equation(loop)
    if order <= LARGEST_ORDER:
        for pattern in _patterns(loop):
            if pattern.unknowns * order**2 <= _MOST_ENTRIES:
                return _Inequality(loop, pattern)
    raise Unmodelled(
        f"it is too large, with {n:,} states and {order - n:,} nonlinear entries in "
        f"{loop.owners[-1] + 1:,} blocks; the limit is {LARGEST_ORDER} in all, in a few blocks"
    )


class _Pattern(NamedTuple):
    """The unknown that each entry of P is, or −1 for a zero; and that each weight is."""

    entries: Integers
    weights: Integers
    restriction: str

    @property
    def unknowns(self) -> int:
        return int(self.entries.max() + self.weights.max(initial=-1) + 2)


def _patterns(loop: Feedback) -> list[_Pattern]:
    n = loop.states
    delays, blocks = loop.owners[:n], loop.owners[n:] - loop.owners[n - 1] - 1
    lengths, places = np.bincount(delays)[delays], np.arange(n) - np.searchsorted(delays, delays)
    aligned = np.equal.outer(lengths, lengths) & np.equal.outer(places, places)
    paired, diagonal = _pairs(delays, aligned), _pairs(delays, np.eye(n, dtype=bool))
    alike = "treat all entries of a signal alike"
    return [
        _Pattern(_pairs(np.arange(n), np.ones((n, n), bool)), loop.groups, ""),
        _Pattern(paired, loop.groups, alike),
        _Pattern(paired, blocks, alike),
        _Pattern(diagonal, blocks, f"are diagonal and {alike}"),
    ]


def _pairs(labels: Integers, allowed: NDArray[np.bool_]) -> Integers:
    """A number for each unordered pair of labels, at the allowed places."""
    codes = np.minimum.outer(labels, labels) * len(labels) + np.maximum.outer(labels, labels)
    numbers = np.full(codes.shape, -1)
    numbers[allowed] = np.unique(codes[allowed], return_inverse=True)[1]
    return numbers


def _units(loop: Feedback, classes: Integers) -> Vector:
    """A size for each entry of z, equal within a class, that follows any change of its units."""
    members = np.eye(classes.max() + 1)[classes]
    gains = np.sqrt(members.T @ np.vstack([loop.fired, loop.sensed]) ** 2 @ members)
    np.fill_diagonal(gains, 0)
    # Least squares brings the logarithms near zero. Balancing then discounts the tiniest gains.
    linked = (gains > 0) * 1.0
    logs = np.log2(gains, out=np.zeros_like(gains), where=gains > 0)
    laplacian = np.diag((linked + linked.T).sum(axis=1)) - linked - linked.T
    units = np.exp2(np.linalg.lstsq(laplacian, (logs - logs.T).sum(axis=1))[0])
    scaled = gains * units / units[:, np.newaxis]
    units *= scipy.linalg.matrix_balance(scaled, permute=False, separate=True)[1][0]
    return np.asarray(units[classes])


class _Equation:
    """With nothing random or nonlinear, AᵀP A − rate² P = −rate² I has the answer."""

    restriction = ""

    def __init__(self, loop: Feedback) -> None:
        self._units = _units(loop, np.arange(loop.states))
        self._A = loop.fired * self._units / self._units[:, np.newaxis]

    def propose(self, rate: float) -> Candidate:
        # The sum of (Aᵀ)ᵏ Aᵏ by doubling. Its terms are definite, so none cancels another.
        P, power = np.eye(len(self._A)), self._A / rate
        for _ in range(64):
            if not 1e-9 < np.abs(power).max() < np.inf:
                break
            P, power = P + power.T @ P @ power, power @ power
        return Candidate((P + P.T) / np.outer(self._units, self._units), np.zeros(0))

    def centre_on(self, candidate: Candidate) -> None:
        pass


class _Inequality:
    """Maximise the margin by which P and rate² P − growth are definite, at a fixed trace."""

    def __init__(self, loop: Feedback, pattern: _Pattern) -> None:
        self._loop, self._pattern, self.restriction = loop, pattern, pattern.restriction
        n = loop.states
        states = loop.owners[:n] if pattern.restriction else np.arange(n)
        weights = _units(loop, np.concatenate([states, states[-1] + 1 + pattern.weights])) ** -2
        self._centre = Candidate(np.diag(weights[:n]), weights[n:])
        self._basis = [self._candidate(each) for each in np.eye(pattern.unknowns)]
        self._growths = [loop.growth(*each) for each in self._basis]

    def _candidate(self, unknowns: Vector) -> Candidate:
        entries, weights, _ = self._pattern
        P = np.where(entries < 0, 0.0, unknowns[entries])
        return Candidate(P, unknowns[entries.max() + 1 + weights])

    def centre_on(self, candidate: Candidate) -> None:
        """A little of the old centre keeps the new one definite."""
        P, weights = (new + 1e-4 * old for new, old in zip(candidate, self._centre, strict=True))
        is_definite = np.isfinite(P).all() and scipy.linalg.lapack.dpotrf(P)[1] == 0
        if is_definite and (weights > 0).all():
            self._centre = Candidate(P, weights)

    def propose(self, rate: float) -> Candidate:
        n, order = self._loop.states, self._loop.order
        whole, part = SemidefiniteCone(order), SemidefiniteCone(n)
        _, first = np.unique(self._pattern.weights, return_index=True)
        # In these coordinates the centre is the identity, and each of its weights is 1.
        root = scipy.linalg.solve_triangular(scipy.linalg.cholesky(self._centre.P), np.eye(n))
        frame = scipy.linalg.block_diag(root, np.diag(self._centre.weights**-0.5))
        columns = []
        for (P, weights), growth in zip(self._basis, self._growths, strict=True):
            P = root.T @ P @ root
            slack = np.pad(rate**2 * P, (0, order - n)) - frame.T @ growth @ frame
            signs = (weights / self._centre.weights)[first]
            columns.append(np.concatenate([whole.pack(slack), part.pack(P), signs]))
        rows, triangle = np.linalg.qr(np.transpose(columns))
        margin = np.concatenate([whole.interior(), part.interior(), np.ones(len(first))])
        trace = margin[whole.size :] @ rows[whole.size :]
        program = ConeProgram(
            np.append(np.zeros(len(trace)), 1),
            np.block([[rows, -margin[:, np.newaxis]], [trace, 0]]),
            np.append(np.zeros(len(rows)), n + len(first)),
            row_cones=[whole, part, NonnegativeCone(len(first)), ZeroCone(1)],
            maximize=True,
        )
        x = solve(program, tol=_TOLERANCE, max_iterations=_MOST_ITERATIONS).x
        return self._candidate(scipy.linalg.solve_triangular(triangle, x[:-1], check_finite=False))
