"""Runs decent-bench's ADMM on the problem in an .npz file, and prints its seconds and its error.

It is a script of its own because decent-bench needs Python 3.13, and need not see sigflow.
"""

import sys
import time

import networkx as nx
import numpy as np
from decent_array import interoperability as arrays
from decent_bench.agents import Agent
from decent_bench.algorithms.p2p import ADMM
from decent_bench.costs import QuadraticCost
from decent_bench.networks import P2PNetwork
from decent_bench.schemes import UniformDropRate


def main(path: str) -> None:
    data, ticks = dict(np.load(path)), int(np.load(path)["ticks"])
    arrays.set_backend("numpy")
    topology = nx.empty_graph(len(data["A"]))
    topology.add_edges_from(data["edges"].tolist())
    agents = [
        Agent(QuadraticCost(*map(arrays.from_numpy, (A.T @ A, -b @ A))), None, ticks)
        for A, b in zip(data["A"], data["b"], strict=True)
    ]
    network = P2PNetwork(topology, agents, message_drop=UniformDropRate(float(data["loss"])))
    started = time.process_time()
    ADMM(penalty=float(data["impedance"]), relaxation=0.9).run(network, ticks)
    seconds = (time.process_time() - started) / ticks
    x = np.array([arrays.to_numpy(agent.x) for agent in agents])
    print(seconds, np.linalg.norm(x - data["optimum"], axis=1).max())


if __name__ == "__main__":
    main(sys.argv[1])
