"""The options that say how a coordinate operator is run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sigflow._inputs import InputError, as_count, as_number, as_vector

_RUNTIMES = ("auto", "serial", "threads", "synchronous", "simulated")


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Who updates which block, when, and by how much: xᵢ ← xᵢ + η (T x̂ − x̂)ᵢ / (blocks · pᵢ).

    Attributes:
        runtime: `"serial"`; `"threads"`, which run freely; `"synchronous"`, where threads
            compute every block from one state; `"simulated"`, which imitates stale reads
            reproducibly; or `"auto"`, for threads unless the problem is too small to gain.
        order: `"shuffled"` anew for each epoch, `"random"` or `"cyclic"`.
        probabilities: A positive weight for each block. It makes the order random.
        block_size: Coordinates in a block; the operator's choice if not given.
        relaxation: η. `"adaptive"` follows the delays and backs off when changes grow. `"safe"`
            stays under the bound of Peng, Xu, Yan and Yin, "ARock", for the delays measured.
        staleness: τ, the most updates that a simulated read may lack.
        slowdown: For experiments: the last worker takes this many times as long.
        refresh: Whether cached products are recomputed at each check, against drift.
        timeline: Whether `Result.details` tells when each worker was busy.
    """

    runtime: Literal["auto", "serial", "threads", "synchronous", "simulated"] = "auto"
    order: Literal["shuffled", "random", "cyclic"] = "shuffled"
    probabilities: Sequence[float] | None = None
    block_size: int | None = None
    relaxation: float | Literal["adaptive", "safe"] = "adaptive"
    staleness: int = 0
    slowdown: float = 1.0
    refresh: bool = True
    timeline: bool = False

    def __post_init__(self) -> None:
        _refuse_unless("runtime", self.runtime, _RUNTIMES)
        _refuse_unless("order", self.order, ("shuffled", "random", "cyclic"))
        if isinstance(self.relaxation, str):
            _refuse_unless("relaxation", self.relaxation, ("adaptive", "safe"), " or a number")
        else:
            self._keep("relaxation", as_number("relaxation", self.relaxation, above=0))
        require_switch("refresh", self.refresh)
        require_switch("timeline", self.timeline)
        if self.block_size is not None:
            self._keep("block_size", as_count("block_size", self.block_size, at_least=1))
        self._keep("slowdown", as_number("slowdown", self.slowdown, at_least=1))
        self._keep("staleness", as_count("staleness", self.staleness))
        if self.staleness and self.runtime not in ("auto", "simulated"):
            raise InputError(f"staleness needs runtime='simulated', not {self.runtime!r}")
        if self.probabilities is not None:
            self._keep_probabilities()

    def _keep_probabilities(self) -> None:
        weights = as_vector("probabilities", self.probabilities)
        if (weights <= 0).any():
            raise InputError(f"probabilities[{np.argmax(weights <= 0)}] must be positive")
        if self.order == "cyclic" or self.runtime == "synchronous":
            raise InputError("probabilities need a random order, not a cyclic or synchronous one")
        self._keep("probabilities", tuple(weights.tolist()))
        self._keep("order", "random")

    def _keep(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


def _refuse_unless(name: str, value: object, choices: Sequence[str], more: str = "") -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} {value!r} is unknown; choose from {', '.join(choices)}{more}")


def require_switch(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
