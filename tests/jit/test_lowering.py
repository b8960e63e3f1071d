"""Kernels are compiled by a short way of our own, which must mean what Python means."""

import itertools
import math
import sys

import numpy as np
import pytest
from numba.core.runtime import _nrt_python, rtsys

from sigflow._jit import kernel


@kernel
def _marked(x, start, stop):
    part = x[start:stop]
    for k in range(len(part)):
        part[-1 - k] += k + 1
    return len(x[start:]) + 10 * len(x[:stop])


@kernel
def _arithmetic(a, b):
    return max(a, b), min(a, b, 3), a**2, a * b - a + b, a < b, a >= b


@kernel
def _ramp(size):
    return np.arange(size)[1:]


@kernel
def _last_of_ramp(size):
    return _marked(_ramp(size), 0, 1) + _ramp(size)[-1]


@kernel
def _same(x):
    return x[:]


def test_slices_and_negative_indices_are_pythons():
    for start, stop in itertools.product(range(-6, 7), repeat=2):
        ours, pythons = np.zeros((2, 4))
        assert _marked(ours, start, stop) == _marked.py_func(pythons, start, stop)
        assert ours.tolist() == pythons.tolist()


@pytest.mark.parametrize("values", [(-2, 0, 7), (-math.inf, 0.5, 4.0, math.nan)])
def test_arithmetic_is_pythons(values):
    for pair in itertools.product(values, repeat=2):
        np.testing.assert_equal(_arithmetic(*pair), _arithmetic.py_func(*pair))


def test_arrays_that_kernels_make_or_return_are_counted():
    x = np.ones(3, int)
    references = sys.getrefcount(x)
    _last_of_ramp(5), _same(x)
    _nrt_python.memsys_enable_stats()
    try:
        before = rtsys.get_allocation_stats()
        assert _last_of_ramp(5) == 18
        assert _same(x).tolist() == [1, 1, 1]
        after = rtsys.get_allocation_stats()
    finally:
        _nrt_python.memsys_disable_stats()
    assert after.alloc - before.alloc == after.free - before.free > 0
    assert sys.getrefcount(x) == references


def test_a_callee_can_print_and_raise(capsys):
    @kernel
    def inner(x):
        print(x[0])
        if x[0] < 0:
            raise ValueError(x[0])

    outer = kernel(lambda x: inner(x))
    outer(np.ones(1))
    with pytest.raises(ValueError, match="-1"):
        outer(-np.ones(1))
    assert capsys.readouterr().out.split() == ["1.0", "-1.0"]
