"""The partitioned graph as an operator: many G blocks, joined at a consensus junction.

Each block has a port for each of its rows, and one for its own copy of each variable that it
touches. With v the junction's value at those ports, one update of the block is

    r = 2 v − d,   u = project(r),   d ← α (d + 2 η (u − v)) + (1 − α) d₀.

Only the projection needs the block's data. Every signal is here, so a block has no state to lose.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Integers, Vector
from sigflow.nonlinearities.stack import stack
from sigflow.operators.adaptation.restarts import Anchor, RestartRule
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.consensus.impedances import CopyImpedances
from sigflow.operators.consensus.junction import Junction
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment, Problem
from sigflow.problems.row_blocks import BlockMatrix

_CHECK_EVERY = 20
_RETUNE_SPACING = 40
# An anchor holds the error at 1/k. Once the error falls nearly that fast, it only hinders.
_CONTRACTING = 0.2
_UNANCHORED_RELAXATION = 0.85
_FREEZE_AFTER = 20  # retunings in a row with no progress


class Snapshot(NamedTuple):
    """What it takes to go on from where a loop stood. x and y serve any other partition."""

    signature: Vector
    x: Vector
    y: Vector
    variables: Integers
    primal: Vector
    dual: Vector
    weights: Vector
    balance: float
    steps: int


class ConsensusLoop(Operator):
    """Iterates a form whose B is the matrix of some blocks, with the tuned graph's rules.

    `sweep` updates every block from one state. A runtime may instead `emit` and `absorb` blocks in
    any order, so long as none is out twice at once, and none is out during `adapt`.
    """

    _held: Estimate | None  # the answer to give until a block is next updated
    _is_contracting: bool

    def __init__(self, form: AsyncForm, blocks: BlockMatrix) -> None:
        self._blocks, self._columns = blocks, form.shape[1]
        lines = blocks.lines()
        self.count = len(lines)
        self._variables = np.concatenate(lines)
        ends = np.cumsum([0, *map(len, lines)]).tolist()
        self._runs = [slice(*each) for each in pairwise(ends)]
        self._impedances = CopyImpedances(self._take_ports(form), blocks)
        self._factored: list[Vector | None] = [None] * self.count
        self._restarts, self._factorizations = RestartRule(), 0
        self._updates = self._retuned_at = self._fruitless = 0
        self._least_error = np.inf
        self.start_from(np.zeros(self._columns), np.zeros(form.shape[0]))

    def _take_ports(self, form: AsyncForm) -> AsyncForm:
        self._form = form
        self._junctions = [
            Junction(stack([each.function for each in side], [each.size for each in side]), size)
            for side, size in ((form.inputs, self._columns), (form.outputs, form.shape[0]))
        ]
        inputs, outputs = (
            {each.name: (each.size, each.function) for each in side}
            for side in (form.inputs, form.outputs)
        )
        return AsyncForm.trusting(self._blocks, inputs, outputs, form.quadratic)

    @property
    def steps(self) -> int:
        return self._updates // self.count

    def emit(self, block: int) -> Vector:
        """The signal r that goes to a block."""
        values = [junction.values(at) for junction, at in self._meetings(block)]
        return 2 * np.concatenate(values) - self._d[self._runs[block]]

    def absorb(self, block: int, r: Vector, u: Vector, relaxation: float = 1.0) -> None:
        """Take in the projection u that a block made of r."""
        run, pull = self._runs[block], 1 / (self._ages[block] + 2)
        if self._is_contracting:
            pull, relaxation = 0.0, min(relaxation, _UNANCHORED_RELAXATION)
        d = self._d[run]
        v = (r + d) / 2
        change = (1 - pull) * 2 * relaxation * (u - v) + pull * (self._d0[run] - d)
        d += change
        self._r[run], self._u[run], self._v[run] = r, u, v
        change *= self._port_impedances[run]
        (of_x, columns), (of_z, rows) = self._meetings(block)
        of_x.add(columns, change[: len(columns)])
        of_z.add(rows, change[len(columns) :])
        self._ages[block] += 1
        self._updates += 1
        self._held = None

    def _meetings(self, block: int) -> list[tuple[Junction, Integers]]:
        rows = self._blocks.row_runs[block]
        places = self._blocks.touched[block], np.arange(rows.start, rows.stop)
        return list(zip(self._junctions, places, strict=True))

    def sweep(self, count: int) -> None:
        for _ in range(count):
            signals = [self.emit(block) for block in range(self.count)]
            projections = self._blocks.store.ask("project", [(r,) for r in signals])
            for block, (r, u) in enumerate(zip(signals, projections, strict=True)):
                self.absorb(block, r, u)

    def iterations_to_check(self) -> int:
        return _CHECK_EVERY // 2 if self._is_contracting else _CHECK_EVERY

    def start_from(self, x: Vector, y: Vector) -> None:
        blocks = self._blocks
        parts = [(x[j], y[run]) for j, run in zip(blocks.touched, blocks.row_runs, strict=True)]
        self._restart(*np.hstack(blocks.store.ask("ports", parts)))
        self._held = Estimate(x, y)
        self._is_contracting, self._last_residual = False, 0.0

    def _restart(self, primal: Vector, dual: Vector) -> None:
        weights, balance = self._impedances.port_weights(), self._impedances.balance
        self._port_impedances = impedances = balance * weights
        self._d, self._r = primal + dual / impedances, primal - dual / impedances
        self._d0, self._u, self._v = self._d.copy(), primal.copy(), primal.copy()
        self._ages = [0] * self.count
        self._anchor = Anchor(primal, dual)
        sides = (
            np.split(self._total(each), [self._columns])
            for each in (impedances * self._d, impedances)
        )
        for junction, sums, totals in zip(self._junctions, *sides, strict=True):
            junction.reset(sums, totals)
        for block, run in enumerate(self._runs):
            # Only a quadratic term makes a projection depend on the balance.
            is_curved = self._form.quadratic is not None and block == self.count - 1
            self._factor(block, impedances[run] if is_curved else weights[run])

    def _factor(self, block: int, weights: Vector) -> None:
        if (factored := self._factored[block]) is None or not np.array_equal(weights, factored):
            self._factored[block] = weights.copy()
            self._blocks.store.set_weights(block, weights.copy())
            self._factorizations += 1

    def _total(self, of_ports: Vector) -> Vector:
        """The sum over the copies of each variable: the columns, then the rows."""
        return np.bincount(self._variables, of_ports, sum(self._blocks.shape)).astype(np.float64)

    def _mean(self, of_ports: Vector) -> Vector:
        impedances = self._port_impedances
        return (self._total(impedances * of_ports) / self._total(impedances))[: self._columns]

    def _block_side(self) -> tuple[Vector, Vector]:
        return self._u.copy(), (self._u - self._r) * self._port_impedances

    def estimate(self) -> Estimate:
        if self._held is not None:
            return self._held
        u, slopes = self._block_side()
        # A stiff port's slope is better known to the block.
        is_stiff = self._impedances.weights > self._impedances.natural
        best = np.where(is_stiff, slopes, (self._v - self._r) * self._port_impedances)
        rays, proofs = self._anchor.directions(u, slopes)
        return Estimate(
            self._mean(self._v),
            -self._total(best)[self._columns :],
            [self._mean(each) for each in rays],
            [self._total(each)[self._columns :] for each in proofs],
        )

    def adapt(self, assessment: Assessment) -> None:
        if self._held is not None:
            return
        primal, dual = self._anchor.previous = self._block_side()
        if (error := assessment.residuals.worst) < 0.9 * self._least_error:
            self._least_error, self._fruitless = error, 0
        apart = (self._u - self._v) ** 2
        residual = float(np.sqrt(apart @ self._port_impedances))
        was_contracting = self._is_contracting
        needed = _CONTRACTING ** (self.iterations_to_check() / _CHECK_EVERY)
        self._is_contracting = residual < needed * self._last_residual
        if self._restarts.is_due(residual, self.steps) or was_contracting:
            self._follow(*self._anchor.moves(primal, dual))
            self._restart(primal, dual)
            residual = float(np.sqrt(apart @ self._port_impedances))
            self._restarts.note_restart(residual, self.steps)
        self._last_residual = residual

    def _follow(self, primal_move: Vector, dual_move: Vector) -> None:
        self._impedances.rebalance(primal_move, dual_move)
        is_due = self.steps - self._retuned_at >= max(_RETUNE_SPACING, self.steps / 10)
        if is_due and self._fruitless < _FREEZE_AFTER and not self._is_contracting:
            self._impedances.retune(primal_move, dual_move)
            self._retuned_at, self._fruitless = self.steps, self._fruitless + 1

    def update(self, problem: Problem) -> bool:
        last = self.estimate()
        self._take_ports(problem.async_form())
        self._restarts = RestartRule()
        self._updates = self._retuned_at = self._fruitless = 0
        self._least_error = np.inf
        self.start_from(last.x, last.y)
        return True

    def snapshot(self) -> Snapshot:
        (x, y, *_), tuned = self.estimate(), self._impedances
        state = *self._block_side(), tuned.weights, tuned.balance, self.steps
        return Snapshot(self.signature(), x, y, self._variables, *state)

    def signature(self) -> Vector:
        """Two numbers that other costs, bounds or entries would very likely change."""
        scales = np.log(self._impedances.of_variables)
        return np.array([self._response(1.0), self._probe() @ scales])

    def has_objective(self) -> bool:
        """False if every prox is a projection, which is the same at any step."""
        return self._form.quadratic is not None or self._response(1.0) != self._response(1e-3)

    def _probe(self) -> Vector:
        probe: Vector = np.sin(1.0 + np.arange(sum(self._form.shape)))
        return probe

    def _response(self, step: float) -> float:
        return float(self._probe() @ self._form.ports().proximal(self._probe(), step))

    def resume(self, saved: Snapshot) -> None:
        if not np.array_equal(saved.variables, self._variables):
            self.start_from(saved.x, saved.y)
            return
        self._impedances.weights, self._impedances.balance = saved.weights, saved.balance
        self._updates, self._retuned_at = saved.steps * self.count, saved.steps
        self._restart(saved.primal, saved.dual)
        self._held = Estimate(saved.x, saved.y)

    def details(self) -> dict[str, Any]:
        return {
            "blocks": self.count,
            "ports": len(self._variables),
            "factorizations": self._factorizations,
            "restarts": self._restarts.count,
        }
