"""A wiring as plain lists, and the checked way back, for graphs that come from outside."""

from collections.abc import Sequence
from typing import NamedTuple

from sigflow._inputs import InputError, as_count
from sigflow.graph.blocks import Block
from sigflow.graph.wiring import DEFAULT_DENSE_LIMIT, Port, Wiring


class Outline(NamedTuple):
    """Everything that a wiring holds. A port is a pair (block, port).

    Attributes:
        blocks: Pairs of a name and a block.
        wires: Pairs of an output and an input. A port's name may be None if there is no choice.
        solution: The runs of x, each a list of the signals whose mean it is.
        aliases: Pairs of a signal that a pass eliminated, and the one that carries it now.
        sizes: Pairs of a signal and a size that an eliminated block told.
    """

    blocks: Sequence[tuple[str, Block]]
    wires: Sequence[tuple[Port, Port]]
    solution: Sequence[Sequence[Port]] | None = None
    aliases: Sequence[tuple[Port, Port]] = ()
    sizes: Sequence[tuple[Port, int]] = ()
    dense_limit: int = DEFAULT_DENSE_LIMIT


def outline_of(wiring: Wiring) -> Outline:
    eliminated = (Port(name, port) for name, ports in wiring.retired.items() for port in ports)
    return Outline(
        list(wiring.blocks.items()),
        list(wiring.wires()),
        wiring.solution,
        [(signal, wiring.signal(signal)) for signal in eliminated],
        list(wiring.told_sizes.items()),
        wiring.dense_limit,
    )


def wiring_from(outline: Outline) -> Wiring:
    """The wiring, which may be unfinished, but names no block or port that is not there."""
    wiring = Wiring()
    wiring.dense_limit = as_count("dense_limit", outline.dense_limit)
    for name, block in outline.blocks:
        if not isinstance(name, str) or not name:
            raise InputError(f"a block's name must be some text, not {name!r:.40}")
        if not isinstance(block, Block):
            raise InputError(f"{name!r} must be a block from sigflow.blocks, not {block!r:.40}")
        wiring.add(name, block)
    for source, target in outline.wires:
        wiring.connect([name if port is None else (name, port) for name, port in (source, target)])
    # Each successor is found among the blocks first, so no alias can lead to another.
    successors: dict[str, dict[str, Port]] = {}
    for (name, port), now in outline.aliases:
        if name in wiring.blocks or not (isinstance(name, str) and isinstance(port, str)):
            raise InputError(f"{name!r:.40} cannot be the name of an eliminated block")
        successors.setdefault(name, {})[port] = wiring.signal(now)
    wiring.retired.update(successors)

    def known(signal: Port) -> Port:
        wiring.signal(signal)  # which refuses one that is not there
        return Port(*signal)

    wiring.told_sizes = {known(each): as_count("a size", size) for each, size in outline.sizes}
    if outline.solution is not None:
        if not all(outline.solution):
            raise InputError("each part of the solution needs a signal")
        wiring.solution = tuple(tuple(map(known, run)) for run in outline.solution)
    return wiring
