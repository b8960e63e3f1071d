"""Solving affine delay-free loops algebraically."""

from sigflow.graph import checks
from sigflow.graph.blocks import Block, Constant, Gain, Input, Join, Noise, Scattering, Split, Sum
from sigflow.graph.blocks.base import AffineMap
from sigflow.graph.blocks.linear import Affine
from sigflow.graph.elimination import eliminate, sources_of
from sigflow.graph.passes.nesting import flatten, substitute
from sigflow.graph.readings import solution_reading
from sigflow.graph.wiring import Port, Wiring


def resolve(
    wiring: Wiring, *, separate_offsets: bool = True, sizes: checks.SignalSizes | None = None
) -> Wiring:
    """A flat graph with the same signals, in which no loop is made of affine blocks alone.

    With `separate_offsets`, a signal that goes round a larger loop has its e added in a sum.
    The result's `told_sizes` has every signal. Giving the `sizes` of a checked graph saves time.
    """
    wiring = flatten(wiring).copy()
    wiring.told_sizes, edits = dict(sizes or checks.check_wires(wiring)), wiring.edits
    wiring.solution = solution_reading(wiring)  # while the blocks that tell it are still there
    for name, block in list(wiring.blocks.items()):
        if (
            isinstance(block, Scattering)
            and block.is_fast
            and not block.suits_a_matrix(wiring.dense_limit)
        ):
            _write_in_stages(wiring, name, block)
    _separate_noise(wiring)
    if wiring.edits != edits:
        wiring.told_sizes = checks.signal_sizes(wiring)
    if loops := wiring.loops(name for name, block in wiring.blocks.items() if block.is_affine):
        homes = {name: k for k, each in enumerate(wiring.loops(wiring.blocks)) for name in each}
        for loop in loops:
            _replace_loop(wiring, loop, homes, separate_offsets)
    return wiring


def _separate_noise(wiring: Wiring) -> None:
    """Noise on a loop that is otherwise affine becomes a sum, into which it comes from outside."""
    if not (noises := dict.fromkeys(wiring.names_of(Noise))):
        return
    affine = (name for name, block in wiring.blocks.items() if block.is_affine or name in noises)
    for name in (each for loop in wiring.loops(affine) for each in loop if each in noises):
        zero = wiring.add(wiring.free_name(f"{name}_zero"), Constant(0))
        draws = wiring.add(wiring.free_name(f"{name}′"), wiring.blocks[name], zero)
        total = wiring.add(wiring.free_name(f"{name}_sum"), Sum(), *wiring.inputs_of(name), draws)
        wiring.retire(name, {"out": total})


def _replace_loop(
    wiring: Wiring, loop: list[str], homes: dict[str, int], separate_offsets: bool
) -> None:
    """Put one block G′ in a loop's place, with an output for every signal that the loop had.

    `homes` numbers the larger loops, with their delays, that blocks lie on.
    """
    sizes, sources, inside = wiring.told_sizes, sources_of(wiring, loop), set(loop)
    forms = eliminate(wiring, sizes, loop, sources)
    signals = [signal for name in loop for signal in wiring.outputs_of(name)]
    leaving = {
        source: target.block
        for name in loop
        for source, target in wiring.wires_from(name)
        if homes.get(target.block) == homes[name] and target.block not in inside
    }
    summed = {each for each in leaving if separate_offsets and forms[each].offset.any()}

    inputs = _port_names(sources)
    outputs = _port_names(sorted(signals, key=lambda each: each not in leaving))
    block = Affine(
        {port: sizes[signal] for signal, port in inputs.items()},
        {
            port: AffineMap.linear(forms[signal].matrix) if signal in summed else forms[signal]
            for signal, port in outputs.items()
        },
    )
    largest = max(loop, key=lambda name: sum(sizes[each] for each in wiring.outputs_of(name)))
    name = wiring.add(wiring.free_name(f"{largest}′"), block, *sources).block
    successors, homes[name] = {}, homes[loop[0]]
    for signal, port in outputs.items():
        successors[signal] = now = Port(name, port)
        sizes[now] = sizes[signal]
        if signal in summed:
            suffix = "" if len(summed) == 1 else suffix_for(leaving[signal])
            e = wiring.add(wiring.free_name(f"e{suffix}"), Constant(forms[signal].offset))
            successors[signal] = wiring.add(wiring.free_name(f"sum{suffix}"), Sum(), now, e)
            sizes[successors[signal]] = sizes[e] = sizes[signal]
    for member in loop:
        wiring.retire(member, {each.port: successors[each] for each in wiring.outputs_of(member)})


def suffix_for(block: str) -> str:
    """What tells the blocks that serve this one from others of their kind: "_x" for "m_x"."""
    return f"_{block.removeprefix('m_').replace('.', '_')}"


def _port_names(signals: list[Port]) -> dict[Port, str]:
    """A name for each signal that recalls where it came from."""
    named: dict[str, Port] = {}
    for signal in signals:
        name = signal.block if signal.port == "out" else f"{signal.block}_{signal.port}"
        while name in named:
            name += "′"
        named[name] = signal
    return {signal: name for name, signal in named.items()}


def _write_in_stages(wiring: Wiring, name: str, G: Scattering) -> None:
    """If B Bᵀ = I then d₂ = B c₁ and d₁ = c₁ − Bᵀ(d₂ + c₂): no solve, and no path from c₂ to d₂."""
    stages = Wiring()

    def add(wish: str, block: Block, *drivers: Port) -> Port:
        return stages.add(stages.free_name(wish), block, *drivers)

    entrances = {port: add(f"c_{port}", Input()) for port in G.inputs}

    def joined(ports: dict[str, int]) -> Port:
        parts = [entrances[port] for port in ports]
        return parts[0] if len(parts) == 1 else add("join", Join(**ports), *parts)

    def parted(signal: Port, ports: dict[str, int]) -> dict[str, Port]:
        if len(ports) == 1:
            return dict.fromkeys(ports, signal)
        split = add("split", Split(**ports), signal).block
        return {port: Port(split, port) for port in ports}

    c1, c2 = joined(G.column_ports), joined(G.row_ports)
    d2 = add("B", Gain(G.B), c1)
    back = add("Bᵀ", Gain(G.B, transposed=True), add("rows", Sum(), d2, c2))
    d1 = add("columns", Sum(1, -1), c1, back)
    signals = parted(d1, G.column_ports) | parted(d2, G.row_ports)
    exits = {port: add(f"d_{port}", Gain(1.0), signal).block for port, signal in signals.items()}
    substitute(wiring, name, stages, {port: each.block for port, each in entrances.items()}, exits)
