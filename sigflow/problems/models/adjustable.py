"""A ready-made model, whose own arguments `Solver.update` can change."""

import copy
from collections.abc import Callable
from typing import Any, Self

from sigflow.nonlinearities.smooth import Smooth
from sigflow.problems.composite import Composite, refuse_unknown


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

    def replace(self, **changes: Any) -> Self:
        refuse_unknown(changes, list(self._settings))
        settings = self._settings | copy.deepcopy(changes)
        changed = self._with(**self._parts(**settings))
        changed._settings = settings
        return changed
