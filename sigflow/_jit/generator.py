"""A seeded random generator that kernels can carry."""

import numpy as np

from sigflow._jit.kernels import kernel
from sigflow._jit.records import Record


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
        bits = np.uint64(self.state) + np.uint64(0x9E3779B97F4A7C15)
        self.state = np.int64(bits)  # type: ignore[assignment]
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        return float(np.int64(bits >> np.uint64(11))) * 2.0**-53

    @kernel
    def below(self, count: int) -> int:
        """A draw from 0, 1, ..., count − 1."""
        return int(self.uniform() * count)
