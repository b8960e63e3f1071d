"""An example of every class that a graph's file can name, and a graph that holds them all."""

import math

import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow import blocks
from sigflow import nonlinearities as nl
from sigflow.graph.blocks import agents
from sigflow.graph.blocks.base import AffineMap
from sigflow.graph.blocks.linear import Affine
from sigflow.graph.fixed.blocks import Rounded, RoundedMemory
from sigflow.nonlinearities.cones.orthants import NonpositiveCone
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.nonlinearities.stack import stack
from sigflow.nonlinearities.tilted import tilted

SIZE = 4


def shrink(d, step):
    return d / (1 + step)


def half_square(z):
    return z * z / 2


def centre(d, step):
    return d - np.mean(d)


def flip(v):
    return v[::-1].copy()


def ramp(k):
    return min(k / 7, 1.0)


FUNCTIONS = {each.__name__: each for each in (shrink, half_square, centre, flip, ramp, math.tanh)}


def _numbers(*shape):
    """Numbers with no short decimal form, which are the same on every machine."""
    return (np.arange(1, math.prod(shape) + 1).reshape(shape) * 37 % 23 + 1) / 21


def nonlinearities():
    """No argument is left at its default, so that one which is lost shows."""
    v = _numbers(SIZE)
    cones = [nl.SecondOrderCone(1), nl.SemidefiniteCone(1), nl.SecondOrderCone(2)]
    matrices = [nl.SemidefiniteCone(1), nl.SemidefiniteCone(2)]
    return [
        nl.Abs(v / 3),
        nl.Box([-np.inf, -0.1, 0.2, -0.0], [0.3, np.inf, 0.2, 1], v),
        nl.Custom(shrink, half_square),
        nl.CustomVector(centre, half_square, convex=False),
        nl.ElasticNet(0.1, v),
        nl.Fixed(v),
        nl.Free(),
        nl.Free().sized(SIZE),
        nl.FreeCone(SIZE),
        nl.HalfSpace(v, -0.2),
        nl.Huber(0.2, v, 0.1),
        nl.Hyperplane(v, 0.3),
        nl.L1Ball(0.3),
        nl.L2Ball(0.3, v),
        nl.L2Norm(0.3),
        nl.L2Norm(0.3, 2),
        nl.L2Norm(0.3, [1, 3]),
        nl.Linear(v),
        nl.LogBarrier(v),
        nl.Logistic([1, -1, -1, 1], v),
        nl.Nonnegative(v),
        nl.NonnegativeCone(SIZE),
        NonpositiveCone(SIZE),
        nl.RotatedCone(SIZE),
        nl.SecondOrderCone(SIZE),
        nl.Simplex(0.7),
        nl.SquaredHinge([1, -1, -1, 1], v),
        nl.SumSquares(v, 0.2),
        nl.ZeroCone(SIZE),
        ConeProduct(cones).placed(cost=v, apex=v / 3),
        ConeProduct(matrices),
        stack([nl.Abs(0.2), nl.ExponentialCone()], [1, 3]),
        stack([nl.Abs(0.2), nl.PowerCone(0.3)], [1, 3]),
        stack([nl.Abs(0.2), nl.Huber(0.1)], [1, 3]),
        stack([nl.Abs(0.2), nl.SemidefiniteCone(2)], [1, 3]),
        tilted(nl.Abs(0.2).sized(SIZE), v),
        tilted(nl.L2Ball(0.2).sized(SIZE), v),
    ]


def transforms():
    return [
        sf.transforms.DCT(SIZE),
        sf.transforms.DCT(SIZE, [2, 0], [1, -1, 1, 1], inverse=True),
        sf.transforms.FastTransform(flip, flip, (SIZE, SIZE)),
        sf.transforms.Hadamard(SIZE, [3, 1], [1, -1, 1, 1]),
    ]


def _in_fixed_point(block, kind):
    word = sf.FixedPoint(8, 5)
    graph = sf.Graph(u=blocks.Input(), q=Rounded(blocks.Quantize(word), [word]), y=blocks.Output())
    return graph.add("b", kind(block, [word])).connect("u", "q", "b", "y")


