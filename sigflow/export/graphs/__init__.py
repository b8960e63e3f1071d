"""A graph as C: the second reader of its circuit."""

from sigflow._inputs import InputError
from sigflow.export.graphs.fixed import FixedWriter
from sigflow.export.graphs.floating import FloatWriter
from sigflow.export.source import Source, TooLarge
from sigflow.graph import checks
from sigflow.graph.blocks import Scattering
from sigflow.graph.blocks.base import is_sparse
from sigflow.graph.emission import circuit_of
from sigflow.graph.passes.agents import write_out_agents
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.resolution import resolve
from sigflow.graph.wiring import Wiring

_SMALL = 2**20  # entries, which are quick to work out whether or not they are kept
_GROWTH = 16  # from a sparse B to G, beyond which a factor is likely to be smaller


class _Factored(Scattering):
    def suits_a_matrix(self, dense_limit: int) -> bool:
        return False


def write_graph(source: Source, wiring: Wiring, seed: int) -> None:
    wiring = flatten(wiring).copy()
    source.require(max(checks.check(wiring).values(), default=0), "uint8_t")
    own_limit = wiring.dense_limit
    wiring.dense_limit = min(own_limit, max(source.max_bytes // 2, _SMALL))
    try:
        wiring = resolve(wiring, separate_offsets=False)
        write_out_agents(wiring)
        for name, G in wiring.blocks.items():
            if isinstance(G, Scattering) and (
                G.dense_entries() * source.bytes_of() > source.max_bytes
                or (is_sparse(G.B) and G.dense_entries() > _GROWTH * (G.B.size + sum(G.B.shape)))
            ):
                wiring.blocks[name] = _Factored.trusting(
                    G.B, G.column_ports, G.row_ports, G.quadratic
                )
        circuit = circuit_of(wiring)
    except InputError as error:
        if "dense_limit" in str(error) and wiring.dense_limit < own_limit:
            cause = f"max_bytes is {source.max_bytes:,}, which lowers the graph's dense_limit"
            raise TooLarge(f"{cause}: {error}") from None
        raise
    (FixedWriter if circuit.formats else FloatWriter)(source, circuit, seed).write()
