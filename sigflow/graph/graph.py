"""The signal-flow graph that users build, inspect and transform."""

from collections.abc import Mapping
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import networkx as nx

from sigflow._inputs import InputError, as_count
from sigflow.graph import checks
from sigflow.graph.analysis import Analysis, analyze
from sigflow.graph.blocks import Block
from sigflow.graph.interchange import from_networkx, to_networkx
from sigflow.graph.passes.delays import with_delays
from sigflow.graph.passes.nesting import Nested, flatten
from sigflow.graph.passes.resolution import resolve
from sigflow.graph.probing import add_probe
from sigflow.graph.recognition import recognize
from sigflow.graph.wiring import Endpoint, Wiring
from sigflow.io.source import MAX_BYTES, MAX_DIMENSION, Source
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm

if TYPE_CHECKING:  # matplotlib is slow to load, so the drawing is imported on first use
    from matplotlib.figure import Figure

    from sigflow.graph.fixed.quantization import Quantization
    from sigflow.nonlinearities.rounding import FixedPoint


class Graph:
    """Named blocks, and wires that carry vectors from output ports to input ports.

    A port is written `"block.port"`, or `"block"` where there is no choice. A signal goes by the
    name of the output that it leaves. An output may drive any number of inputs, or none.

    Attributes:
        tuning: How a solve restarts and retunes the graph, or None for the defaults.

    >>> import sigflow as sf
    >>> from sigflow import blocks
    >>> from sigflow.nonlinearities import Abs, Fixed
    >>> graph = sf.Graph(
    ...     G=blocks.Scattering([[1.0, 2.0]], inputs="x", outputs="b"),
    ...     cost=blocks.Reflection(Abs()),
    ...     data=blocks.Reflection(Fixed(4), output=True),
    ...     D=blocks.Delay(p=0.5, relaxation=0.8),
    ... )
    >>> graph.connect("G.x", "cost", "D", "G.x").connect("G.b", "data", "G.b")
    <Graph: 4 blocks, 5 wires>
    >>> sf.simulate(graph, iterations=300).x.round(6) + 0.0
    array([[0., 2.]])
    """

    _overflows: Mapping[str, int] | None = None  # in the sample run of `quantize`

    def __init__(self, /, **blocks: "Block | Graph") -> None:
        self._wiring = Wiring()
        self.tuning: Tuning | None = None
        for name, block in blocks.items():
            self.add(name, block)

    @property
    def blocks(self) -> Mapping[str, Block]:
        """Each block by its name, in the order of addition."""
        return MappingProxyType(self._wiring.blocks)

    @property
    def dense_limit(self) -> int:
        """The most entries of any dense matrix made from this graph: 2²⁶ (512 MiB) unless set."""
        return self._wiring.dense_limit

    @dense_limit.setter
    def dense_limit(self, entries: int) -> None:
        self._wiring.dense_limit = as_count("dense_limit", entries)

    @property
    def solution(self) -> str | None:
        """The signal that a trace reports as x, if one has been named.

        Otherwise x is (c + d)/2 at the inputs of the `Scattering` blocks, or failing those at the
        input `Reflection` blocks, or failing those it is what the delays hold.
        """
        match self._wiring.solution:
            case ((signal,),):
                return str(signal)
        return None

    @solution.setter
    def solution(self, signal: Endpoint | None) -> None:
        self._wiring.solution = None if signal is None else ((self._wiring.signal(signal),),)

    def add(self, name: str, block: "Block | Graph", *drivers: Endpoint) -> Self:
        """Add a block, or a copy of a graph to nest, and connect signals to its inputs in order."""
        name = _as_name(name)
        if isinstance(block, Graph):
            block = Nested(block._wiring.copy())
        if isinstance(block, type) and issubclass(block, Block):
            raise InputError(f"{name!r} is a class, not a block; call it, as in {block.__name__}()")
        if not isinstance(block, Block):
            raise InputError(
                f"{name!r} must be a block from sigflow.blocks or a Graph, not {block!r}; "
                "Reflection, Prox and Map make blocks of functions"
            )
        if len(drivers) > len(block.inputs):
            raise InputError(
                f"block {name!r} is given {len(drivers)} signals for {len(block.inputs)} inputs"
            )
        self._wiring.add(name, block, *map(self._wiring.signal, drivers))
        return self

    def connect(self, *path: Endpoint) -> Self:
        """Wire each stop of a path to the next. If any wire is refused, none is made.

        A `Sum` that is named with no port takes the wire at its first free input.
        """
        self._wiring.connect(path)
        return self

    def probe(
        self,
        name: str,
        *signals: Endpoint,
        distance_to: Any = None,
        objective: Any = None,
        log10: bool = False,
    ) -> Self:
        """Add a `Probe` with these options. It watches the signals, end to end, or else x.

        `distance_to` may also be the name of a signal, which is then the reference at each tick.
        """
        options = {"distance_to": distance_to, "objective": objective, "log10": log10}
        add_probe(self._wiring, _as_name(name), signals, **options)
        return self

    def check(self) -> dict[str, int]:
        """Refuse a graph that is wired wrongly, or else give the size of every signal."""
        sizes = checks.check(flatten(self._wiring))
        return {str(signal): size for signal, size in sizes.items()}

    def copy(self) -> "Graph":
        """A graph to edit apart from this one. The two share their blocks."""
        return self._with(self._wiring)

    def flatten(self) -> "Graph":
        """The graph with every nested graph opened. Inner blocks are named `"outer/inner"`."""
        return self._with(flatten(self._wiring))

    def resolve(self) -> "Graph":
        """The graph with each affine delay-free loop solved, as a block G′ and a sum with e.

        An eliminated signal keeps its name, for probes and traces. A singular loop is refused.
        """
        return self._with(resolve(self._wiring))

    def with_delays(self, *places: str, p: Any = None, relaxation: Any = None) -> "Graph":
        """The resolved graph, with the delays of each nonlinear loop at these places only.

        Args:
            places: Any of `"before_m"`, `"after_m"` and `"before_sum"` (between G′ and e).
            p: As for `Delay`. By default that of the delay that the loop had, or 1.
            relaxation: The same.
        """
        return self._with(with_delays(self._wiring, places, p, relaxation))

    def quantize(
        self,
        format: "FixedPoint",
        inputs: Any = None,
        *,
        bounds: float | Mapping[str, float] | None = None,
        ticks: int | None = None,
        headroom: float = 1.5,
        seed: int = 0,
    ) -> "Graph":
        """The resolved graph in integer arithmetic. In Python its signals stay real numbers.

        Each output of a block is summed exactly, and rounded once. A block whose matrix has a norm
        of at most 1 keeps such a norm. The new graph's `quantization` reports on it.

        Args:
            format: Of 8 to 32 bits. If it has no `fraction`, each signal gets its own.
            inputs: The rows of a sample run, as for `Stream.process`. Without them, each input
                is taken to stay within its bound, or else within ±1.
            bounds: The largest magnitude of every signal, or of each that is named.
            ticks: The length of the sample run: that of `inputs`, or else 2,000.
            headroom: A signal with no bound gets a range of at least this times its peak.
            seed: For the sample run.

        >>> import sigflow as sf
        >>> smoother = Graph.from_system(([0.3], [1, -0.7])).quantize(sf.FixedPoint(bits=8))
        >>> sf.Stream(smoother).process([1, 1, 1]) * 64
        array([19., 32., 41.])
        """
        from sigflow.graph.fixed.quantization import quantize

        wiring, overflows = quantize(self._wiring, format, inputs, bounds, ticks, headroom, seed)
        graph = Graph._of(wiring)
        graph._overflows = overflows
        return graph

    @property
    def quantization(self) -> "Quantization | None":
        """The `formats`, `norms` and `overflows` of a graph in fixed point, to read or print."""
        from sigflow.graph.fixed.quantization import report

        return report(self._wiring, self._overflows)

    def analyze(self) -> Analysis:
        """Each block's gain, a Lipschitz bound for the loop, and what follows for convergence."""
        return analyze(self._wiring)

    def state_space(self) -> Any:
        """The `scipy.signal.StateSpace` of a linear graph, from its Inputs to its Outputs.

        It is x[k + 1] = A x[k] + B u[k] and y[k] = C x[k] + D u[k], where x is what the delays
        hold. Constants, noise and rounding are left out.

        >>> Graph.from_system(([1], [1, -0.5])).state_space().poles
        array([0.5])
        """
        from sigflow.graph.systems.state_space import state_space

        return state_space(self._wiring)

    @classmethod
    def from_system(cls, system: Any) -> Self:
        """The graph of a linear system in discrete time, from the Input "u" to the Output "y".

        Args:
            system: An array of taps, or of second-order sections; a tuple `(b, a)`, `(z, p, k)` or
                `(A, B, C, D)`; or a `scipy.signal.dlti` or its like from python-control.

        >>> list(Graph.from_system(([1], [1, -0.5])).blocks)
        ['u', 'D1', 'b0', 'sum0', 'a1', 'y']
        """
        from sigflow.graph.systems.realization import realize

        return cls._of(realize(system))

    def async_form(self) -> AsyncForm:
        """The problem that a loop of one `Scattering` block and its `Reflection` blocks solves."""
        return recognize(self._wiring, self.tuning)[0]

    def to_networkx(self) -> "nx.MultiDiGraph[str]":
        """A copy of the structure.

        A node has `block`, `kind`, `label`, `inputs` and `outputs`. An edge has `source_port`,
        `target_port` and `size`, which is None where it cannot be told.
        """
        view = to_networkx(self._wiring)
        view.graph["tuning"] = self.tuning
        return view

    @classmethod
    def from_networkx(cls, view: "nx.DiGraph[str]") -> Self:
        """Undo `to_networkx`. A node needs only `block`, and an edge only the ports in doubt."""
        return cls._of(from_networkx(view), view.graph.get("tuning"))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the graph as JSON, or as GraphML if the name ends in `.graphml`.

        The file holds no code. A function or an object of your own is saved by its name.
        """
        from sigflow.graph import saving

        saving.save(self._wiring, self.tuning, path)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        functions: Mapping[str, Any] | None = None,
        *,
        max_bytes: int = MAX_BYTES,
        max_dimension: int = MAX_DIMENSION,
    ) -> Self:
        """The graph that `save` wrote, which simulates to the same bits.

        Args:
            path: The file.
            functions: For each name in the file, your function or object.
            max_bytes: The most memory that the file, its blocks or its signals may take.
            max_dimension: The largest size or index that it may state.
        """
        from sigflow.graph import saving

        return cls._of(*saving.load(Source(path, max_bytes, max_dimension), functions))

    def draw(self, path: str | PathLike[str] | None = None, **options: Any) -> "Figure":
        """The block diagram, which is also saved if a path is given."""
        from sigflow.graph import drawing

        return drawing.draw(self._wiring, path, **options)

    def to_dot(self) -> str:
        """The graph in Graphviz's DOT language."""
        from sigflow.graph import drawing

        return drawing.to_dot(self._wiring)

    def _repr_svg_(self) -> str:
        from sigflow._figures import encoded

        return encoded(self.draw(), "svg").decode()

    def __repr__(self) -> str:
        wires = len(list(self._wiring.wires()))
        return f"<Graph: {len(self._wiring.blocks)} blocks, {wires} wires>"

    def _with(self, wiring: Wiring) -> "Graph":
        return Graph._of(wiring.copy() if wiring is self._wiring else wiring, self.tuning)

    @classmethod
    def _of(cls, wiring: Wiring, tuning: Tuning | None = None) -> Self:
        graph = cls()
        graph._wiring, graph.tuning = wiring, tuning
        return graph


def _as_name(name: object) -> str:
    if not isinstance(name, str) or not name or "." in name:
        raise InputError(f"a block's name must be some text with no dot, not {name!r}")
    return name


def wiring_of(graph: Graph) -> Wiring:
    """The inside of a graph, for the package's own use."""
    if not isinstance(graph, Graph):
        raise InputError(
            f"graph must be a Graph, not {type(graph).__name__}; "
            "sigflow.synthesize makes one from a problem"
        )
    return graph._wiring
