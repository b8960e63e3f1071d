"""Block sizes and check intervals that follow from the cost of an epoch, not from the clock."""

from sigflow.operators.coordinates import CoordinateOperator
from sigflow.problems.base import Assessment

# In multiply-adds.
_BLOCK_WORK = 750_000  # outweighs fetching the other cores' lanes, yet stays in the shared cache
_THREAD_WORK = 1_500_000  # an epoch below this gains less from a second core than the lanes cost
_CHECK_WORK = 1_000_000  # what the interpreter adds to a check
_COORDINATE_WORK = 30

_SHORTEST = 40  # epochs; twice this if an epoch is costly
_CHECK_EPOCHS = 10  # a check makes several passes over the matrix, on one thread


class PacedOperator(CoordinateOperator):
    """Checks come often at first, and later take about a twentieth of the time."""

    def _set_pace(self, entries: int) -> None:
        """`entries` is the number of multiply-adds with a matrix in one epoch."""
        self._work = entries + _COORDINATE_WORK * max(1, len(self.state))
        self._epochs = self._interval = 0

    def preferred_block_size(self, workers: int) -> int:
        count = int(self.boundaries()[-1])
        size = _BLOCK_WORK * max(1, workers // 2) * count // self._work
        size = max(1, min(size, count // max(16, 8 * workers)))
        return size if size < 4 else size - size % 4

    def gains_from_threads(self) -> bool:
        return self._work >= _THREAD_WORK

    def iterations_to_check(self) -> int:
        return max(_SHORTEST, self._interval)

    def adapt(self, assessment: Assessment) -> None:
        self._epochs += self._interval
        longest = 20 * (_CHECK_EPOCHS + _CHECK_WORK // self._work)
        shortest = _SHORTEST * (2 if self._work > _CHECK_WORK else 1)
        self._interval = max(shortest, min(self._epochs // 8, longest))
