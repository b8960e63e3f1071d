"""The client's share of the iteration: a few numbers, which follow the parts' summaries."""

import math
from collections.abc import Sequence

from sigflow.operators.adaptation.restarts import RestartRule, rebalanced
from sigflow.operators.consensus.messages import Orders, Restart, Summary

_REVIEW_EVERY = 20
_RETUNE_SPACING = 40
_FREEZE_AFTER = 20  # retunings in a row with no progress
_BALANCE_RANGE = 1e8
_RUNAWAY = 1e5  # so far a move of the balance means that the iterates drift without end
# An anchor holds the error at 1/k. Once the error falls nearly that fast, it only hinders.
_CONTRACTING = 0.2
_UNANCHORED_RELAXATION = 0.85

_RELAXATION = 0.9  # while the blocks run free
_BACKOFF = 0.8
_LEAST_RELAXATION = 0.3
_BLOW_UP = 1e3
_PATIENCE = 10  # reviews without progress, or a third of all reviews if that is more


class Steering:
    """Reviews the iteration every 10 or 20 steps, and restarts and retunes as the tuned loop does.

    Stale signals void the proof of convergence, so even with a `staleness` the iteration is
    synchronous for as long as the error has stopped falling.

    Attributes:
        error: How far the blocks were from their junctions at the last review.
    """

    def __init__(self, ports: int, balance: float, staleness: int | None) -> None:
        self._ports, self._staleness = ports, staleness
        self.balance = self._first_balance = balance
        self.factorizations = self.largest_delay = self.synchronous_iterations = 0
        self._relaxation = _RELAXATION
        self.start(0)

    def start(self, steps: int) -> None:
        """Begin afresh from a point, with the balance as it stands."""
        self.steps = self._retuned_at = steps
        self.review_at, self.error = steps + _REVIEW_EVERY, math.inf
        self.restarts = RestartRule()
        self._restart: Restart | None = Restart()
        self._is_contracting = self.has_just_reviewed = False
        self._is_free_running = self._staleness is not None
        self._last_residual, self._least_error = 0.0, math.inf
        self._reviews = self._improved_at = self._fruitless = 0

    def orders(self, iterations: int) -> Orders:
        relaxation = self._relaxation if self._is_free_running else 1.0
        if self._is_contracting:
            relaxation = min(relaxation, _UNANCHORED_RELAXATION)
        return Orders(
            iterations=min(iterations, self.review_at - self.steps),
            staleness=self._staleness if self._is_free_running else None,
            relaxation=relaxation,
            is_anchored=not self._is_contracting,
            balance=self.balance,
            follows_review=self.has_just_reviewed,
            restart=self._restart,
        )

    def note(self, orders: Orders, summaries: Sequence[Summary]) -> None:
        """Take in the round that these orders made."""
        total = Summary._make(map(sum, zip(*summaries, strict=True)))
        if orders.restart is not None and orders.follows_review:
            self._last_residual = math.sqrt(total.restart_residual)
            self.restarts.note_restart(self._last_residual, self.steps)
        self.steps += orders.iterations
        self.synchronous_iterations += orders.iterations * (orders.staleness is None)
        self.factorizations += total.factorizations
        self.largest_delay = max(self.largest_delay, *(each.largest_delay for each in summaries))
        self._restart, self.has_just_reviewed = None, self.steps == self.review_at
        if self.has_just_reviewed:
            self._watch(math.sqrt(total.error))
            self._review(total)

    def _watch(self, error: float) -> None:
        self.error, self._reviews = error, self._reviews + 1
        if error < 0.9 * self._least_error:
            self._least_error, self._improved_at, self._fruitless = error, self._reviews, 0
            self._is_free_running = self._staleness is not None
        elif self._is_free_running and (
            error > _BLOW_UP * self._least_error
            or self._reviews - self._improved_at > max(_PATIENCE, self._reviews / 3)
        ):
            self._is_free_running = False
            self._relaxation = max(_BACKOFF * self._relaxation, _LEAST_RELAXATION)

    def _review(self, total: Summary) -> None:
        residual, was_contracting = math.sqrt(total.residual), self._is_contracting
        needed = math.sqrt(_CONTRACTING) if was_contracting else _CONTRACTING
        self._is_contracting = residual < needed * self._last_residual
        self._last_residual = residual
        self.review_at += _REVIEW_EVERY // 2 if self._is_contracting else _REVIEW_EVERY
        if self.restarts.is_due(residual, self.steps) or was_contracting:
            moves = math.sqrt(total.primal_move), math.sqrt(total.dual_move)
            self.balance = rebalanced(self.balance, *moves, self._first_balance, _BALANCE_RANGE)
            self._restart = self._retuning(total)

    def _retuning(self, total: Summary) -> Restart:
        is_due = self.steps - self._retuned_at >= max(_RETUNE_SPACING, self.steps / 10)
        if not is_due or self._fruitless >= _FREEZE_AFTER or self._is_contracting:
            return Restart()
        self._retuned_at, self._fruitless = self.steps, self._fruitless + 1
        # Weights tuned to a drift slow its direction's convergence, and so its certificate.
        if not 1 / _RUNAWAY < self.balance / self._first_balance < _RUNAWAY:
            return Restart(resets_weights=True)
        moves = self.balance * total.primal_move + total.dual_move / self.balance
        noise = 0.1 * math.sqrt(moves / max(self._ports, 1))
        return Restart(noise if 0 < noise < math.inf else None)
