"""The compiled loops of the workers: look up, compute, increment.

Work is counted by one shared counter of tickets, a ticket for each update. A worker pauses once
the counter has passed the end of the slice, so a fast worker never waits for a slow one's share.
"""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow._jit.atomics import atomic_add, atomic_load, atomic_store, compare_and_swap
from sigflow._jit.generator import Generator
from sigflow._jit.system import give_way, nanoseconds
from sigflow._moved import former_names
from sigflow.operators.shared import LINE

__getattr__ = former_names(__name__)

ORDERS = ("cyclic", "shuffled", "random")
_CYCLIC, _SHUFFLED = 0, 1
# Places in `SharedWork.counters`, each in a cache line of its own.
NEXT, FINISHED, HALT = 0, LINE, 2 * LINE


class SharedWork(Record):
    """What the workers share: the operator's kernels, the blocks, and the counters."""

    compute: Callable[[int, int, Vector, int], None]
    increment: Callable[[int, int, Vector, int], None]
    starts: Integers
    places: Integers  # running sums of the changes' sizes
    order: int
    cumulative: Vector  # of the blocks' probabilities; empty if they are equal
    gains: Vector  # 1 / (blocks · probability), likewise
    relaxation: float
    shuffle_seed: int
    workers: int
    batch: int  # tickets taken at a time
    patience: int  # the most tickets by which an update may fall behind
    end: int  # the first ticket beyond this slice
    first_epoch: int  # of the stretch between two checks
    counters: Integers
    claims: Integers  # for each block, 0, or 1 + the ticket at which a worker took it
    tallies: Integers  # every worker's count of updates, a line apart


