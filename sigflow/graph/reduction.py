"""Any graph's fixed point as one loop d = G′c + e, c = m(d), which an associative array runs."""

import functools
from collections.abc import Sequence

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow.graph import checks
from sigflow.graph.blocks import Input, Noise, Prox, Samples, Scattering
from sigflow.graph.blocks.agents import AgentStack
from sigflow.graph.blocks.base import AffineMap
from sigflow.graph.blocks.functions import Memoryless
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.elimination import eliminate, stack_rows
from sigflow.graph.graph import Graph, wiring_of
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.settling import counts_in_use, settle_homotopies
from sigflow.graph.readings import solution_reading
from sigflow.graph.wiring import Endpoint, Port, Wiring
from sigflow.linalg.maps import as_map
from sigflow.nonlinearities.linear import Free
from sigflow.nonlinearities.stack import stack


def reduce_loop(graph: Graph) -> "ReducedLoop":
    """The equations of a graph at rest: delays are wires, and homotopies have run their course.

    >>> import sigflow as sf
    >>> loop = reduce_loop(sf.synthesize(sf.models.basis_pursuit([[1, 1]], [4]), p=0.5))
    >>> loop.matrix.round(12) + 0.0, loop.offset.round(12)
    (array([[ 0., -1.],
           [-1.,  0.]]), array([4., 4.]))
    """
    wiring = flatten(wiring_of(graph)).copy()
    checks.check_wires(wiring)
    if wiring.names_of(AgentStack):
        raise InputError("a network's graph is for simulate; give solve the Network itself")
    moving = wiring.names_of((Samples, Input, Noise)) + [
        str(count)
        for count, targets in counts_in_use(wiring).items()
        if any(wiring.blocks[each.block].outputs for each in targets)
    ]
    if moving:
        raise InputError(f"the source {moving[0]!r} changes with time, so there is no fixed point")
    wiring.solution = solution_reading(wiring)
    return ReducedLoop(wiring)


class ReducedLoop:
    """d = matrix @ c + offset, and c = m(d) = prox_gain · prox(d, step) + direct_gain · d.

    An entry of c and d belongs to a nonlinearity that no delay-free affine loop absorbs, or to a
    delay on a loop that has no such nonlinearity, for which m(d) = d.

    Attributes:
        matrix: G′; sparse if it is mostly zeros.
        offset: e.
        function: The sized nonlinearity whose prox is meant.
        ports: The blocks that c and d belong to, in order, with their sizes.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring = settle_homotopies(wiring)
        self._sizes = checks.signal_sizes(wiring)
        responses = _responses(wiring)
        for name in wiring.names_of(Memory):
            if name not in responses:
                wiring.retire(name, {"out": wiring.inputs_of(name)[0]})
        self._c = [Port(name, "out") for name in responses]
        self._d = [wiring.inputs_of(name)[0] for name in responses]
        self.ports = {signal.block: self._sizes[signal] for signal in self._c}
        self._affine = [
            name for name, each in wiring.blocks.items() if each.is_affine and name not in responses
        ]
        self._forms = eliminate(wiring, self._sizes, self._affine, self._c)
        sizes = list(self.ports.values())
        self.matrix, self.offset = stack_rows(wiring, [self._forms[d] for d in self._d], sum(sizes))
        self.function = stack([each.function for each in responses.values()], sizes)
        self.step, self.prox_gain, self.direct_gain = (
            np.repeat([getattr(each, field) for each in responses.values()], sizes).astype(float)
            for field in ("step", "prox_gain", "direct_gain")
        )

    def respond(self, d: Vector) -> Vector:
        """c = m(d)."""
        z = np.empty(len(d))
        self.function.prox(np.ascontiguousarray(d), self.step, z)
        c: Vector = self.prox_gain * z + self.direct_gain * d
        return c

    def signal(self, name: Endpoint, c: Vector) -> Vector:
        """Any signal of the graph."""
        return _at(self._forms[self._wiring.signal(name)], c)

    def solution(self, c: Vector) -> Vector:
        """x, as a simulation reads it."""
        runs = solution_reading(self._wiring)
        return _joined([np.mean([self.signal(each, c) for each in run], axis=0) for run in runs])

    def duals(self, c: Vector) -> Vector:
        """y = −(c + d)/2 at the outputs of the one Scattering block."""
        name, G = self._scattering
        into = self._wiring.drivers(name)
        sums = [self.signal(into[port], c) + self.signal((name, port), c) for port in G.row_ports]
        return -_joined(sums) / 2

    def start(self, x: Vector, y: Vector) -> Vector:
        """The c that is a fixed point if x and y solve the one Scattering block's problem."""
        _, G = self._scattering
        B = as_map(G.B)
        slope = B.transposed_times(y) - (0.0 if G.quadratic is None else G.quadratic @ x)
        signals = _joined([x + slope, B.times(x) - y, np.zeros(len(self.offset))])
        return self.respond(_at(self._from_scattering, signals))

    @functools.cached_property
    def _scattering(self) -> tuple[str, Scattering]:
        found = [each for each in self._wiring.blocks.items() if isinstance(each[1], Scattering)]
        match found:
            case [(name, Scattering() as block)]:
                return name, block
        raise InputError(f"duals need a graph with one Scattering block, not {len(found)}")

    @functools.cached_property
    def _from_scattering(self) -> AffineMap:
        """d, from G's outputs and then c."""
        name, wiring = self._scattering[0], self._wiring
        sources = wiring.outputs_of(name) + self._c
        others = [each for each in self._affine if each != name]
        forms = eliminate(wiring, self._sizes, others, sources)
        width = sum(self._sizes[each] for each in sources)
        return stack_rows(wiring, [forms[d] for d in self._d], width)


def _responses(wiring: Wiring) -> dict[str, Memoryless]:
    """The blocks at which the loops are cut, each as a function c = m(d)."""
    affine = [name for name, block in wiring.blocks.items() if block.is_affine]
    absorbed = {name for loop in wiring.loops(affine) for name in loop}
    looped = {name for loop in wiring.loops(wiring.blocks) for name in loop}
    open_loops = looped - absorbed
    responses = {
        name: block
        for name, block in wiring.blocks.items()
        if isinstance(block, Memoryless)
        and block.quadratic is None
        and (not block.is_affine or name in open_loops)
    }
    for loop in wiring.loops(name for name in wiring.blocks if name not in responses):
        delays = (name for name in loop if isinstance(wiring.blocks[name], Memory))
        responses |= dict.fromkeys(delays, Prox(Free()))
    return responses


def _at(form: AffineMap, signals: Vector) -> Vector:
    value: Vector = form.matrix @ signals + form.offset
    return value


def _joined(parts: Sequence[Vector]) -> Vector:
    return np.concatenate([np.zeros(0), *parts])
