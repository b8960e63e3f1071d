"""Placing the delays of a nonlinear loop d = G′c + e, c = m(d)."""

from collections.abc import Sequence
from typing import Any

from sigflow._inputs import InputError
from sigflow.graph import checks
from sigflow.graph.blocks import Constant, Delay, Homotopy, Link, Noise, Quantize, Sum
from sigflow.graph.blocks.functions import Memoryless
from sigflow.graph.passes.resolution import resolve, suffix_for
from sigflow.graph.wiring import Port, Wiring

PLACES = ("before_m", "after_m", "before_sum")
_ON_THE_WAY = Delay | Homotopy | Link | Noise | Quantize


def with_delays(wiring: Wiring, places: Sequence[str], p: Any, relaxation: Any) -> Wiring:
    """The resolved graph, in which delays at `places` replace those beside each nonlinearity."""
    if not places or any(place not in PLACES for place in places):
        raise InputError(f"name one or more places from {', '.join(PLACES)}, not {places!r}")
    wiring = resolve(wiring)
    looped = {name for loop in wiring.loops(wiring.blocks) for name in loop}
    nonlinearities = [
        name
        for name in wiring.names_of(Memoryless)
        if name in looped and not isinstance(wiring.blocks[name], Quantize)
    ]
    if not nonlinearities:
        raise InputError("the graph has no nonlinearity on a loop, and so no place for a delay")

    beside = {name: _upstream(wiring, name) + _downstream(wiring, name) for name in nonlinearities}
    delays = {}
    for name, neighbours in beside.items():
        found = (wiring.blocks[each] for each in neighbours)
        old = next((each for each in found if isinstance(each, Delay)), Delay())
        delays[name] = Delay(
            old.p if p is None else p,
            old.relaxation if relaxation is None else relaxation,
            ticks=old.ticks,
        )
    for name in (each for neighbours in beside.values() for each in neighbours):
        if isinstance(wiring.blocks.get(name), Delay):
            wiring.retire(name, {"out": wiring.inputs_of(name)[0]})

    for name, delay in delays.items():
        suffix = "" if len(delays) == 1 else suffix_for(name)
        for place in (each for each in PLACES if each in places):
            targets = _targets(wiring, name, place, looped)
            source = wiring.drivers(targets[0].block)[targets[0].port]
            held = wiring.add(wiring.free_name(f"D_{place}{suffix}"), delay, source)
            looped.add(held.block)
            for target in targets:
                wiring.rewire(held, target)
    checks.check(wiring)
    return wiring


def _targets(wiring: Wiring, m: str, place: str, looped: set[str]) -> list[Port]:
    """The inputs that a delay at this place would drive."""
    if place == "before_m":
        return [Port(m, "in")]
    if place == "before_sum":  # if e = 0 there is no sum, and this is just after G′
        return [_entrance(wiring, [m, *_upstream(wiring, m)][-1])]
    last = [m, *_downstream(wiring, m)][-1]
    return [target for _, target in wiring.wires_from(last) if target.block in looped]


def _entrance(wiring: Wiring, name: str) -> Port:
    """A block's first input that is not a constant."""
    inputs = wiring.blocks[name].inputs
    return Port(name, next(iter(_varying_inputs(wiring, name)), inputs[0]))


def _varying_inputs(wiring: Wiring, name: str) -> list[str]:
    signals = zip(wiring.blocks[name].inputs, wiring.inputs_of(name), strict=True)
    return [port for port, each in signals if not isinstance(wiring.blocks[each.block], Constant)]


def _upstream(wiring: Wiring, m: str) -> list[str]:
    """The delays and their like, and the sums with a constant, from m back to G′."""
    chain = [m]
    while True:
        name = wiring.drivers(chain[-1])[_entrance(wiring, chain[-1]).port].block
        block = wiring.blocks[name]
        shifts = isinstance(block, Sum) and len(_varying_inputs(wiring, name)) == 1
        if name in chain or not (shifts or isinstance(block, _ON_THE_WAY)):
            return chain[1:]
        chain.append(name)


def _downstream(wiring: Wiring, m: str) -> list[str]:
    """The delays and their like between m and G′."""
    chain = [m]
    while following := [
        target.block
        for _, target in wiring.wires_from(chain[-1])
        if target.port == "in" and isinstance(wiring.blocks[target.block], _ON_THE_WAY)
    ]:
        chain.append(following[0])
    return chain[1:]
