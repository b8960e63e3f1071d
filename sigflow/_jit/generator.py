"""A seeded random generator that kernels can carry."""

import numpy as np

from sigflow._jit.arrays import Vector
from sigflow._jit.kernels import kernel
from sigflow._jit.records import Record

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _scrambled(bits: np.uint64) -> float:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


class Generator(Record):
    """SplitMix64 (Steele, Lea and Flood, 2014). Give each worker or trial a stream of its own.

    >>> Generator(seed=0, stream=1).uniform() == Generator(seed=0, stream=1).uniform()
    True
    """

    state: int

    def __init__(self, seed: int, stream: int = 0) -> None:
        self.state = (
            int(np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)[0]) >> 1
        )

    @kernel
    def uniform(self) -> float:
        """A draw from [0, 1)."""
        self.skip(1)
        return _scrambled(np.uint64(self.state))

    @kernel
    def fill(self, draws: Vector) -> None:
        """As many draws as `uniform` would give in turn, but several at a time."""
        state = np.uint64(self.state)
        for k in range(len(draws)):
            state += _INCREMENT
            draws[k] = _scrambled(state)
        self.skip(len(draws))

    @kernel
    def skip(self, count: int) -> None:
        """Go on, or back, by so many draws."""
        self.state = np.int64(np.uint64(self.state) + np.uint64(count) * _INCREMENT)  # type: ignore[assignment]

    @kernel
    def below(self, count: int) -> int:
        """A draw from 0, 1, ..., count − 1."""
        return int(self.uniform() * count)
