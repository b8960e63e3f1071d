"""How tight the rates of `certify` are, and what they cost, up to its limits on size."""

import time

import numpy as np

import sigflow as sf
from benchmarks.tables import print_table
from sigflow import blocks
from sigflow import nonlinearities as nl
from sigflow._inputs import Array
from sigflow.graph.blocks import Block

M, L = 1.0, 10.0


def hessian(size: int) -> Array:
    """A full matrix with eigenvalues from M to L."""
    Q = np.linalg.qr(np.random.default_rng(size).standard_normal((size, size))).Q
    H: Array = Q * np.linspace(M, L, size) @ Q.T
    return H


def descent(
    gradient: Block, step: float, prox: Block | None = None, memory: Block | None = None
) -> sf.Graph:
    """x ← prox(x − step · gradient(x))."""
    graph = sf.Graph(x=memory or blocks.Delay(), gradient=gradient, move=blocks.Sum(1, -step))
    graph.add("prox", prox or blocks.Gain(1)).connect("x", "move", "prox", "x")
    return graph.connect("x", "gradient", "move")


def admm(H: Array, rho: float, memory: Block | None = None) -> sf.Graph:
    """The scaled form, for ½ xᵀH x − Σ x + ‖x‖₁."""
    graph = sf.Graph(z=memory or blocks.Delay(), u=memory or blocks.Delay())
    graph.add("v", blocks.Sum(1, -1), "z", "u")
    graph.add("x", blocks.Prox(nl.Quadratic(H, -1), 1 / rho), "v").add("w", blocks.Sum(), "x", "u")
    graph.add("soft", blocks.Prox(nl.Abs(), 1 / rho), "w")
    graph.add("rest", blocks.Sum(1, -1), "w", "soft")
    return graph.connect("soft", "z").connect("rest", "u")


def admm_rate(rho: float) -> float:
    """The worst case over convex penalties (Giselsson and Boyd, 2017)."""
    return (1 + max(abs(rho - each) / (rho + each) for each in (M, L))) / 2


def main() -> None:
    soft, rows = blocks.Prox(nl.Abs()), []
    cases = [
        ("Gradient descent", 1000, descent(blocks.Gain(hessian(1000)), 1 / L), 1 - M / L),
        *(
            ("ISTA", n, descent(blocks.Gain(hessian(n)), 1 / L, soft), 1 - M / L)
            for n in (5, 25, 150)
        ),
        *(("ADMM", n, admm(hessian(n), 3), admm_rate(3)) for n in (5, 100)),
        *(("ADMM, p = 0.5", n, admm(hessian(n), 3, blocks.Delay(0.5)), None) for n in (5, 10, 40)),
    ]
    sf.certify(admm(hessian(2), 3))  # compiles
    for name, size, graph, known in cases:
        started = time.process_time()
        rate = sf.certify(graph).rate
        rates = ("none" if each is None else f"{each:.7f}" for each in (rate, known))
        rows.append([name, size, *rates, time.process_time() - started])
    print_table("Proved rates", ["Method", "Variables", "Proved", "Known", "CPU, s"], rows)


if __name__ == "__main__":
    main()
