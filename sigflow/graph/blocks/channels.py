"""What happens to a signal on its way: lost and late packets, noise and rounding."""

import numbers
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sigflow._inputs import InputError, as_count, as_vector
from sigflow._jit import Integers
from sigflow.graph import circuit as ops
from sigflow.graph.blocks.base import LOSSLESS, PASSIVE, Block, Bound, Sizes, common_size
from sigflow.graph.blocks.functions import Memoryless
from sigflow.graph.blocks.timing import Memory, stated
from sigflow.graph.circuit import Circuit, Net
from sigflow.nonlinearities.rounding import FixedPoint, Rounding

__all__ = ["Link", "Noise", "Quantize"]


class Link(Memory):
    """Sends its input as a packet at each tick, and holds the newest one that has arrived.

    A packet is lost whole, or arrives `latency` ticks later and sets
    hold ← hold + relaxation (packet − hold). One that a newer packet has overtaken is dropped.
    `Link()` is z⁻¹. The outputs `sent` and `delivered` count the packets so far.

    Args:
        loss: The share of packets that are lost, in [0, 1).
        latency: A number of ticks, at least 1; or `(least, most)`, for a uniform draw.
        burst: The mean length of a run of losses, in Gilbert's two-state model. Without it,
            losses are independent.
        relaxation: In (0, 2): one for all entries, or one for each.
        initial: What is held until the first packet arrives.
        packets: Cuts the signal into packets that travel apart: a number of equal ones, or a list
            of their sizes. `loss`, `burst`, `least` and `most` may then be one for each packet.
        gated: Adds the input `send`, with an entry for each packet, which leaves only at the
            ticks when that entry is not zero.
        size: Needed only if nothing else in the graph tells it.

    >>> import sigflow as sf
    >>> graph = sf.Graph(u=sf.blocks.Samples([1, 2, 3, 4]), link=Link(latency=2))
    >>> sf.simulate(graph.connect("u", "link").probe("y", "link"), ticks=4)["y"].mean.ravel()
    array([0., 0., 1., 2., 3.])
    """

    kind = "link"
    outputs = ("out", "sent", "delivered")

    def __init__(
        self,
        loss: Any = 0.0,
        latency: Any = 1,
        *,
        burst: Any = None,
        relaxation: Any = 1.0,
        initial: Any = 0.0,
        packets: int | Sequence[int] | Integers = 1,
        gated: bool = False,
        size: int | None = None,
    ) -> None:
        self.packets: int | Integers
        if isinstance(packets, numbers.Real):
            self.count = self.packets = as_count("packets", packets, at_least=1)
        else:
            self.packets = _whole_numbers("packets", packets)
            self.count, total = len(self.packets), int(self.packets.sum())
            if size not in (None, total):
                raise InputError(f"size is {size}, but the packets have {total} entries in all")
            size = total
        super().__init__(relaxation, initial, size)
        self.loss = as_vector("loss", loss)
        if len(wrong := self.loss[(self.loss < 0) | (self.loss >= 1)]):
            raise InputError(f"loss must be at least 0 and below 1, not {wrong[0]:g}")
        is_range = isinstance(latency, tuple | list) and len(latency) == 2
        if not is_range and np.ndim(latency) > 0:
            raise InputError("latency must be a number of ticks, or a pair (least, most)")
        least, most = (
            _whole_numbers("latency", x) for x in (latency if is_range else [latency] * 2)
        )
        self.latency = least, most
        self.burst = None if burst is None else as_vector("burst", burst)
        for name, each in (
            ("loss", self.loss),
            ("burst", self.burst),
            ("latency", least),
            ("latency", most),
        ):
            if each is not None and len(each) not in (1, self.count):
                raise InputError(f"{name} has {len(each)} entries, but packets is {self.count}")
        if (least > most).any():
            raise InputError("latency must be (least, most), but its least is above its most")
        if self.burst is not None:
            shortest = np.maximum(1, self.loss / (1 - self.loss))
            if (self.burst < shortest * (1 - 1e-12)).any():
                raise InputError(f"at that loss, burst must be at least {shortest.max():.4g}")
        self.gated = bool(gated)
        self.inputs = ("in", "send") if gated else ("in",)
        self.is_synchronous = not (self.gated or self.loss.any() or (least != most).any())
        self.ticks = int(most.max())

    def replace(self, **changes: Any) -> Self:
        """A link like this one, with other arguments."""
        names = "loss", "latency", "burst", "relaxation", "initial", "packets", "gated", "size"
        return type(self)(**{name: getattr(self, name) for name in names} | changes)

    @property
    def label(self) -> str:
        parts = [stated("loss", self.loss)] if self.loss.any() else []
        if self.ticks > 1:
            parts.append(stated("latency", np.concatenate(self.latency)))
        return ", ".join(parts + self._relaxation_label()) or "link"

    def port_sizes(self, known: Sizes) -> Sizes:
        size, _ = super().port_sizes([known[0], known[-3]])
        return [size, *[self.count] * self.gated, size, self.count, self.count]

    def bound(self) -> Bound:
        bound = super().bound()
        return PASSIVE if bound.lossless and not self.is_synchronous else bound

    def emit_state(self, circuit: Circuit, inputs: Sequence[Net], outputs: Sequence[Net]) -> None:
        size, count = inputs[0].size, self.count
        if isinstance(self.packets, int) and size % count:
            raise InputError(f"{size} entries do not make {count} equal packets")
        loss = after_loss = after_success = np.full(count, self.loss)
        if self.burst is not None:
            after_loss = np.full(count, 1 - 1 / self.burst)
            after_success = loss / (self.burst * (1 - loss))
        circuit.link(
            inputs,
            outputs,
            np.full(count, size // count) if isinstance(self.packets, int) else self.packets,
            (loss, after_loss, after_success),
            self.latency,
            self.relaxation,
            self.initial,
        )


def _whole_numbers(name: str, value: Any) -> Integers:
    values = as_vector(name, value)
    if not len(values) or ((values < 1) | (values > 2**40) | (values % 1 != 0)).any():
        raise InputError(f"{name} must be whole numbers of at least 1, not {value!r}")
    return values.astype(np.int64)


class Noise(Block):
    """out = in + std · w, where each entry of w is a new standard normal draw at each tick.

    The draws follow from the seed, the trial and the block's name.

    >>> Noise(0.1).label
    'σ = 0.1'
    """

    kind = "noise"

    def __init__(self, std: Any = 1.0) -> None:
        self.std = as_vector("std", std)
        if (self.std < 0).any():
            raise InputError(f"std must be at least 0, not {self.std.min():g}")
        self.size = common_size(std=self.std)

    @property
    def label(self) -> str:
        return stated("σ", self.std)

    def bound(self) -> Bound:
        return LOSSLESS  # between two inputs that meet the same draws

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        draws = circuit.add(ops.Noise, [], sizes[0], np.full(sizes[0], self.std))
        return [circuit.mix(1.0, nets[0], 1.0, draws)]


class Quantize(Memoryless):
    """Rounds each entry to a fixed-point format. The signal stays a real number.

    >>> import sigflow as sf
    >>> block = Quantize(sf.FixedPoint(bits=4, fraction=2))
    >>> graph = sf.Graph(u=sf.blocks.Constant([0.3, -0.9, 7]), q=block).connect("u", "q")
    >>> sf.simulate(graph, ticks=0).signal("q")
    array([[ 0.25, -1.  ,  1.75]])
    """

    def __init__(self, format: FixedPoint) -> None:
        if not isinstance(format, FixedPoint):
            raise InputError(f"Quantize takes a format such as FixedPoint(16, 11), not {format!r}")
        self.format = format
        super().__init__(Rounding(format), 1.0, 0.0)

    @property
    def label(self) -> str:
        return f"{self.format.bits} bits"

    def bound(self) -> Bound:
        return Bound(np.inf)  # it jumps
