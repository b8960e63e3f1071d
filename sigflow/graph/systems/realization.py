"""The graph of a linear system, from an `Input` "u" to an `Output` "y"."""

from typing import Any

import numpy as np
import scipy.signal
import scipy.sparse

from sigflow._inputs import InputError, as_matrix, as_number, as_vector
from sigflow._jit import Matrix, Vector
from sigflow.graph.blocks import Delay, Gain, Input, Output, Sum
from sigflow.graph.blocks.linear import as_dense, has_rows
from sigflow.graph.passes.nesting import Nested
from sigflow.graph.wiring import Port, Wiring


def realize(system: Any) -> Wiring:
    if hasattr(system, "dt") and not system.dt:
        raise InputError("the system is not in discrete time; its to_discrete or sample gives one")
    match system:
        case scipy.signal.ZerosPolesGain():
            return _from_roots(system.zeros, system.poles, system.gain)
        case object(A=A, B=B, C=C, D=D) | tuple((A, B, C, D)):
            return _from_matrices(A, B, C, D)
        case object(num=numerator, den=denominator):
            b, a = as_vector("num", numerator), as_vector("den", denominator)
            return _direct_form(np.pad(b, (_lag(len(b), len(a)), 0)), a)
        case tuple((zeros, poles, gain)):
            return _from_roots(zeros, poles, gain)
        case tuple((b, a)):
            return _direct_form(as_vector("b", b), as_vector("a", a))
        case list() | np.ndarray() if has_rows(system):
            return _from_sections(system)
        case list() | np.ndarray():
            return _direct_form(as_vector("the taps", system), np.ones(1))
    raise InputError(
        "system must be an array of taps or of second-order sections, a tuple (b, a), (z, p, k) or "
        f"(A, B, C, D), or a discrete system of SciPy's or python-control's, not {system!r:.60}"
    )


def _lag(numerator: int, denominator: int) -> int:
    if numerator > denominator:
        raise InputError(
            "the system has more zeros than poles, so it would answer before its input"
        )
    return denominator - numerator


def _direct_form(b: Vector, a: Vector) -> Wiring:
    """The transposed direct form II, in which delay k takes b[k] u − a[k] y + delay k + 1."""
    if not len(b) or not len(a) or a[0] == 0:
        raise InputError("a filter needs at least one b, and an a[0] that is not zero")
    order = int(max(np.flatnonzero(b).max(initial=0), np.flatnonzero(a).max()))
    b, a = (np.pad(each / a[0], (0, order))[: order + 1] for each in (b, a))
    wiring = Wiring()
    u = wiring.add("u", Input())
    held = [wiring.add(f"D{k}", Delay()) for k in range(1, order + 1)]

    def tap(k: int, *more: Port) -> Port:
        terms = [*more, *held[k : k + 1]]
        if b[k] or not terms:
            terms.insert(0, wiring.add(f"b{k}", Gain(b[k]), u))
        return wiring.add(f"sum{k}", Sum(*[1] * len(terms)), *terms) if terms[1:] else terms[0]

    y = tap(0)
    for k in range(1, order + 1):
        feedback = [wiring.add(f"a{k}", Gain(-a[k]), y)] if a[k] else []
        wiring.wire(tap(k, *feedback), Port(f"D{k}", "in"))
    wiring.add("y", Output(), y)
    return wiring


def _from_sections(given: Any, lag: int = 0) -> Wiring:
    try:
        sections = as_dense(as_matrix("sos", given, 6))
    except InputError as error:
        raise InputError(f"{error}; coefficients go in a tuple, as (b, a)") from None
    wiring = Wiring()
    signal = wiring.add("u", Input())
    for number, row in enumerate(sections, start=1):
        signal = wiring.add(f"section{number}", Nested(_direct_form(row[:3], row[3:])), signal)
    wiring.add("y", Output(), wiring.add("lag", Delay(ticks=lag), signal) if lag else signal)
    return wiring


def _from_roots(zeros: Any, poles: Any, gain: Any) -> Wiring:
    gain = as_number("k", gain)
    try:
        zeros, poles = (np.asarray_chkfinite(each, complex).ravel() for each in (zeros, poles))
        sections = scipy.signal.zpk2sos(zeros, poles, gain)
    except (TypeError, ValueError) as error:
        raise InputError(f"z and p must be real, or in conjugate pairs: {error}") from None
    return _from_sections(sections, _lag(len(zeros), len(poles)))  # which sections leave out


def _from_matrices(*given: Any) -> Wiring:
    A, B, C, D = (_matrix(name, each) for name, each in zip("ABCD", given, strict=True))
    states, inputs, outputs = A.shape[0], B.shape[1], C.shape[0]
    if not states:
        outputs, inputs = D.shape
    elif D.shape == (1, 1) and not D.sum():
        D = np.zeros((outputs, inputs))
    shapes = [each.shape for each in (A, B, C, D)]
    if states and shapes != [(states,) * 2, (states, inputs), (outputs, states), (outputs, inputs)]:
        raise InputError(f"the shapes of A, B, C and D do not fit: {', '.join(map(str, shapes))}")
    wiring = Wiring()
    u, terms = wiring.add("u", Input(inputs)), []
    if states:
        x = wiring.add("x", Delay())
        following = wiring.add(
            "next", Sum(), wiring.add("B", Gain(B), u), wiring.add("A", Gain(A), x)
        )
        wiring.wire(following, Port("x", "in"))
        terms.append(wiring.add("C", Gain(C), x))
    if abs(D).sum() or not states:
        terms.append(wiring.add("D", Gain(D), u))
    wiring.add("y", Output(), wiring.add("sum", Sum(), *terms) if terms[1:] else terms[0])
    return wiring


def _matrix(name: str, value: Any) -> "Matrix | Any":
    if not (scipy.sparse.issparse(value) or has_rows(value)):
        value = [row] if len(row := as_vector(name, value)) else []
    return as_matrix(name, value)
