"""The choice of the relaxation η, from the delays that occur and from how the residual moves."""

import math
from typing import NamedTuple

from sigflow._jit import Vector

_MARGIN = 0.95  # the theory's bound is strict
_TOLERATED_GROWTH = 10.0  # of the squared residual, summed over stretches
_RUINOUS_GROWTH = 100.0  # within one stretch, which is then taken back
_RECOVERY = 1.1
_CAUTION = 0.9  # the share of a failed relaxation to which a run may recover
_FORGIVENESS = 1.01  # since noise can raise a false alarm
_LEAST_SHARE = 1e-4


class Delays(NamedTuple):
    """How many other updates land between a look-up and its increment."""

    mean: float
    most: int


class Relaxation:
    """A constant η."""

    backoffs = 0

    def __init__(self, value: float) -> None:
        self.value = value

    def follow(self, delays: Delays) -> None:
        """Take account of the delays measured so far."""

    def accepts(self, residuals: Vector) -> bool:
        """Whether to keep a stretch, given its squared fixed-point residual in each epoch."""
        return True


class SafeRelaxation(Relaxation):
    """η < m p / (2 τ √p + 1), for m blocks, the least probability p and delays up to τ."""

    def __init__(self, blocks: int, least_probability: float) -> None:
        self._blocks, self._least = blocks, least_probability

    def follow(self, delays: Delays) -> None:
        bound = self._blocks * self._least / (2 * delays.most * math.sqrt(self._least) + 1)
        self.value = _MARGIN * bound


class AdaptiveRelaxation(Relaxation):
    """The operator's preferred η, less what delays and growing residuals call for.

    A nonexpansive map can turn the error by a small angle θ. An epoch then damps it by η θ²/2,
    while a lag of f epochs feeds it by η² θ² f. So η must stay below 1/(2 f), and `lag` is the
    part of 2 f that the order itself causes.
    """

    def __init__(self, preferred: float, blocks: int, lag: float, guarded: bool) -> None:
        self._preferred, self._blocks, self._lag, self._guarded = preferred, blocks, lag, guarded
        self._allowed = preferred
        self._share = self._ceiling = self._growth = 1.0

    @property
    def value(self) -> float:  # type: ignore[override]
        return self._share * self._allowed

    def follow(self, delays: Delays) -> None:
        self._allowed = self._preferred / max(1.0, self._lag + 2 * delays.mean / self._blocks)

    def accepts(self, residuals: Vector) -> bool:
        if not self._guarded or self._share < _LEAST_SHARE:
            return True
        quarter = max(1, len(residuals) // 4)
        early, late = float(residuals[:quarter].sum()), float(residuals[-quarter:].sum())
        growth = late / early if early > 0 else 1.0
        ruined = not (math.isfinite(early + late) and growth < _RUINOUS_GROWTH)
        self._growth = max(1.0, self._growth * growth)
        if ruined or self._growth > _TOLERATED_GROWTH:
            self._ceiling = max(_CAUTION * self._share, self._ceiling / 2)
            self._share, self._growth = self._share / 2, 1.0
            self.backoffs += 1
        elif growth < 1:
            self._ceiling = min(1.0, _FORGIVENESS * self._ceiling)
            self._share = min(self._ceiling, _RECOVERY * self._share)
        return not ruined
