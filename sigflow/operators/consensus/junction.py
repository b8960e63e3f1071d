"""The consensus junction, with the nonlinearity of the variables that meet at it."""

import copy
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity, Separable
from sigflow.operators.adaptation.impedances import group_means
from sigflow.operators.consensus.messages import Orders, Stamp, Wave

_NEVER: Stamp = (0, 0.0, 0)


class JunctionPlan(NamedTuple):
    number: int
    size: int
    function: Nonlinearity
    slots: dict[int, Integers]  # for each block that meets here, the variable of each of its ports


class Junction:
    """v = prox(Σ wₖ dₖ / Σ wₖ), at the step 1 / Σ wₖ, over the copies dₖ of each variable.

    Each block has one wave out at a time. In a round it first sends its weights, and is told how
    to scale them. It then sends w d, and is told v, until either side ends its round.
    """

    def __init__(self, plan: JunctionPlan) -> None:
        self._number, self._size, function, self._slots = plan
        if isinstance(function, Separable):
            self._entries: _Entries | None = _Entries(prox_at=function.prox_at)
        else:  # it may have scratch space, which threads must not share
            self._entries, function = None, copy.deepcopy(function)
        self._function = function
        self._sums, self._steps = np.zeros(self._size), np.ones(self._size)
        self._latest = dict.fromkeys(self._slots, _NEVER)
        self._recent: dict[int, deque[Stamp]] = {block: deque() for block in self._slots}
        # Compile now: waves are answered on a thread that must never pause for long.
        _add(self._sums, np.zeros(0, np.int64), np.zeros(0))
        self._values(np.zeros(0, np.int64))
        function.prox(self._sums, self._steps, np.empty(self._size))

    def begin(self, orders: Orders) -> None:
        self._orders, self.largest_delay = orders, 0
        self._is_free_running = orders.staleness is not None and len(self._slots) > 1
        self._answer: Callable[[Wave], list[Wave]] = self._weigh
        self._heard: dict[int, Vector] = {}
        self._gone: set[int] = set()
        self._waiting: list[int] = []
        self._read_at: dict[int, int] = {}
        self._grants, self._updates = orders.iterations * len(self._slots), 0

    @property
    def is_done(self) -> bool:
        return len(self._gone) == len(self._slots)

    def receive(self, wave: Wave) -> list[Wave]:
        """The replies that this wave sets free."""
        if wave.values is not None:
            return self._answer(wave)
        self._gone.add(wave.block)
        return self._grant()

    def _hears_all(self, wave: Wave) -> bool:
        assert wave.values is not None
        self._heard[wave.block] = wave.values
        return len(self._heard) == len(self._slots)

    def _total(self) -> Vector:
        """In the blocks' order, so that the bits do not depend on who was first."""
        total = np.zeros(self._size)
        for block, slots in self._slots.items():
            _add(total, slots, self._heard[block])
        return total

    def _weigh(self, wave: Wave) -> list[Wave]:
        """Scale the weights so that variables which the prox couples have equal totals."""
        if not self._hears_all(wave):
            return []
        totals, scales = self._total(), np.zeros(0)
        if self._entries is None:
            level = np.exp(group_means(np.log(totals), self._function.groups(self._size)))
            totals, scales = level, level / totals
        self._steps = 1 / (self._orders.balance * totals)
        self._heard, self._answer = {}, self._meet
        return [
            self._reply(block, scales[slots] if len(scales) else scales)
            for block, slots in self._slots.items()
        ]

    def _meet(self, wave: Wave) -> list[Wave]:
        if not self._hears_all(wave):
            return []
        self._sums = self._total()
        if self._is_free_running:
            self._waiting, self._answer = list(self._slots), self._take_update
            return self._grant()
        self._heard, v = {}, np.empty(self._size)
        self._function.prox(self._sums * self._steps, self._steps, v)
        return [self._reply(block, v.take(slots)) for block, slots in self._slots.items()]

    def _take_update(self, wave: Wave) -> list[Wave]:
        block, recent = wave.block, self._recent[wave.block]
        assert wave.values is not None
        _add(self._sums, self._slots[block], wave.values - self._heard[block])
        self._heard[block], self._latest[block] = wave.values, wave.stamp
        recent.append(wave.stamp)
        if len(recent) > (self._orders.staleness or 0):
            recent.popleft()
        self.largest_delay = max(self.largest_delay, self._updates - self._read_at[block])
        self._updates += 1
        self._waiting.append(block)
        return self._grant()

    def _grant(self) -> list[Wave]:
        """Give v to the waiting blocks, the stalest first, but to none that is too far ahead.

        The block whose last update is the oldest is never ahead, at any junction. So none of them
        can wait for each other in a circle.
        """
        if not self._waiting:
            return []
        oldest = min(self._latest.values())
        oldest_gone = min((self._latest[block] for block in self._gone), default=None)
        waiting, self._waiting, replies = self._waiting, [], []
        for block in sorted(waiting, key=self._latest.__getitem__):
            recent = self._recent[block]
            since = recent[0] if len(recent) == self._orders.staleness else _NEVER
            if self._grants == 0 or (oldest_gone is not None and since > oldest_gone):
                replies.append(self._reply(block, None))
            elif since > oldest:
                self._waiting.append(block)
            else:
                self._grants, self._read_at[block] = self._grants - 1, self._updates
                replies.append(self._reply(block, self._values(self._slots[block])))
        if self._grants == 0:
            replies += [self._reply(block, None) for block in self._waiting]
            self._waiting = []
        return replies

    def _values(self, slots: Integers) -> Vector:
        if self._entries is None:
            every = np.empty(self._size)
            self._function.prox(self._sums * self._steps, self._steps, every)
            return every[slots]
        out = np.empty(len(slots))
        self._entries.evaluate(slots, self._sums, self._steps, out)
        return out

    def _reply(self, block: int, values: Vector | None) -> Wave:
        return Wave(block, self._number, block, True, values)


class _Entries(Record):
    """A separable prox at some entries, so that one block's share costs only its own ports."""

    prox_at: Callable[[int, float, float], float]

    @kernel
    def evaluate(self, slots: Integers, sums: Vector, steps: Vector, out: Vector) -> None:
        for place in range(len(slots)):
            j = slots[place]
            out[place] = self.prox_at(j, sums[j] * steps[j], steps[j])


@kernel
def _add(sums: Vector, slots: Integers, amounts: Vector) -> None:
    for place in range(len(slots)):
        sums[slots[place]] += amounts[place]
