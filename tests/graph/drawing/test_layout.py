"""A reader who follows the lines of a diagram must find the graph, and nothing else."""

import itertools

import networkx as nx
import numpy as np
import pytest

import sigflow as sf
from sigflow.graph import blocks
from sigflow.graph.drawing.diagram import describe, with_constants_inline
from sigflow.graph.drawing.layout import lay_out
from sigflow.nonlinearities import Abs


def random_graph(random, count, depth=0):
    """Blocks wired at random, with no regard for sizes or delays, and some inputs left open."""
    makers = [
        blocks.Delay,
        blocks.Probe,
        lambda: blocks.Constant(1),
        lambda: blocks.Gain(0.5),
        lambda: blocks.Reflection(Abs()),
        lambda: blocks.Sum(*random.choice([1, -1, 0.5], random.integers(2, 6))),
        lambda: blocks.Sum(1, -1),
        lambda: blocks.Split("a", "b", "c"),
        lambda: blocks.Join("a", "b"),
        lambda: blocks.Homotopy([0.5], anchor=None),
        lambda: blocks.Scattering(np.eye(2)),
        *[lambda: random_graph(random, 3, depth + 1)] * (depth < 2),
    ]
    graph = sf.Graph(u=blocks.Input(), v=blocks.Input(), w=blocks.Output()) if depth else sf.Graph()
    for k in range(count):
        graph.add(f"b{k}", makers[random.integers(len(makers))]())
    outputs = [(name, port) for name, block in graph.blocks.items() for port in block.outputs]
    for name, block in graph.blocks.items():
        for port in block.inputs:
            if outputs and random.random() < 0.9:
                graph.connect(outputs[random.integers(len(outputs))], (name, port))
    return graph


def meeting(first, second):
    """The corners of what two segments share, or None."""
    low = tuple(map(max, first.start, second.start))
    high = tuple(map(min, first.stop, second.stop))
    return (low, high) if low[0] <= high[0] and low[1] <= high[1] else None


def crossings(layout):
    return [
        (a, b, shared)
        for a, b in itertools.combinations(layout.segments, 2)
        if a.signal != b.signal and (shared := meeting(a, b))
    ]


def bounds(block):
    half = np.array([block.symbol.width / 2, block.symbol.half_height])
    centre = np.array([block.x, block.y])
    return centre - half, centre + half


def touches(block, point):
    low, high = bounds(block)
    return (low <= point).all() and (point <= high).all()


def assert_readable(diagram, layout):
    boxes = [bounds(block) for block in layout.blocks]
    for (low, high), (other_low, other_high) in itertools.combinations(boxes, 2):
        assert (high < other_low).any() or (other_high < low).any(), "blocks overlap"
    for _, start, stop in layout.segments:
        assert start[0] == stop[0] or start[1] == stop[1], "a wire slants"
        assert min(*start, layout.width - stop[0], layout.height - stop[1]) >= 0
        for low, high in boxes:
            assert (stop <= low).any() or (high <= start).any(), "a wire cuts a block"
    for a, b, (low, high) in crossings(layout):
        assert low == high, "two signals share a stretch of wire"
        assert low not in (a.start, a.stop, b.start, b.stop, *layout.dots), "signals seem joined"

    for index, signal in enumerate(diagram.signals):
        pieces = [each for each in layout.segments if each.signal == index]
        network = nx.Graph((a, b) for a in pieces for b in pieces if meeting(a, b))
        assert nx.is_connected(network), "a wire is broken"
        ends = {point for each in pieces for point in each[1:]}
        assert any(touches(layout.blocks[signal.source.node], point) for point in ends)
        tips = [each.stop for each in layout.arrows if each.signal == index]
        assert len(set(tips)) == len(signal.targets)
        for tip, target in zip(tips, signal.targets, strict=True):
            assert tip in ends
            assert touches(layout.blocks[target.node], tip)
    for node, block in zip(diagram.nodes, layout.blocks, strict=True):
        if node.inner is not None:
            assert_readable(node.inner, block.inner)


@pytest.mark.parametrize("seed", range(30))
def test_random_graphs_are_readable(seed):
    diagram = with_constants_inline(
        describe(random_graph(np.random.default_rng(seed), 1 + seed % 10)._wiring)
    )
    assert_readable(diagram, lay_out(diagram))


PROGRAM = sf.LinearProgram(
    [1, 2, 3], [[1, 1, 0], [0, 1, 1]], row_lower=[1, 1], row_upper=[1, 2], lower=[0, 0, None]
)


@pytest.mark.parametrize("options", [{}, {"p": 0.5}, {"p": 0.5, "recast": True}])
def test_synthesised_loops_return_below_and_do_not_cross(options):
    diagram = describe(sf.synthesize(PROGRAM, **options)._wiring)
    layout = lay_out(diagram)
    assert_readable(diagram, layout)
    assert not crossings(layout)
    G = layout.blocks[0]
    assert G.facing == 1
    assert all(block.y > G.y for block in layout.blocks if block.facing == -1)
    assert all(block.x > G.x for block in layout.blocks[1:] if block.facing == 1)


def test_a_resolved_loop_is_one_ring_with_its_constant_on_the_sum():
    graph = sf.synthesize(sf.models.basis_pursuit([[1, 2, 3]], [4]), p=0.5).resolve()
    diagram = with_constants_inline(describe(graph._wiring))
    layout = lay_out(diagram)
    assert_readable(diagram, layout)
    assert [node.constant[1] for node in diagram.nodes if node.constant] == ["e"]
    assert len({block.y for block in layout.blocks}) == 2
    assert not layout.loose_inputs


def test_partitioned_blocks_stand_in_one_column():
    problem = sf.models.basis_pursuit(np.ones((6, 9)), np.ones(6))
    diagram = describe(sf.synthesize(problem, p=0.5, blocks=3)._wiring)
    layout = lay_out(diagram)
    assert_readable(diagram, layout)
    places = [block.x for block in layout.blocks if block.symbol.kind == "scattering"]
    assert places == places[:1] * 3


def test_an_open_input_is_marked():
    graph = sf.Graph(u=blocks.Constant(1), s=blocks.Sum()).connect("u", "s")
    assert len(lay_out(describe(graph._wiring)).loose_inputs) == 1
