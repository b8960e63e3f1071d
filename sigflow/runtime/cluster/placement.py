"""Which worker keeps which block."""

import statistics
from collections.abc import Iterable

_WORTHWHILE = 0.9  # a move must cut its worker's time to this share
_MEMORY_SHARE = 0.4  # of a worker's limit: loading and factoring need room too
_MEASURABLE_SECONDS = 0.002  # a shorter call tells more of noise than of the worker
_SLOW = 1.5  # workers whose paces are within this factor count as equal
_MEMORY_OF_PACE = 0.9


class Placement:
    """Gives each worker blocks in proportion to its speed, within its memory.

    Attributes:
        limits: The workers, with their memory limits.
        sizes: Each block's bytes, which stand for its work too; 1 until it has been loaded.
    """

    def __init__(self) -> None:
        self.limits: dict[str, float] = {}
        self.sizes: list[int] = []
        self.owners: dict[int, str] = {}
        self.holdings: dict[str, set[int]] = {}
        self._measures: dict[str, tuple[float, float, float]] = {}  # seconds, bytes and calls

    def admit(self, worker: str, limit: float) -> None:
        self.limits[worker], self.holdings[worker] = limit, set()

    def dismiss(self, worker: str) -> set[int]:
        """Forget a worker, and return the blocks that it leaves."""
        del self.limits[worker]
        self._measures.pop(worker, None)
        for block in (orphans := self.holdings.pop(worker)):
            del self.owners[block]
        return orphans

    def note_time(self, worker: str, block: int, seconds: float) -> None:
        old = (_MEMORY_OF_PACE * each for each in self._measures.get(worker, (0.0, 0.0, 0.0)))
        self._measures[worker] = next(old) + seconds, next(old) + self.sizes[block], next(old) + 1

    def place_orphans(self) -> None:
        orphans = [block for block in range(len(self.sizes)) if block not in self.owners]
        loads, workers = self._loads(), list(self.limits)
        if not self.owners and max(self.sizes) == 1:  # neighbours share the most, so keep them so
            for block in orphans:
                self._give(block, workers[block * len(workers) // len(orphans)], loads)
            return
        for block in sorted(orphans, key=lambda block: -self.sizes[block]):
            worker = min(
                loads, key=lambda worker: (not self._fits(worker, block, loads), loads[worker])
            )
            self._give(block, worker, loads)

    def even_out(self, by_speed: bool) -> list[int]:
        """Move blocks from the worker that would finish last, while that helps. Return them."""
        paces = self._paces() if by_speed else dict.fromkeys(self.limits, 1.0)
        loads = self._loads()
        moved: list[int] = []
        while True:
            busiest = max(loads, key=lambda worker: loads[worker] * paces[worker])
            moves = [
                (
                    max((loads[busiest] - size) * paces[busiest], (load + size) * paces[worker]),
                    block,
                    worker,
                )
                for block, size in self._sized(self.holdings[busiest])
                for worker, load in loads.items()
                if self._fits(worker, block, loads)
            ]
            if (
                not moves
                or (best := min(moves))[0] >= _WORTHWHILE * loads[busiest] * paces[busiest]
            ):
                return moved
            _, block, worker = best
            self.holdings[busiest].remove(block)
            loads[busiest] -= self.sizes[block]
            self._give(block, worker, loads)
            moved.append(block)

    def _sized(self, blocks: Iterable[int]) -> list[tuple[int, int]]:
        return [(block, self.sizes[block]) for block in blocks]

    def _loads(self) -> dict[str, int]:
        return {
            worker: sum(self.sizes[block] for block in held)
            for worker, held in self.holdings.items()
        }

    def _fits(self, worker: str, block: int, loads: dict[str, int]) -> bool:
        return loads[worker] + self.sizes[block] <= _MEMORY_SHARE * self.limits[worker]

    def _give(self, block: int, worker: str, loads: dict[str, int]) -> None:
        self.owners[block] = worker
        self.holdings[worker].add(block)
        loads[worker] += self.sizes[block]

    def _paces(self) -> dict[str, float]:
        """How many times as long as a typical worker each one takes."""
        paces = dict.fromkeys(self.limits, 1.0)
        if self._measures:
            rates = {
                worker: seconds / size for worker, (seconds, size, _) in self._measures.items()
            }
            typical = statistics.median_low(rates.values())
            for worker, (seconds, _, calls) in self._measures.items():
                if seconds > _MEASURABLE_SECONDS * calls and rates[worker] > _SLOW * typical > 0:
                    paces[worker] = rates[worker] / typical
        return paces