def examples():
    """Blocks, whose ports have SIZE entries unless they say otherwise."""
    v, A = _numbers(SIZE), _numbers(3, SIZE)
    sparse = scipy.sparse.csr_array(A * (A > 0.5))
    return [
        Affine({"u": SIZE}, {"a": AffineMap(A, v[:3]), "b": AffineMap.linear(sparse)}),
        agents.Activity([1, 0], [0, 1], [0.5, 0.7], [1, 2, 4]),
        agents.AgentStack([2, 1], A[:2, :2], np.tile(np.eye(2), (2, 1)), A[:, :2], [1, 0, 1], 2, 3),
        agents.Swap([1, 0], 2),
        agents.WorstAgent(2, v[:2]),
        blocks.Reflection(agents.Matched(nl.Abs(0.1), v)),
        blocks.Anchor(v),
        blocks.Consensus(["b", "a"], {"a": v}),
        blocks.Consensus({"b": [0, 1], "a": [2, 1, 0]}, {"b": 3.0}),
        blocks.Constant(v),
        blocks.Delay(v / 2, 0.7, v, size=SIZE, ticks=2),
        blocks.Gain(-0.3),
        blocks.Gain(v),
        blocks.Gain(A, transposed=True),
        blocks.Gain(sparse),
        blocks.Homotopy([0.1, 0.3], None),
        blocks.Homotopy(ramp, v),
        blocks.Input(2),
        blocks.Join("b", a=2),
        blocks.Join(b=[2, 0], a=[1]),
        blocks.Link(0.4, (1, 3), burst=2, relaxation=0.7, initial=v, packets=2, gated=True),
        blocks.Link([0.2, 0.5], ([1, 2], [1, 3]), packets=[1, 3]),
        blocks.Map(math.tanh, 1),
        blocks.Map(flip, vector=True),
        blocks.Noise(v),
        blocks.Orthogonal([[0.6, -0.8], [0.8, 0.6]]),
        blocks.Orthogonal(sf.transforms.Hadamard(SIZE), {"b": 1, "a": None}),
        blocks.Output(),
        blocks.Probe(distance_to=v, log10=True),
        blocks.Probe(distance_to=A),
        blocks.Probe(objective=v),
        blocks.Probe(objective=nl.Abs(v)),
        blocks.Prox(nl.Loss(sparse, nl.SumSquares(2, 0.3))),
        blocks.Prox(nl.Quadratic(np.diag(v) + 0.1, v, 2)),
        blocks.Prox(nl.SquareLoss(A, v[:3], v[1:])),
        blocks.Quantize(sf.FixedPoint(4, 5, rounding="floor", overflow="wrap")),
        blocks.Reflection(nl.Abs(0.1), output=True),
        Rounded(blocks.Constant(v), [sf.FixedPoint(8, 5)], 0.9),
        _in_fixed_point(blocks.Delay(0.5, 0.7, v), RoundedMemory),
        blocks.Samples(A),
        blocks.Scattering(A, {"b": 1, "a": None}, "c", quadratic=np.diag(v)),
        blocks.Scattering(sparse),
        blocks.Split(b=1, a=3),
        blocks.Split(b=[2, 0], a=[1]),
        blocks.Sum(0.1, -0.7, 3),
        sf.Graph(u=blocks.Input(), k=blocks.Gain(v), y=blocks.Output()).connect("u", "k", "y"),
        *(blocks.Prox(each, 0.7) for each in nonlinearities()),
        *(blocks.Gain(each) for each in transforms()),
    ]


def driven(*members):
    """A graph in which each input of each block has a source of its own."""
    graph = sf.Graph()
    for number, member in enumerate(members):
        name = f"b{number}"
        block = graph.add(name, member).blocks[name]
        sizes = block.port_sizes([None] * (len(block.inputs) + len(block.outputs)))
        for k, (port, size) in enumerate(zip(block.inputs, sizes, strict=False)):
            source = blocks.Samples(np.roll(_numbers(6, size or SIZE), k) - 0.5)
            graph.add(f"{name}_{port}", source).connect(f"{name}_{port}", (name, port))
        for port in block.outputs:
            graph.probe(f"{name}_{port}_seen", (name, port))
    return graph


def behaviour(graph, iterations=5):
    """Every signal and every record of a short simulation."""
    fed = {name: each for name, each in graph.blocks.items() if isinstance(each, blocks.Input)}
    inputs = {name: _numbers(3, each.size) for name, each in fed.items()} or None
    trace = sf.simulate(graph, iterations, trials=2, seed=3, workers=1, inputs=inputs)
    probes = [name for name, each in graph.blocks.items() if isinstance(each, blocks.Probe)]
    signals = {name: trace.signal(name) for name in graph.check()}
    return {"x": trace.x} | signals | {name: trace[name].values for name in probes}


def assert_same_bits(graph, twin, iterations=5):
    first, second = behaviour(graph, iterations), behaviour(twin, iterations)
    assert list(first) == list(second)
    assert [name for name in first if first[name].tobytes() != second[name].tobytes()] == []
