"""A ready-made model, whose own arguments `Solver.update` can change."""

import copy
from collections.abc import Callable
from typing import Any, Self

from sigflow.nonlinearities.smooth import Smooth
from sigflow.problems.composite import Composite


class Model(Composite):
    """A `Composite` whose parts come from `parts(**settings)`, named as `Composite` names them.

    `parts` holds the matrices, so that a new setting copies none of them.
    """

    def __init__(
        self,
        parts: Callable[..., dict[str, Any]],
        settings: dict[str, Any],
        smooth: Smooth | None = None,
        A: Any = None,
    ) -> None:
        self._parts, self._settings = parts, copy.deepcopy(settings)
        super().__init__(**({"smooth": smooth, "A": A} | parts(**settings)))

    def _updatable(self) -> str:
        return f"{', '.join(self._settings)}, smooth, penalty and outer"

    def replace(self, **changes: Any) -> Self:
        own = {name: changes.pop(name) for name in self._settings if name in changes}
        settings = self._settings | copy.deepcopy(own)
        changed = super().replace(**((self._parts(**settings) if own else {}) | changes))
        changed._settings = settings
        return changed
