"""The graph of a problem whose rows are cut into blocks, each with a G block of its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sigflow._inputs import as_number
from sigflow.graph.blocks import Consensus, Delay, Reflection, Scattering, Sum
from sigflow.graph.graph import Graph
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.stack import stack
from sigflow.problems.async_form import Variable
from sigflow.problems.base import Problem
from sigflow.problems.partition import cut_rows, piece_of, rowless_block


def partitioned_graph(problem: Problem, blocks: int, p: Any, relaxation: Any) -> Graph:
    """Blocks `"G1"`, `"G2"`, …, whose copies of the variables meet at the junction `"J"`.

    The junction has one more port, `"x"`, for the variables' own nonlinearity `"m_x"`. Block k has
    the nonlinearity `"m_zk"` on its rows, and the delay `"D_xk"` on its link to the junction.
    Without p every delay fires at every tick, and is relaxed by half.
    """
    form = problem.async_form()
    if relaxation is None:
        relaxation = 0.5 if p is None else 1.0
    delay = Delay(1.0 if p is None else as_number("p", p), as_number("relaxation", relaxation))
    parts = cut_rows(form, blocks)
    if (rowless := rowless_block([each.outline() for each in parts], form.quadratic)) is not None:
        parts.append(rowless)
    columns = form.shape[1]
    copies = {f"x{k}": each.outline().touched for k, each in enumerate(parts, start=1)}
    graph = Graph(
        J=Consensus({"x": np.arange(columns), **copies}),
        m_x=Reflection(_between(form.inputs, 0, columns)),
        D_x=delay,
    ).connect("J.x", "m_x", "D_x", "J.x")
    start = 0
    for k, part in enumerate(parts, start=1):
        rows, touched = part.A.shape
        outputs = {"z": rows} if rows else {}
        graph.add(f"G{k}", Scattering.trusting(part.A, {"x": touched}, outputs, part.quadratic))
        graph.add(f"D_x{k}", delay).connect(f"J.x{k}", f"G{k}.x", f"D_x{k}", f"J.x{k}")
        if rows:
            m = Reflection(_between(form.outputs, start, start + rows), output=True)
            graph.add(f"m_z{k}", m).add(f"D_z{k}", delay)
            graph.connect(f"G{k}.z", f"m_z{k}", f"D_z{k}", f"G{k}.z")
        start += rows
    graph.add("x", Sum(0.5, 0.5), "J.x", "D_x").solution = "x"
    return graph


def _between(variables: tuple[Variable, ...], start: int, stop: int) -> Nonlinearity:
    """The function on a run of the ports that these variables lay out."""
    pieces = list(_pieces(variables, start, stop))
    return stack([each.function for each in pieces], [each.size for each in pieces])


def _pieces(variables: tuple[Variable, ...], start: int, stop: int) -> Iterator[Variable]:
    for variable in variables:
        first, last = max(start, 0), min(stop, variable.size)
        start, stop = start - variable.size, stop - variable.size
        if first < last:
            yield piece_of(variable, first, last)
