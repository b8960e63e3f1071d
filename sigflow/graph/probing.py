"""Wiring a probe to what it watches."""

from collections.abc import Sequence
from typing import Any

from sigflow.graph.blocks import Join, Probe
from sigflow.graph.wiring import Endpoint, Port, Wiring


def add_probe(
    wiring: Wiring, name: str, signals: Sequence[Endpoint], distance_to: Any, **options: Any
) -> None:
    """A probe that has no port `in` watches x. One that has a port `reference` subtracts it."""
    sources = [wiring.signal(each) for each in signals]
    reference = wiring.signal(distance_to) if isinstance(distance_to, str) else None
    probe = Probe(distance_to=0.0 if reference else distance_to, **options)
    probe.inputs = ("in",) * bool(sources) + ("reference",) * bool(reference)
    wiring.add(name, probe)
    if len(sources) > 1:
        join = Join(*(f"in{k}" for k in range(len(sources))))
        sources = [wiring.add(wiring.free_name(f"{name}_join"), join, *sources)]
    for source, port in zip(filter(None, [*sources, reference]), probe.inputs, strict=True):
        wiring.wire(source, Port(name, port))
