"""Whether a graph can converge, as far as the gains of its blocks tell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from sigflow._output import printable
from sigflow.graph import checks
from sigflow.graph.blocks import Anchor, Delay, Homotopy
from sigflow.graph.blocks.base import Bound
from sigflow.graph.blocks.linear import as_dense
from sigflow.graph.elimination import eliminate, sources_of
from sigflow.graph.gains import Gains, block_bound
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.resolution import resolve
from sigflow.graph.passes.settling import settle_homotopies
from sigflow.graph.wiring import Port, Wiring

_LARGEST_EIGENPROBLEM = 1000
_LATE_ITERATION = 10**6
_BEST_FIRST = [True, None, False]

_Outcome: TypeAlias = tuple[bool | None, str]


class BlockGain(NamedTuple):
    """A block is lossless if it keeps the distance between any two inputs, and passive if it
    never stretches it. On a loop, only the ports on that loop count."""

    character: Literal["lossless", "passive", "neither"]
    lipschitz: float


@dataclass(frozen=True)
class Analysis:
    """What the gains tell. Print it for a table.

    Attributes:
        blocks: The gain of each block that has inputs and outputs.
        lipschitz: A bound on the gain once round the loop, or round the worst of several.
        converges: True if that is proved (given a fixed point, when the bound is 1), False if it
            is disproved, and None if neither.
        verdict: The reason, in words.
    """

    blocks: Mapping[str, BlockGain]
    lipschitz: float
    converges: bool | None
    verdict: str

    def __str__(self) -> str:
        gains = {printable(name): gain for name, gain in self.blocks.items()}
        width = max(map(len, gains), default=0)
        lines = [
            f"{name:{width}}  {gain.character:8}  gain ≤ {gain.lipschitz:.4g}"
            for name, gain in gains.items()
        ]
        return "\n".join([*lines, f"Loop gain ≤ {self.lipschitz:.4g}. {self.verdict}"])


def analyze(wiring: Wiring) -> Analysis:
    flat = flatten(wiring)
    sizes = checks.check(flat)
    loops = [Gains(flat, sizes, names) for names in flat.loops(flat.blocks)]
    home = {name: loop for loop in loops for name in loop.names}
    blocks = {
        name: _described(
            home[name].of_block(name)
            if name in home
            else block_bound(flat, sizes, name, block.inputs, block.outputs)
        )
        for name, block in flat.blocks.items()
        if block.inputs and block.outputs
    }
    settled = resolve(settle_homotopies(flat))
    sizes = checks.signal_sizes(settled)
    findings = []
    for names in settled.loops(settled.blocks):
        loop = Gains(settled, sizes, names)
        original = home[loop.delays[0]]
        # Energy cannot grow in a network of passive blocks, whatever loops it has.
        passive = all(blocks[name].character != "neither" for name in original.names)
        ceiling = 1.0 if passive and not original.has_branches else np.inf
        one_tick = min(loop.of_loop(loop.delays), ceiling)
        bound = min(loop.of_loop(loop.fewest_delays()), one_tick)
        outcome = _by_poles(settled, sizes, loop) or _by_gain(flat, original, bound, one_tick)
        findings.append(Analysis(blocks, bound, *outcome))
    if not findings:
        return Analysis(blocks, 0.0, True, "No loop has a delay, so the graph simply settles.")
    worst = max(findings, key=lambda each: (_BEST_FIRST.index(each.converges), each.lipschitz))
    return replace(worst, lipschitz=max(each.lipschitz for each in findings))


def _described(bound: Bound) -> BlockGain:
    if bound.lossless:
        return BlockGain("lossless", 1.0)
    return BlockGain("passive" if bound.lipschitz <= 1 else "neither", bound.lipschitz)


def _delays(wiring: Wiring, loop: Gains) -> list[Delay]:
    return [block for name in loop.delays if isinstance(block := wiring.blocks[name], Delay)]


def _by_poles(wiring: Wiring, sizes: checks.SignalSizes, loop: Gains) -> _Outcome | None:
    """A small linear loop with unit delays is decided by its poles, unless one is on the circle."""
    delays, states = _delays(wiring, loop), [Port(name, "out") for name in loop.delays]
    lengths = [sizes[each] for each in states]
    others = {name: wiring.blocks[name] for name in loop.names if name not in loop.delays}
    if not (
        0 < sum(lengths) <= _LARGEST_EIGENPROBLEM
        and all(delay.is_synchronous for delay in delays)
        and all(each.is_affine for each in others.values())
        and all(each.dense_entries() <= wiring.dense_limit for each in others.values())
    ):
        return None
    sources = list(dict.fromkeys(states + sources_of(wiring, list(others))))
    forms = eliminate(wiring, sizes, list(others), sources)
    into_delays = [forms[wiring.inputs_of(name)[0]].matrix for name in loop.delays]
    T = np.vstack([as_dense(matrix[:, : sum(lengths)]) for matrix in into_delays])
    eta = np.concatenate([*map(np.full, lengths, [delay.relaxation for delay in delays])])
    radius = float(np.abs(np.linalg.eigvals(np.diag(1 - eta) + eta[:, np.newaxis] * T)).max())
    if abs(radius - 1) < 1e-6:
        return None
    outcome = "converges from any start" if radius < 1 else "diverges from almost every start"
    return radius < 1, f"It is linear, and its largest pole has size {radius:.4g}, so it {outcome}."


def _by_gain(wiring: Wiring, loop: Gains, bound: float, one_tick: float) -> _Outcome:
    """What follows from the gain once round a loop, and from that between one tick and the next."""
    delays, blocks = _delays(wiring, loop), [wiring.blocks[name] for name in loop.names]
    relaxations = np.concatenate([delay.relaxation for delay in delays])
    synchronous = all(delay.is_synchronous for delay in delays)
    homotopies = [each for each in blocks if isinstance(each, Homotopy)]
    if (relaxations > 1).any():
        return None, "A delay is over-relaxed, so the gains prove nothing."
    if bound < 1:
        return True, "It is a contraction: for any p it converges to its one fixed point."
    if one_tick > 1:
        hint = " Give each Map its lipschitz." if bound == np.inf else ""
        return None, f"It may amplify, so the gains prove nothing.{hint}"
    if wiring.loops(nx.ancestors(wiring.structure, loop.names[0]).difference(loop.names)):
        return None, "It is only nonexpansive, and another loop drives it."
    if synchronous and all(_is_anchored(wiring, name, loop) for name in loop.delays):
        return True, "It is nonexpansive and anchored: it reaches a fixed point, if any (Halpern)."
    if any(each.alpha(_LATE_ITERATION) != each.final_alpha for each in homotopies):
        return None, "It is nonexpansive, but a homotopy never ends, so the gains prove nothing."
    if (relaxations < 1).all():
        return True, (
            "It is nonexpansive and every delay is relaxed: it converges almost surely if it has "
            "a fixed point (Krasnosel'skiĭ–Mann)."
        )
    habit = "it may circle for ever" if synchronous else "random firing usually settles it"
    return None, (
        f"It is only nonexpansive: it stays bounded if it has a fixed point, and {habit}. "
        "A relaxation below 1 on every delay would make convergence certain."
    )


def _is_anchored(wiring: Wiring, delay: str, loop: Gains) -> bool:
    readers = [each.block for _, each in wiring.wires_from(delay) if each.block in loop.names]
    sides = [wiring.inputs_of(delay)[0].block], readers
    return any(all(isinstance(wiring.blocks[name], Anchor) for name in side) for side in sides)