class Worker(Record):
    """One thread's generator, buffers and measurements."""

    shared: SharedWork
    index: int
    generator: Generator
    shuffler: Generator
    permutation: Integers
    permuted_epoch: int
    changes: Matrix
    residuals: Vector  # Σ ‖(T x − x)[block]‖² for each epoch of the stretch
    delay_total: int
    delay_count: int
    delay_most: int
    slowdown: float
    timed: bool
    events: Integers  # pairs of clock readings
    event_count: int

    @kernel
    def pick(self, ticket: int) -> int:
        shared = self.shared
        blocks = len(shared.starts) - 1
        if shared.order == _CYCLIC:
            return ticket % blocks
        if shared.order == _SHUFFLED:
            if ticket // blocks != self.permuted_epoch:
                self._shuffle(ticket // blocks)
            return int(self.permutation[ticket % blocks])
        if len(shared.cumulative) == 0:
            return self.generator.below(blocks)
        draw, low, high = self.generator.uniform(), 0, blocks - 1
        while low < high:
            middle = (low + high) // 2
            if draw < shared.cumulative[middle]:
                high = middle
            else:
                low = middle + 1
        return low

    @kernel
    def _shuffle(self, epoch: int) -> None:
        """Every worker draws the same order for an epoch, so none has to publish it."""
        self.permuted_epoch = epoch
        self.shuffler.state = self.shared.shuffle_seed ^ (epoch << 24)
        order = self.permutation
        for i in range(len(order)):
            j = self.shuffler.below(i + 1)
            order[i] = order[j]
            order[j] = i

    @kernel
    def look_up(self, block: int, epoch: int, change: Vector, lane: int) -> None:
        """change = η (T x − x)[block] / (blocks · p)."""
        shared = self.shared
        shared.compute(shared.starts[block], shared.starts[block + 1], change, lane)
        gain, squares = shared.gains[block] if len(shared.gains) else 1.0, 0.0
        factor = gain * shared.relaxation
        for i in range(shared.places[block + 1] - shared.places[block]):
            squares += change[i] * change[i]
            change[i] *= factor
        self.residuals[epoch - shared.first_epoch] += gain * squares

    @kernel
    def apply(self, block: int, change: Vector, lane: int) -> None:
        shared = self.shared
        shared.increment(shared.starts[block], shared.starts[block + 1], change, lane)
        shared.tallies[LINE * self.index] += 1

    @kernel
    def note_delay(self, delay: int) -> None:
        self.delay_total += delay
        self.delay_count += 1
        self.delay_most = max(self.delay_most, delay)

    @kernel
    def clock(self) -> int:
        return nanoseconds() if self.timed else 0

    @kernel
    def finish_work(self, began: int) -> None:
        """Stretch the work since `began` by the slowdown, and enter it in the timeline."""
        if not self.timed:
            return
        due = began + int(self.slowdown * (nanoseconds() - began))
        while nanoseconds() < due and not atomic_load(self.shared.counters, HALT):
            pass
        if 2 * self.event_count < len(self.events):
            self.events[2 * self.event_count] = began
            self.events[2 * self.event_count + 1] = nanoseconds()
            self.event_count += 1


@kernel
def run_alone(worker: Worker) -> None:
    """One update after another."""
    shared, change = worker.shared, worker.changes[0]
    blocks = len(shared.starts) - 1
    for ticket in range(shared.counters[NEXT], shared.end):
        began, block = worker.clock(), worker.pick(ticket)
        worker.look_up(block, ticket // blocks, change, 0)
        worker.apply(block, change, 0)
        worker.finish_work(began)


@kernel
def run_freely(worker: Worker) -> None:
    """Update beside the other workers, from whatever the shared state holds."""
    shared, change, lane = worker.shared, worker.changes[0], worker.index
    blocks = len(shared.starts) - 1
    while not atomic_load(shared.counters, HALT):
        first = atomic_add(shared.counters, NEXT, shared.batch)
        if first >= shared.end:
            return
        for ticket in range(first, min(first + shared.batch, shared.end)):
            block = _claim(shared, worker.pick(ticket))
            if block < 0:
                return
            # Reading the others' tallies is slow, so one delay is measured for each batch.
            began, before = worker.clock(), _updates(shared) if ticket == first else 0
            worker.look_up(block, ticket // blocks, change, lane)
            worker.finish_work(began)
            if ticket == first:
                worker.note_delay(_updates(shared) - before)
            began = worker.clock()
            worker.apply(block, change, lane)
            worker.finish_work(began)
            atomic_store(shared.claims, block, 0)


@kernel
def _claim(shared: SharedWork, block: int) -> int:
    """Take this block, or the next that no one is updating; −1 if the run has been halted."""
    while True:
        now = atomic_load(shared.counters, NEXT) + 1
        if compare_and_swap(shared.claims, block, 0, now):
            return block
        if atomic_load(shared.counters, HALT):
            return -1
        taken = atomic_load(shared.claims, block)
        if taken and now - taken > shared.patience:
            give_way()  # its holder has lost its core, and convergence needs bounded delays
        elif taken:
            block = (block + 1) % len(shared.claims)


@kernel
def _updates(shared: SharedWork) -> int:
    total = 0
    for worker in range(shared.workers):
        total += atomic_load(shared.tallies, LINE * worker)
    return total


@kernel
def run_in_step(worker: Worker) -> None:
    """Compute every block from one state, then increment every block: x ← x + η (T x − x).

    Each of the two phases is cut into equal shares, and here a ticket is one share. It is given
    out only when the phase before is finished, so a thread with no core holds up no barrier.
    """
    shared, changes = worker.shared, worker.changes[0]
    blocks, shares = len(shared.starts) - 1, shared.workers
    while not atomic_load(shared.counters, HALT):
        ticket = atomic_load(shared.counters, NEXT)
        if ticket >= shared.end:
            return
        phase, share = ticket // shares, ticket % shares
        if atomic_load(shared.counters, FINISHED) < phase * shares:
            give_way()
        elif compare_and_swap(shared.counters, NEXT, ticket, ticket + 1):
            began = worker.clock()
            for block in range(share * blocks // shares, (share + 1) * blocks // shares):
                change = changes[shared.places[block] : shared.places[block + 1]]
                if phase % 2 == 0:
                    worker.look_up(block, phase // 2, change, share)
                else:
                    worker.apply(block, change, share)
            worker.finish_work(began)
            atomic_add(shared.counters, FINISHED, 1)


class Backlog(Record):
    """The simulator's updates that have been computed and not yet applied, oldest first."""

    blocks: Integers
    due: Integers
    applied: int  # the ticket of the oldest

    def __init__(self, staleness: int) -> None:
        self.blocks, self.due = np.zeros((2, staleness + 1), np.int64)


@kernel
def run_stale(worker: Worker, backlog: Backlog) -> None:
    """Imitate asynchrony: hold each change back until up to τ later ones have been computed."""
    shared, slots = worker.shared, len(backlog.blocks)
    blocks = len(shared.starts) - 1
    for ticket in range(shared.counters[NEXT], shared.end):
        slot = ticket % slots
        backlog.blocks[slot] = worker.pick(ticket)
        backlog.due[slot] = ticket + (worker.generator.below(slots) if slots > 1 else 0)
        worker.look_up(backlog.blocks[slot], ticket // blocks, worker.changes[slot], 0)
        worker.note_delay(ticket - backlog.applied)
        while backlog.applied <= ticket and backlog.due[backlog.applied % slots] <= ticket:
            slot = backlog.applied % slots
            worker.apply(backlog.blocks[slot], worker.changes[slot], 0)
            backlog.applied += 1
