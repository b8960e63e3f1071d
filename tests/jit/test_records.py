import copy
import pickle
from collections.abc import Callable, Sequence

import numpy as np
import pytest

from sigflow._jit import Matrix, Record, Vector, kernel
from sigflow._jit.foreign import fortran
from sigflow._jit.generator import Generator

daxpy = fortran("blas", "daxpy")


class Gain(Record):
    gain: float
    calls: int
    used: bool

    @kernel
    def apply(self, x):
        self.calls += 1
        self.used = True
        return self.gain * x


class Lookup(Record):
    table: Matrix

    @kernel
    def apply(self, x):
        if x < 0:
            raise ValueError("negative")
        return self.table[1, int(x)]


@kernel
def halve(x):
    return x / 2


class Chain(Record):
    first: Gain
    stages: Sequence[Callable[[float], float]]
    last: Callable[[float], float]
    out: Vector

    @kernel
    def run(self, x):
        x = self.first.apply(x)
        for k in range(len(self.stages)):
            x = self.stages[k](x)
        self.out[0] = self.last(x)


def make_chain():
    lookup = Lookup(table=np.arange(6.0).reshape(2, 3))
    stages = [lookup.apply, Gain(gain=10).apply]
    return Chain(first=Gain(gain=2), stages=stages, last=halve, out=np.zeros(1))


def test_kernels_call_methods_callbacks_and_lists_of_callbacks():
    chain = make_chain()
    chain.run(1.0)
    assert chain.out[0] == 25
    assert (chain.first.calls, chain.first.used) == (1, True)


def test_an_exception_crosses_a_call_by_address():
    with pytest.raises(ValueError, match="negative"):
        make_chain().run(-1.0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_has_fields_of_its_own(clone):
    chain = make_chain()
    twin = clone(chain)
    twin.run(1.0)
    assert (twin.out[0], twin.first.calls) == (25, 1)
    assert (chain.out[0], chain.first.calls) == (0, 0)


def test_a_missing_or_mistyped_field_is_named():
    with pytest.raises(TypeError, match="without its field 'table'"):
        Lookup()
    with pytest.raises(TypeError, match=r"Lookup\.table must be"):
        Lookup(table=np.zeros((2, 3), order="F"))
    with pytest.raises(RuntimeError, match="never set"):
        Chain(first=Gain(), out=np.zeros(1)).run(1.0)


def test_a_kernel_calls_blas():
    @kernel
    def add_twice(x, y):
        daxpy(len(x), 2.0, x, 1, y[1:], 1)

    y = np.zeros(3)
    add_twice(np.array([1.0, 2.0]), y)
    assert y.tolist() == [0, 2, 4]


def test_streams_are_uniform_and_differ():
    first, second = Generator(0, 0), Generator(0, 1)
    draws = np.array([[first.below(4), second.below(4)] for _ in range(4000)])
    assert np.abs(np.bincount(draws[:, 0]) - 1000).max() < 100
    assert 0.2 < np.mean(draws[:, 0] == draws[:, 1]) < 0.3
