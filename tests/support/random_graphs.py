"""Random valid graphs that use every kind of block, with and without delay-free loops."""

import functools
import itertools
import math

import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow import blocks
from sigflow.nonlinearities import Abs, Box, Fixed, L2Ball, Linear, Nonnegative, SumSquares


@functools.cache
def squash():
    return blocks.Map(math.tanh, lipschitz=1)


class _Builder:
    def __init__(self, seed):
        self.rng, self.graph = np.random.default_rng(seed), sf.Graph()
        self.sizes, self._numbers = {}, itertools.count()

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def add(self, block, *drivers, size=None):
        name = f"{type(block).__name__}{next(self._numbers)}"
        self.graph.add(name, block, *drivers)
        if size is not None:
            self.sizes[f"{name}.out"] = size
        return name

    def any_signal(self):
        signal = self.pick(list(self.sizes)[-6:] if self.rng.random() < 0.6 else list(self.sizes))
        return signal, self.sizes[signal]

    def signal_of(self, size):
        signal, found = self.any_signal()
        if found == size:
            return signal
        matrix = self.rng.normal(size=(size, found)) / math.sqrt(found)
        if self.rng.random() < 0.5:
            matrix = scipy.sparse.csr_array(matrix * (self.rng.random(matrix.shape) < 0.4))
        return self.add(blocks.Gain(matrix), signal, size=size)

    def with_ports(self, block, drivers, sizes):
        name = self.add(block, *drivers)
        self.sizes |= {f"{name}.{port}": n for port, n in zip(block.outputs, sizes, strict=False)}
        return name

    def nonlinearity(self):
        signal, size = self.any_signal()
        function = self.pick([Abs(0.3), Nonnegative(), L2Ball(1.0), Box(-self.rng.random(size), 1)])
        output = self.rng.random() < 0.5
        options = [blocks.Reflection(function, output=output), blocks.Prox(function, 0.7), squash()]
        self.add(self.pick(options), signal, size=size)

    def arithmetic(self):
        signal, size = self.any_signal()
        scaled = self.add(blocks.Gain(self.pick([-0.7, self.rng.normal(size=size)])), signal)
        constant = self.add(blocks.Constant(self.rng.normal(size=size)))
        self.add(blocks.Sum(1, -0.5, 0.3), scaled, self.signal_of(size), constant, size=size)

    def homotopy(self):
        signal, size = self.any_signal()
        if self.rng.random() < 0.5:
            self.add(blocks.Anchor(self.rng.normal(size=size)), signal, size=size)
        else:
            block = blocks.Homotopy([0.2, 0.2, 0.7], anchor=None)
            self.add(block, signal, self.signal_of(size), size=size)

    def routing(self):
        (first, m), (second, n) = self.any_signal(), self.any_signal()
        order = self.rng.permutation(m + n)
        join = self.pick([blocks.Join("a", "b"), blocks.Join(a=order[:m], b=order[m:])])
        whole = self.add(join, first, second)
        cut = self.rng.integers(1, m + n)
        split = self.pick([blocks.Split(a=cut, b=None), blocks.Split(a=order[:cut], b=order[cut:])])
        self.with_ports(split, [whole], [cut, m + n - cut])

    def orthogonal(self):
        (first, m), (second, n) = self.any_signal(), self.any_signal()
        Q = np.linalg.qr(self.rng.normal(size=(m + n, m + n))).Q
        weights = {"a": self.rng.uniform(0.5, 2, m)}
        options = [
            blocks.Orthogonal(Q, ports={"a": m, "b": n}),
            blocks.Consensus({"a": np.arange(m), "b": np.arange(n)[::-1]}, weights),
        ]
        self.with_ports(self.pick(options), [first, second], [m, n])

    def scattering_with_an_affine_port(self):
        signal, size = self.any_signal()
        root = self.rng.normal(size=(size, size))
        P = self.pick([None, root @ root.T])
        G = blocks.Scattering(self.rng.normal(size=(1, size)), quadratic=P)
        name = self.with_ports(G, [signal], [size, 1])
        function = self.pick([Fixed(0.5), Linear(-1), SumSquares(2, 1)])
        mirror = self.add(blocks.Reflection(function, output=True), size=1)
        self.graph.connect(f"{name}.z", mirror, f"{name}.z")

    def two_affine_loops(self):
        signal, size = self.any_signal()
        total = self.add(blocks.Sum(1, 1, -1), signal, size=size)
        matrix = self.add(blocks.Gain(self.rng.normal(size=(size, size)) / (4 * size)), size=size)
        self.graph.connect(total, matrix, total)
        self.graph.connect(self.pick([total, matrix]), self.add(blocks.Gain(0.4)), total)


def random_graph(seed, samples=True):
    builder = _Builder(seed)
    rng, delays = builder.rng, {}
    for size in rng.integers(1, 9, rng.integers(1, 4)).tolist():
        p = builder.pick([1.0, 0.15, 0.6, rng.uniform(0.1, 1, size)])
        relaxation = builder.pick([1.0, 0.5, rng.uniform(0.3, 1.2, size)])
        delay = blocks.Delay(p, relaxation, rng.normal(size=size), size=size)
        delays[builder.add(delay, size=size)] = size
    if samples:
        builder.add(blocks.Samples(rng.normal(size=(7, 3))), size=3)
    makers = [
        builder.nonlinearity,
        builder.nonlinearity,
        builder.arithmetic,
        builder.homotopy,
        builder.routing,
        builder.orthogonal,
        builder.scattering_with_an_affine_port,
        builder.two_affine_loops,
    ]
    for _ in range(7):
        builder.pick(makers)()
    for name, size in delays.items():
        builder.graph.connect(builder.signal_of(size), name)
    return builder.graph
