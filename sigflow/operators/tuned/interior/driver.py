"""The steps: Mehrotra's predictor and corrector, and more correctors while they help."""

from collections.abc import Callable, Sequence

from sigflow._jit import Record, Vector, kernel
from sigflow.nonlinearities.linear import clip
from sigflow.operators.tuned.interior.cones.base import ConeFamily
from sigflow.operators.tuned.interior.newton import Newton
from sigflow.operators.tuned.interior.point import Move, Point

_MOST_STEPS = 300
_MOST_CRAWLING = 6  # steps in a row that remove next to nothing
_LABOURED = 8  # refinements in a step, after which a further corrector costs more than it gains
_MOST_RETREATS = 4
_HOPE = 10.0  # a check is made once the error is expected within this factor of the tolerance
_SHARP = 1e-3  # of the tolerance
_MOST_UNCHECKED = 4  # steps
_PROMISING = 1e-6  # the error of a start that is checked before any step
NEAR_THE_END = 1e-6  # of the first residuals
VANISHED = 1e-3  # a τ that has fallen to this share, and falls still, suggests a certificate


class Driver(Record):
    """Leads a point along the central path, until rounding leaves no way on.

    Attributes:
        left: The share of the first residuals that is left.
    """

    point: Point
    newton: Newton
    is_exact: bool  # whether the last corrector needed no refinement
    first: Move
    second: Move
    took_second: bool
    linearize: Callable[[float, bool], bool]
    find: Callable[[Move, float, bool], bool]
    advance: Callable[[Move, float, float], None]
    retreat: Callable[[Move, float], None]
    set_floors: Callable[[Move], None]
    find_residuals: Callable[[], None]
    find_sizes: Callable[[], None]
    correct: Sequence[Callable[[Move, float, float], None]]
    recenter: Sequence[Callable[[Move, float, float, float], None]]
    recentrings: int
    checks_every_step: bool
    is_impatient: bool  # whether to give up on a start from which the steps are short
    is_thorough: bool  # whether to step past a point that would only just pass
    offers_start: bool  # whether the start itself may pass the check

    steps: int
    all_steps: int  # from every start
    crawling: int
    retreats: int  # how often the last step may yet be shortened, if it has left the cones
    left: float
    is_lost: bool
    spent: bool

    def __init__(self, newton: Newton, cones: Sequence[ConeFamily], recentrings: int) -> None:
        self.newton, self.point, point = newton, newton.point, newton.point
        self.first, self.second, self.recentrings = Move(point), Move(point), recentrings
        self.linearize, self.find, self.advance = newton.linearize, newton.find, point.advance
        self.find_residuals, self.find_sizes = point.find_residuals, point.find_sizes
        if point.curved:
            self.retreat, self.set_floors = point.retreat, newton.set_floors
        self.correct = [each.correct for each in cones]
        self.recenter = [each.recenter for each in cones]

    @kernel
    def reset(self, checks_every_step: bool, error: float) -> None:
        """Begin again, from a start whose relative error is as given."""
        self.checks_every_step, self.offers_start = checks_every_step, error < _PROMISING
        self.steps = self.crawling = self.retreats = 0
        self.left = self.point.tau = 1.0
        self.is_lost = self.spent = False
        self.is_exact, self.newton.caution = True, 1.0
        self.newton.floors[:] = 0.0

    @property
    def last_move(self) -> Move:
        return self.second if self.took_second else self.first

    @kernel
    def propose(self, x: Vector, y: Vector, most: int, excess: float) -> int:
        """Step to the next check, and write the point. Zero steps ask for `estimate`."""
        if self.spent or self.is_lost:
            return 0
        # The error falls as the share that is left does.
        rate = excess / self.left
        goal = max(_HOPE / rate, NEAR_THE_END)
        count, is_due, self.offers_start = int(self.offers_start), self.offers_start, False
        while not is_due:
            self.run(1)
            count += 1
            is_due = self.checks_every_step or count >= _MOST_UNCHECKED or self.left <= goal
            if self.is_thorough and _SHARP < rate * self.left < _HOPE and count <= _MOST_UNCHECKED:
                is_due = False
            is_due = is_due or count == most or self.spent or self.is_lost
        for j in range(len(x)):
            x[j] = self.point.v[j]
        for i in range(len(y)):
            y[i] = self.point.y[i]
        return count

    @kernel
    def run(self, count: int) -> None:
        self.all_steps += count
        for _ in range(count):
            self.spent = self.spent or not self._step()

    @kernel
    def _step(self) -> bool:
        point, move, trial = self.point, self.first, self.second
        self.steps += 1
        self.find_residuals()
        self.find_sizes()
        # The error of the corrector is always measured; that of the other solves only if need be.
        system, before = self.newton.system, self.newton.system.refinements
        if not self.linearize(self.left, not self.is_exact):
            if self.retreats == 0:
                return False
            share = 0.1 if self.retreats == _MOST_RETREATS else 0.5  # a miss is usually slight
            self.retreat(trial if self.took_second else move, share)
            self.retreats -= 1
            return True
        self.retreats = 0
        if not self.find(trial, 1.0, system.refinements > before):
            return False
        primal, dual = min(trial.primal, 1.0), min(trial.dual, 1.0)
        reached = point.mean_product_after(trial, primal, dual) / point.mu
        centring = clip(reached * reached * reached, 1e-6, 0.9)
        goal, cut = centring * point.mu, 1 - centring
        # The second-order term of a predictor that could hardly move says little.
        trust = 1.0 if primal > 0.1 and dual > 0.1 else primal
        for family in range(len(self.correct)):
            self.correct[family](trial, goal, trust)
        is_sound = self.find(move, cut, True)
        self.is_exact = system.refinements == before
        if point.curved:
            self.set_floors(move)
        if self.newton.has_broken_down():
            return True
        if not is_sound:
            return False

        self._recenter(goal, cut, before)
        return self._take(trial if self.took_second else move, centring)

    @kernel
    def _recenter(self, goal: float, cut: float, refinements_before: int) -> None:
        """Try for longer steps. `took_second` says which of the two moves is the best."""
        move, trial, self.took_second = self.first, self.second, False
        for _ in range(self.recentrings):
            primal, dual = min(move.primal, 1.0), min(move.dual, 1.0)
            is_dear = self.newton.system.refinements > refinements_before + _LABOURED
            if min(primal, dual) > 0.9 or (is_dear and self.point.curved):
                return
            longer = min(1.08 * primal + 0.3, 1.0), min(1.08 * dual + 0.3, 1.0)
            for family in range(len(self.recenter)):
                self.recenter[family](move, longer[0], longer[1], goal)
            if not self.find(trial, cut, not self.is_exact):
                return
            if not min(trial.primal, 1.0) * min(trial.dual, 1.0) > 1.02 * primal * dual:
                return
            move, trial, self.took_second = trial, move, not self.took_second

    @kernel
    def _take(self, move: Move, centring: float) -> bool:
        """Advance by the move, and return whether further steps are of use."""
        point, is_long = self.point, min(move.primal, move.dual) > 0.5
        share = clip(1 - 10 * centring, 0.99, 0.9999) if is_long else 0.95
        primal, dual = min(share * move.primal, 1.0), min(share * move.dual, 1.0)
        length = min(primal, dual)
        if point.matrix.is_quadratic and length > 0.9:  # unequal steps add to a QP's dual residual
            primal = dual = length
        self.advance(move, primal, dual)
        self.retreats = _MOST_RETREATS if point.curved else 0
        move.steps[0], move.steps[1], move.steps[2], move.steps[3] = primal, dual, primal, dual
        self.is_lost = move.dtau < -0.5 and point.tau < VANISHED
        is_early = self.is_impatient and self.left > NEAR_THE_END and point.tau > VANISHED
        removed = (1 - centring) * length
        self.crawling = self.crawling + 1 if removed < (0.25 if is_early else 0.02) else 0
        self.left *= 1 - removed
        return self.crawling < _MOST_CRAWLING and self.steps < _MOST_STEPS and self.left > 1e-40
