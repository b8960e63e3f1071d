"""Cut a graph in two across as many edges as possible, by a semidefinite relaxation.

Maximising trace(L X) / 4 over X ⪰ 0 with a unit diagonal bounds every cut. Random hyperplanes
through the rows of X's root then give cuts of at least 0.878 of that bound on average (Goemans and
Williamson).
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import sigflow as sf
from demos._frame import Demo, run
from sigflow.nonlinearities import SemidefiniteCone


def main(demo: Demo) -> None:
    order, rng = 20 if demo.quick else 100, np.random.default_rng(0)
    graph = nx.gnm_random_graph(order, 3 * order, seed=0)
    L = nx.laplacian_matrix(graph).toarray()

    cone = SemidefiniteCone(order)
    diagonal = [cone.pack(np.diag(unit)) for unit in np.eye(order)]
    result = sf.solve(sf.ConeProgram(cone.pack(L / 4), diagonal, 1, [cone], maximize=True))

    values, vectors = np.linalg.eigh(cone.unpack(result.x))
    root = vectors * np.sqrt(values.clip(0))
    planes = rng.standard_normal((order, 2000))
    sides = {"random sides": np.sign(planes), "rounded from X": np.sign(root @ planes)}
    cuts = {name: np.sum(signs * (L @ signs), axis=0) / 4 for name, signs in sides.items()}
    best = cuts["rounded from X"].max()
    print(f"{result.status}: no cut has more than {result.objective:.2f} of the {3 * order} edges")
    print(f"the best rounding cuts {best:.0f}, which is {best / result.objective:.1%} of the bound")

    figure, axes = plt.subplots()
    for name, sizes in cuts.items():
        axes.hist(sizes, np.arange(sizes.min() - 0.5, sizes.max() + 1).tolist(), label=name)
    axes.axvline(result.objective, color="C3", label="the semidefinite bound")
    axes.set(xlabel="edges cut", ylabel="draws", title=f"Cuts of a graph with {order} nodes")
    axes.legend()
    demo.save(figure)


if __name__ == "__main__":
    run(main)
