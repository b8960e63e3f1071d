"""When an anchored or averaged iteration should start afresh from where it stands."""

import math

_SUFFICIENT = 0.2
_NECESSARY = 0.6
_LONGEST_SHARE = 0.2


class RestartRule:
    """Judges the fixed-point residual at each check, as in PDLP (Applegate et al., 2021)."""

    def __init__(self) -> None:
        self.count = 0
        self._restarted_at = 0
        self._at_restart = self._previous = math.inf

    def is_due(self, residual: float, steps: int) -> bool:
        """Whether the residual has fallen far, or has fallen and turned, or has had long enough."""
        is_rising, self._previous = residual > self._previous, residual
        return (
            residual <= _SUFFICIENT * self._at_restart
            or (residual <= _NECESSARY * self._at_restart and is_rising)
            or steps - self._restarted_at >= _LONGEST_SHARE * steps
        )

    def note_restart(self, residual: float, steps: int) -> None:
        self.count += 1
        self._restarted_at, self._at_restart, self._previous = steps, residual, math.inf
