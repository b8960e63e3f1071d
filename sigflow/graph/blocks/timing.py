"""Blocks that depend on time: delays and homotopies."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_count, as_number, as_vector
from sigflow._jit import Vector
from sigflow.graph.blocks.base import LOSSLESS, PASSIVE, Block, Bound, common_size
from sigflow.graph.circuit import Circuit, Hold, Net
from sigflow.nonlinearities.rounding import FixedPoint

__all__ = ["Anchor", "Delay", "Homotopy"]

_FAR_FUTURE = 2**53
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Memory(Block):
    """A block whose outputs depend only on earlier ticks, so that it may close a loop.

    Attributes:
        ticks: The most ticks that an entry takes to pass, if it is not dropped.
        is_synchronous: Whether every entry passes, at a time that is not random.
    """

    ticks = 1
    formats: tuple[FixedPoint, ...] = ()  # of its outputs, if it works in fixed point
    is_synchronous: bool

    def __init__(self, relaxation: Any, initial: Any, size: int | None, **others: Vector) -> None:
        self.relaxation = as_vector("relaxation", relaxation)
        self.initial = as_vector("initial", initial)
        if len(wrong := self.relaxation[(self.relaxation <= 0) | (self.relaxation >= 2)]):
            raise InputError(f"relaxation must be between 0 and 2, not {wrong[0]:g}")
        self.size = common_size(**others, relaxation=self.relaxation, initial=self.initial)
        if size is not None:
            if self.size not in (None, as_count("size", size)):
                raise InputError(
                    f"size is {size}, but the other arguments have {self.size} entries"
                )
            self.size = int(size)

    def _relaxation_label(self) -> list[str]:
        return [stated("η", self.relaxation)] if (self.relaxation != 1).any() else []

    def bound(self) -> Bound:
        eta = self.relaxation.max(initial=0.0)
        if eta > 1:
            return Bound(eta / (2 - eta))
        return LOSSLESS if (self.relaxation == 1).all() else PASSIVE

    def emit_state(self, circuit: Circuit, inputs: Sequence[Net], outputs: Sequence[Net]) -> None:
        """Add what writes the outputs, whose nets were made before any other block was written."""
        raise NotImplementedError


class Delay(Memory):
    """A sample-and-hold: at each tick, each entry fires with probability p.

    The output is what is held. An entry that fires sets hold ← hold + relaxation (in − hold).
    `Delay()` is the unit delay z⁻¹, and `Delay(ticks=k)` is z⁻ᵏ.

    Args:
        p: In (0, 1]: one for all entries, or one for each.
        relaxation: In (0, 2): one for all entries, or one for each.
        initial: What is held before the first tick.
        size: Needed only if nothing else in the graph tells it, and it is not 1.
        ticks: The input first passes through `ticks` − 1 unit delays, which start at `initial`.

    >>> Delay().label, Delay(ticks=12).label, Delay(p=0.4).label
    ('z⁻¹', 'z⁻¹²', 'p = 0.4')
    """

    kind = "delay"

    def __init__(
        self,
        p: Any = 1.0,
        relaxation: Any = 1.0,
        initial: Any = 0.0,
        *,
        size: int | None = None,
        ticks: int = 1,
    ) -> None:
        self.p = as_vector("p", p)
        if len(wrong := self.p[(self.p <= 0) | (self.p > 1)]):
            hint = "; a delay of k ticks is Delay(ticks=k)" if wrong[0] > 1 else ""
            raise InputError(f"p must be above 0 and at most 1, not {wrong[0]:g}{hint}")
        super().__init__(relaxation, initial, size, p=self.p)
        self.ticks = as_count("ticks", ticks, at_least=1)
        self.is_synchronous = bool((self.p == 1).all())

    @property
    def label(self) -> str:
        shift = [f"z⁻{str(self.ticks).translate(_RAISED)}"] * (
            self.is_synchronous or self.ticks > 1
        )
        firing = [] if self.is_synchronous else [stated("p", self.p)]
        return ", ".join(shift + firing + self._relaxation_label())

    def emit_state(self, circuit: Circuit, inputs: Sequence[Net], outputs: Sequence[Net]) -> None:
        (u,), (out,) = inputs, outputs
        if self.ticks > 1:
            line = [circuit.net(size) for size in (u.size, 1, 1)]
            circuit.link([u], line, [u.size], [0] * 3, [self.ticks - 1] * 2, 1, self.initial)
            u = line[0]
        fields = (np.full(u.size, each) for each in (self.p, self.relaxation, self.initial))
        circuit.holds.append(Hold(circuit.block, (u,), out, *fields))


def stated(symbol: str, values: Any) -> str:
    low, high = values.min(), values.max()
    return f"{symbol} = {low:.3g}" + ("" if low == high else f"…{high:.3g}")


class Homotopy(Block):
    """out = α in + (1 − α) anchor, which deforms T₀ into T as α goes from 0 to 1.

    Args:
        schedule: Gives α for the equivalent iteration k = 1, 2, … that is under way. A list
            gives the first values, and α is 1 after them.
        anchor: A constant T₀; or None, for a second input port `anchor` that any T₀ can drive.

    >>> Homotopy([1 - 0.95 ** k**2 for k in range(1, 11)]).schedule(11)
    1.0
    """

    kind = "homotopy"

    def __init__(self, schedule: Callable[[int], float] | Any, anchor: Any = 0.0) -> None:
        self.schedule: Callable[[int], float] = (
            schedule if callable(schedule) else _Listed(as_vector("schedule", schedule))
        )
        self.anchor = None if anchor is None else as_vector("anchor", anchor)
        if self.anchor is None:
            self.inputs = ("in", "anchor")
        else:
            self.size = common_size(anchor=self.anchor)

    @property
    def label(self) -> str:
        return "α"

    def alpha(self, k: int) -> float:
        """The schedule's value, checked."""
        return as_number(f"schedule({k})", self.schedule(k))

    @property
    def final_alpha(self) -> float:
        """The value that α tends to."""
        try:
            return round(self.alpha(_FAR_FUTURE), 9)
        except (OverflowError, LookupError) as error:
            raise InputError(f"the schedule has no value for large k: {error}") from None

    def bound(self) -> Bound:
        alpha = self.final_alpha
        return Bound(abs(alpha) + abs(1 - alpha))

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        anchor = nets[1] if self.anchor is None else circuit.constant(self.anchor, sizes[0])
        return [circuit.blend(self.schedule, nets[0], anchor)]


class _Listed:
    def __init__(self, values: Vector) -> None:
        self._values = values

    def __call__(self, k: int) -> float:
        return float(self._values[k - 1]) if k <= len(self._values) else 1.0


def _halpern(k: int) -> float:
    return k / (k + 1)


class Anchor(Homotopy):
    """The homotopy with α = k/(k + 1) and a constant T₀, which is Halpern's iteration.

    In a solve, the controller restarts the count and moves the anchor.

    >>> Anchor().schedule(1)
    0.5
    """

    def __init__(self, anchor: Any = 0.0) -> None:
        super().__init__(_halpern, as_vector("anchor", anchor))

    @property
    def label(self) -> str:
        return "anchor"
