"""A gradient and a prox, as a splitting needs them: a block at a time, from many workers."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity, Separable
from sigflow.nonlinearities.losses import Loss
from sigflow.nonlinearities.smooth import Smooth
from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import CachedProduct
from sigflow.operators.splittings.parts.replicas import Replicas


class BlockGradient(Record):
    """The gradient of a smooth term, with the cached product that the workers need for it."""

    shared: CachedProduct  # for dense columns
    replicas: Replicas  # for sparse ones
    is_loss: bool
    _products: Matrix  # with the next, one row of scratch for each worker
    _slopes: Matrix
    _partial: Callable[[int, Vector, Vector], float]
    _multiply: Callable[[Vector, Vector], None]
    _fill_slopes: Callable[[Vector, Vector], None]

    def __init__(self, smooth: Smooth) -> None:
        self._smooth, self.shared = smooth, CachedProduct(smooth.columns.array.T)
        self._partial, self._multiply = smooth.partial, smooth.multiply
        if isinstance(smooth, Loss):
            self.is_loss, self._fill_slopes = True, smooth.function._fill_slopes
        self.prepare(Plan(np.array([0, smooth.size])))

    def prepare(self, plan: Plan) -> None:
        self.shared.prepare(plan)
        self.replicas = Replicas(self._smooth, 0 if self.shared.dense else plan.workers)
        self._products, self._slopes = np.zeros((2, plan.workers, self.shared.total.size))

    def refresh(self, x: Vector) -> None:
        (self.shared if self.shared.dense else self.replicas).refresh(x)

    @kernel
    def note(self, start: int, stop: int, change: Vector, worker: int) -> None:
        """Account for x[start:stop] += change, once that has been done."""
        if self.shared.dense:
            self.shared.add(start, stop, change, worker)
        else:
            self.replicas.note(start, stop, change, worker)

    @kernel
    def fill(self, start: int, stop: int, x: Vector, out: Vector, worker: int) -> None:
        """out[: stop − start] = ∇f(x)[start:stop], where x is what the cached product follows."""
        if self.shared.dense:
            self._fill_from(start, stop, x, self.shared.total.read(worker), out, worker)
        else:
            self._fill_from(start, stop, x, self.replicas.read(x, worker), out, worker)

    @kernel
    def fill_afresh(self, start: int, stop: int, x: Vector, out: Vector, worker: int) -> None:
        """The same for any x, at the cost of a whole product."""
        self._multiply(x, self._products[worker])
        self._fill_from(start, stop, x, self._products[worker], out, worker)

    @kernel
    def _is_light(self, start: int, stop: int) -> bool:
        """Whether the block's columns have fewer entries than there are samples."""
        if self.shared.dense:
            return False
        return bool(self.shared.starts[stop] - self.shared.starts[start] < self.shared.total.size)

    @kernel
    def _fill_from(
        self, start: int, stop: int, x: Vector, product: Vector, out: Vector, worker: int
    ) -> None:
        if self.is_loss and not self._is_light(start, stop):
            self._fill_slopes(product, self._slopes[worker])
            self.shared.dots_with(start, stop, self._slopes[worker], out)
        else:
            for j in range(start, stop):
                out[j - start] = self._partial(j, x, product)


class BlockProx(Record):
    """The prox of a nonlinearity. Unless that is separable, any block costs a whole prox."""

    size: int
    separable: bool
    _prox: Callable[[Vector, Vector, Vector], None]
    _prox_at: Callable[[int, float, float], float]

    def __init__(self, function: Nonlinearity, size: int) -> None:
        self.function, self.size, self._prox = function, size, function.prox
        if isinstance(function, Separable):
            self.separable, self._prox_at = True, function.prox_at

    def boundaries(self) -> Integers:
        return np.append(0, np.cumsum(self.function.groups(self.size)))

    def whole(self, point: Vector, steps: Vector) -> Vector:
        out = np.empty(len(point))
        self.function.prox(point, steps, out)
        return out

    @kernel
    def fill(self, start: int, stop: int, point: Vector, steps: Vector, out: Vector) -> None:
        """out[start:stop] = prox(point)[start:stop]. Only the block's groups need be current."""
        if self.separable:
            for i in range(start, stop):
                out[i] = self._prox_at(i, point[i], steps[i])
        else:
            self._prox(point[: self.size], steps[: self.size], out[: self.size])
