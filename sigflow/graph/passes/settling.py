"""The graph that remains once every homotopy has run its course."""

from sigflow.graph import checks
from sigflow.graph.blocks import Constant, Homotopy, Sum
from sigflow.graph.wiring import Wiring


def settle_homotopies(wiring: Wiring) -> Wiring:
    """A flat, connected graph with each α at its final value."""
    wiring = wiring.copy()
    wiring.told_sizes = checks.signal_sizes(wiring)
    for name, block in list(wiring.blocks.items()):
        if not isinstance(block, Homotopy):
            continue
        alpha, (signal, *anchor) = block.final_alpha, wiring.inputs_of(name)
        if alpha != 1 or signal.block == name:
            if block.anchor is not None:
                anchor = [wiring.add(wiring.free_name(f"{name}_anchor"), Constant(block.anchor))]
            final = wiring.free_name(f"{name}_final")
            signal = wiring.add(final, Sum(alpha, 1 - alpha), signal, *anchor)
        wiring.retire(name, {"out": signal})
    return wiring
