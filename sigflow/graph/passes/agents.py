"""A network's agents as plain affine blocks, for the back ends that take only matrices."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow.graph.blocks.agents import AgentStack
from sigflow.graph.blocks.base import AffineMap, diagonal
from sigflow.graph.blocks.linear import Affine, as_dense
from sigflow.graph.wiring import Port, Wiring


def write_out_agents(wiring: Wiring) -> None:
    """In a flat, valid graph, put two sparse blocks in each stack's place: x, then 2 S x − d."""
    for name, stack in list(wiring.blocks.items()):
        if not isinstance(stack, AgentStack):
            continue
        (count, size), drivers = stack.costs.shape, wiring.inputs_of(name)
        S, estimate = _estimate(stack)
        waves = int(stack.arcs.sum()) * size
        ports = dict(zip(stack.inputs, (waves, len(stack.owners)), strict=False))
        x = wiring.add(wiring.free_name(f"{name}_x"), Affine(ports, {"out": estimate}), *drivers)
        reflect = scipy.sparse.hstack([-diagonal(1.0, S.shape[0]), 2 * S], "csr")
        own = diagonal(1.0, reflect.shape[1])[S.shape[0] :]
        mean = scipy.sparse.kron(np.full((1, count), 1 / count), diagonal(1.0, size), "csr") @ own
        maps = {"waves": reflect[:waves], "private": reflect[waves:], "x": own, "mean": mean}
        outputs = {port: AffineMap.linear(maps[port]) for port in stack.outputs}
        wiring.blocks[name] = Affine(ports | {"estimate": count * size}, outputs)
        wiring.wire(x, Port(name, "estimate"))


def _estimate(stack: AgentStack) -> tuple[Any, AffineMap]:
    """S, which gives the ports from x; and the x that minimises the costs plus ½ ‖S x − d‖²_W."""
    count, size = stack.costs.shape
    holders = diagonal(1.0, count)[np.repeat(np.arange(count), stack.arcs)]
    B = scipy.sparse.coo_array(stack.B)
    placed = (B.data, (B.row, size * stack.owners[B.row] + B.col))
    private = scipy.sparse.csr_array(placed, (len(stack.owners), count * size))
    S: Any = scipy.sparse.vstack([scipy.sparse.kron(holders, diagonal(1.0, size)), private], "csr")
    weights = np.append(np.tile(stack.impedance, stack.arcs.sum()), stack.weights)
    pull = S.T @ diagonal(weights, len(weights))
    links, curvature = (pull @ S).tocoo(), np.array(as_dense(stack.P))
    np.add.at(curvature, (links.row, links.col % size), links.data)
    inverse = scipy.sparse.block_diag(list(np.linalg.inv(curvature.reshape(count, size, size))))
    return S, AffineMap(scipy.sparse.csr_array(inverse @ pull), -(inverse @ stack.costs.ravel()))
