"""How the solution x is read off a graph's signals."""

from sigflow.graph.blocks import Reflection, Scattering
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.wiring import Port, Reading, Wiring


def solution_reading(wiring: Wiring) -> Reading:
    """The reading that a flat, connected graph was given, or else the first of these that it has:

    (c + d)/2 at the inputs of its Scattering blocks; the same at its input Reflection blocks;
    what its delays and links hold.
    """
    if wiring.solution is not None:
        return wiring.solution
    runs: list[tuple[Port, ...]] = []
    for name, block in wiring.blocks.items():
        if isinstance(block, Scattering):
            c = wiring.drivers(name)
            runs += [(c[port], Port(name, port)) for port in block.column_ports]
    mirrors = [
        (wiring.inputs_of(name)[0], Port(name, "out"))
        for name, block in wiring.blocks.items()
        if isinstance(block, Reflection) and not block.output
    ]
    return tuple(runs or mirrors or [(Port(name, "out"),) for name in wiring.names_of(Memory)])
