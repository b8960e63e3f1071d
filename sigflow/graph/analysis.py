"""Whether a graph can converge, as far as the gains of its blocks tell."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sigflow._output import printable
from sigflow.graph import checks
from sigflow.graph.blocks import Anchor, Homotopy, Link, Noise, Quantize
from sigflow.graph.blocks.base import Bound
from sigflow.graph.blocks.linear import as_dense
from sigflow.graph.elimination import eliminate, sources_of
from sigflow.graph.gains import Gains, block_bound
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.resolution import resolve
from sigflow.graph.passes.settling import (
    counts_in_use,
    is_plain_delay,
    settle_homotopies,
    without_errors,
)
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
    whole = _of_loops(flat, sizes, blocks, home)
    rounders = flat.names_of(Quantize)
    if any(name in home for name in rounders):
        whole = replace(whole, lipschitz=np.inf)
    if rounders:
        fault = "Rounding jumps, which may leave an error or a limit cycle"
    elif any(isinstance(each, Noise) and each.std.any() for each in flat.blocks.values()):
        fault = "Noise keeps it from ever resting"
    elif any(flat.blocks[to.block].outputs for each in counts_in_use(flat).values() for to in each):
        fault = "A count of packets, which grows for ever, drives it"
    else:
        return whole
    converges = False if whole.converges is False and not rounders else None
    return replace(whole, converges=converges, verdict=f"{fault}. But for that: {whole.verdict}")


def _of_loops(
    flat: Wiring, sizes: checks.SignalSizes, blocks: dict[str, BlockGain], home: dict[str, Gains]
) -> Analysis:
    """The finding for the worst loop, with noise and rounding left out."""
    settled = without_errors(settle_homotopies(flat))
    settled = resolve(settled, sizes=sizes if settled is flat else None)
    is_same = settled.blocks == flat.blocks
    sizes, driven, findings = settled.told_sizes, _driven_by_loops(flat, home), []
    loops: Iterable[Gains] = dict.fromkeys(home.values())
    if not is_same:
        loops = (Gains(settled, sizes, names) for names in settled.loops(settled.blocks))
    for loop in loops:
        original = home[next(iter(loop.delays))]
        one_tick, fewest = loop.of_loop(loop.delays), loop.fewest_delays()
        # Energy cannot grow in a network of passive blocks, whatever loops it has.
        passive = all(blocks[name].character != "neither" for name in original.names)
        if passive and not original.has_branches and not loop.passes_a_gate_or_count:
            one_tick = min(one_tick, 1.0)
        bound = min(one_tick, loop.of_loop(fewest)) if len(fewest) < len(loop.delays) else one_tick
        outcome = _by_poles(settled, sizes, loop) or _by_gain(
            flat, original, bound, one_tick, is_driven=original.names[0] in driven
        )
        findings.append(Analysis(blocks, bound, *outcome))
    if not findings:
        return Analysis(blocks, 0.0, True, "No loop has a delay, so the graph simply settles.")
    worst = max(findings, key=lambda each: (_BEST_FIRST.index(each.converges), each.lipschitz))
    return replace(worst, lipschitz=max(each.lipschitz for each in findings))


def _driven_by_loops(wiring: Wiring, home: dict[str, Gains]) -> set[str]:
    """The blocks that some loop other than their own leads to."""
    feeds = wiring.feeds(wiring.blocks)
    found = [to for name, loop in home.items() for to in feeds[name] if to not in loop]
    for name in found:
        found += feeds.pop(name, [])
    return set(found)


def _described(bound: Bound) -> BlockGain:
    if bound.lossless:
        return BlockGain("lossless", 1.0)
    return BlockGain("passive" if bound.lipschitz <= 1 else "neither", bound.lipschitz)


def _by_poles(wiring: Wiring, sizes: checks.SignalSizes, loop: Gains) -> _Outcome | None:
    """The poles decide a small linear loop with fixed delays, unless one is on the circle."""
    delays, states = loop.delays.values(), [Port(name, "out") for name in loop.delays]
    lengths = [sizes[each] for each in states]
    others = {name: wiring.blocks[name] for name in loop.names if name not in loop.delays}
    if not (
        0 < np.dot(lengths, [delay.ticks for delay in delays]) <= _LARGEST_EIGENPROBLEM
        and all(map(is_plain_delay, delays))
        and all(each.is_affine for each in others.values())
        and all(each.dense_entries() <= wiring.dense_limit for each in others.values())
        and not loop.passes_a_gate_or_count
    ):
        return None
    sources = list(dict.fromkeys(states + sources_of(wiring, list(others))))
    forms = eliminate(wiring, sizes, list(others), sources)
    into_delays = [forms[wiring.inputs_of(name)[0]].matrix for name in loop.delays]
    T = np.vstack([as_dense(matrix[:, : sum(lengths)]) for matrix in into_delays])
    eta = np.concatenate([*map(np.full, lengths, [delay.relaxation for delay in delays])])
    ticks = np.repeat([delay.ticks for delay in delays], lengths)
    # An entry has a state for each tick of its delay. It enters at the first, and is held last.
    held = np.cumsum(ticks) - 1
    A = np.eye(held[-1] + 1, k=-1)
    A[held + 1 - ticks] = 0.0
    A[np.ix_(held + 1 - ticks, held)] = T
    A[held] *= eta[:, np.newaxis]
    A[held, held] += 1 - eta
    radius = float(np.abs(np.linalg.eigvals(A)).max())
    if abs(radius - 1) < 1e-6:
        return None
    outcome = "converges from any start" if radius < 1 else "diverges from almost every start"
    return radius < 1, f"It is linear, and its largest pole has size {radius:.4g}, so it {outcome}."


def _by_gain(
    wiring: Wiring, loop: Gains, bound: float, one_tick: float, *, is_driven: bool
) -> _Outcome:
    """What follows from the gain once round a loop, and from that between one tick and the next."""
    delays, blocks = loop.delays.values(), [wiring.blocks[name] for name in loop.names]
    relaxations = np.concatenate([delay.relaxation for delay in delays])
    synchronous = all(delay.is_synchronous for delay in delays)
    homotopies = [each for each in blocks if isinstance(each, Homotopy)]
    if (relaxations > 1).any():
        return None, "A delay is over-relaxed, so the gains prove nothing; sigflow.certify may."
    links = [each for each in delays if isinstance(each, Link)]
    if any(each.gated for each in links):
        return None, "A link is gated, and may never send, so the gains prove nothing."
    if loop.passes_a_gate_or_count:
        return None, "The loop runs through a count of packets, so the gains prove nothing."
    # Bursts tie the losses to the past, which does no harm only if one packet is the whole state.
    if any(each.burst is not None and each.count * len(delays) > 1 for each in links):
        return None, "Packets are lost in bursts, so the gains prove nothing."
    if bound < 1:
        return True, "It is a contraction: for any p it converges to its one fixed point."
    if one_tick > 1:
        hint = " A Map has no lipschitz, or a prox is not convex." if bound == np.inf else ""
        return None, f"It may amplify, so the gains prove nothing; sigflow.certify may.{hint}"
    if any(each.ticks > 1 for each in delays) or any(each.burst is not None for each in links):
        return None, "It is only nonexpansive, which proves nothing with latency or bursts of loss."
    if is_driven:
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
    readers = [each.block for _, each in wiring.wires_from(delay) if each.block in loop]
    sides = [wiring.inputs_of(delay)[0].block], readers
    return any(all(isinstance(wiring.blocks[name], Anchor) for name in side) for side in sides)
