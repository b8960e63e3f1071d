"""A graph as a block of another, and the pass that opens it up."""

from sigflow._inputs import InputError
from sigflow.graph.blocks import Block, Gain, Input, Output
from sigflow.graph.blocks.base import Sizes
from sigflow.graph.wiring import Port, Wiring

_STAND_IN = Gain(1.0)


class Nested(Block):
    """A whole graph, whose `Input` and `Output` blocks are its ports."""

    kind = "graph"

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.inputs, self.outputs = tuple(wiring.names_of(Input)), tuple(wiring.names_of(Output))

    @property
    def label(self) -> str:
        return f"{len(self.wiring.blocks) - len(self.inputs) - len(self.outputs)} blocks"

    def port_sizes(self, known: Sizes) -> Sizes:
        return known  # they are found once the graph is flat


def flatten(wiring: Wiring) -> Wiring:
    """The graph with no nested graph; the argument itself if it has none."""
    if not (names := wiring.names_of(Nested)):
        return wiring
    flat = wiring.copy()
    for name in names:
        block = wiring.blocks[name]
        assert isinstance(block, Nested)
        entrances, exits = ({port: port for port in side} for side in (block.inputs, block.outputs))
        substitute(flat, name, flatten(block.wiring), entrances, exits)
    return flat


def substitute(
    wiring: Wiring, name: str, inner: Wiring, entrances: dict[str, str], exits: dict[str, str]
) -> None:
    """Put a flat graph in a block's place. The two maps give the inner block for each port."""

    def inside(port: Port) -> Port:
        return Port(f"{name}/{port.block}", port.port)

    # Each terminal stands in as a wire of gain 1 until both of its ends are in the one graph.
    terminals = [*entrances.values(), *exits.values()]
    for each, block in inner.blocks.items():
        wiring.add(f"{name}/{each}", _STAND_IN if each in terminals else block)
    for each, successors in inner.retired.items():
        if f"{name}/{each}" in wiring.blocks:
            raise InputError(f"the graph already has a block named '{name}/{each}'")
        wiring.retired[f"{name}/{each}"] = {port: inside(now) for port, now in successors.items()}
    told = {inside(signal): size for signal, size in inner.told_sizes.items()}
    for each in entrances.values():
        if (size := inner.blocks[each].size) is not None:
            told[inside(Port(each, "out"))] = size
    wiring.told_sizes.update(told)
    for source, target in inner.wires():
        wiring.wire(inside(source), inside(target))
    for port, driver in list(wiring.drivers(name).items()):
        wiring.wire(driver, inside(Port(entrances[port], "in")))
    wiring.retire(name, {port: inside(Port(each, "out")) for port, each in exits.items()})
    for each in terminals:
        stand_in = f"{name}/{each}"
        feeder = wiring.driver(Port(stand_in, "in"))
        if feeder is not None and feeder.block != stand_in:
            wiring.retire(stand_in, {"out": feeder})
