"""The update of one block, apart from any schedule. With m blocks and r = A x − b:

    xᵢ ← prox of gᵢ/ηᵢ at xᵢ − (∇ᵢf(x̂) − Aᵢᵀ(λ − β r)) / ηᵢ
    r ← r + Aᵢ Δxᵢ,   λ ← λ − (β/m) r

λ is kept as μ − k (β/m) r after k updates, so an update costs only its block's nonzeros.
"""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow._jit.generator import Generator
from sigflow.linalg.maps import StoredMatrix
from sigflow.nonlinearities.base import Nonlinearity, Separable
from sigflow.nonlinearities.linear import Free
from sigflow.nonlinearities.smooth import Smooth


class BlockRule(Record):
    starts: Integers
    weights: Vector  # η
    beta: float
    x: Vector
    product: Vector  # f's cache
    r: Vector
    mu: Vector
    ticks: int  # k, which `settle` returns to zero
    updates: int
    sums: Vector  # of the values that x has held, for its running average
    summed_to: Integers  # for each block, the updates that `sums` covers
    _smooth_size: int
    _separable: bool
    _partial: Callable[[int, Vector, Vector], float]
    _move: Callable[[int, float, Vector], None]
    _dot_column: Callable[[int, Vector], float]
    _add_column: Callable[[int, float, Vector], None]
    _prox_at: Callable[[int, float, float], float]
    _prox: Callable[[Vector, Vector, Vector], None]

    def __init__(self, f: Smooth, g: Nonlinearity, columns: StoredMatrix, starts: Integers) -> None:
        size, rows = columns.shape
        self.starts, self.weights = starts, np.ones(len(starts) - 1)
        self.summed_to = np.zeros(len(starts) - 1, np.int64)
        self.x, self.sums = np.zeros((2, size))
        self.r, self.mu = np.zeros((2, rows))
        self.product = np.zeros(f.columns.columns)
        self._smooth_size, self._partial, self._move = f.size, f.partial, f.move
        self._dot_column, self._add_column = columns.dot_row, columns.add_row
        self._separable, self._prox = isinstance(g, Separable), g.prox
        self._prox_at = (g if isinstance(g, Separable) else Free()).prox_at

    @kernel
    def differentiate(self, block: int, out: Vector) -> None:
        """The block's gradient, at the start of out."""
        self.differentiate_at(block, self.x, self.product, out)

    @kernel
    def differentiate_at(self, block: int, x: Vector, product: Vector, out: Vector) -> None:
        start, own = self.starts[block], x[: self._smooth_size]
        for j in range(start, self.starts[block + 1]):
            out[j - start] = self._partial(j, own, product) if j < len(own) else 0.0

    @kernel
    def copy_block(self, block: int, x: Vector, product: Vector) -> None:
        """Bring one block of another thread's x, and its product, up to date."""
        for j in range(self.starts[block], min(self.starts[block + 1], self._smooth_size)):
            value = self.x[j]
            if value != x[j]:
                self._move(j, value - x[j], product)
                x[j] = value

    @kernel
    def propose(self, block: int, weight: float, values: Vector) -> None:
        """Turn the block's gradient into its new values."""
        start, stop = self.starts[block], self.starts[block + 1]
        pull = self.beta * (1 + self.ticks / len(self.weights))
        for j in range(start, stop):
            price = self._dot_column(j, self.mu) - pull * self._dot_column(j, self.r)
            point = self.x[j] - (values[j - start] - price) / weight
            values[j - start] = self._prox_at(j, point, 1 / weight) if self._separable else point
        if not self._separable:
            self._prox_within(start, stop, 1 / weight, values)

    @kernel
    def _prox_within(self, start: int, stop: int, step: float, values: Vector) -> None:
        """Blocks hold whole groups, so the other entries do not matter."""
        point, steps, out = np.empty(len(self.x)), np.empty(len(self.x)), np.empty(len(self.x))
        for j in range(len(point)):
            point[j], steps[j] = values[j - start] if start <= j < stop else self.x[j], step
        self._prox(point, steps, out)
        for j in range(start, stop):
            values[j - start] = out[j]

    @kernel
    def commit(self, block: int, values: Vector) -> None:
        """Make the proposal the block's values, as one more update."""
        start, stop = self.starts[block], self.starts[block + 1]
        held = self.updates - self.summed_to[block]
        lag = self.beta * self.ticks / len(self.weights)
        for j in range(start, stop):
            self.sums[j] += held * self.x[j]
            change = self.assign(j, values[j - start])
            if change != 0:
                self._add_column(j, change, self.r)
                self._add_column(j, lag * change, self.mu)
        self.summed_to[block] = self.updates
        self.updates += 1

    @kernel
    def assign(self, j: int, value: float) -> float:
        """Set one entry as far as f can tell, and return its change."""
        change = value - self.x[j]
        if change != 0:
            self.x[j] = value
            if j < self._smooth_size:
                self._move(j, change, self.product)
        return float(change)

    @kernel
    def tick(self, count: int) -> None:
        """λ ← λ − count (β/m) r."""
        self.ticks += count
        if self.ticks >= len(self.weights):  # lest μ outgrow λ and drown it in rounding
            self.settle()

    @kernel
    def settle(self) -> None:
        """Make μ equal λ."""
        if self.ticks:
            for i in range(len(self.r)):
                self.mu[i] -= self.beta * self.ticks / len(self.weights) * self.r[i]
            self.ticks = 0

    @kernel
    def update(self, block: int, gradient: Vector) -> None:
        self.propose(block, self.weights[block], gradient)
        self.commit(block, gradient)
        self.tick(1)

    @kernel
    def run(self, count: int, generator: Generator, scratch: Vector) -> None:
        """The serial method: this many updates of blocks drawn uniformly."""
        for _ in range(count):
            block = generator.below(len(self.weights))
            self.differentiate(block, scratch)
            self.update(block, scratch)
