"""A plain NumPy interpreter of graphs, which shares no arithmetic with the simulator or passes."""

import networkx as nx
import numpy as np
import scipy.sparse

from sigflow import blocks
from sigflow.graph.blocks.linear import Affine


def dense(matrix):
    if hasattr(matrix, "times"):
        return np.column_stack([matrix.times(unit) for unit in np.eye(matrix.columns)])
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)


def cayley(B, P=None):
    """G = (I + R)(I − R)⁻¹, as it is defined."""
    B = dense(B)
    rows, columns = B.shape
    P = np.zeros((columns, columns)) if P is None else dense(P)
    R = np.block([[-P, -B.T], [B, np.zeros((rows, rows))]])
    return (np.eye(len(R)) + R) @ np.linalg.inv(np.eye(len(R)) - R)


def _cut(vector, sizes):
    return np.split(vector, np.cumsum(sizes)[:-1])


def _consensus(block, inputs):
    indices = block.indices or [np.arange(len(each)) for each in inputs]
    roots = [
        np.sqrt(w) * np.ones(len(c)) for w, c in zip(block.weights.values(), inputs, strict=True)
    ]
    total, weight = np.zeros((2, 1 + max(map(max, indices))))
    for at, root, c in zip(indices, roots, inputs, strict=True):
        total[at] += root * c
        weight[at] += root**2
    return [
        2 * root * total[at] / weight[at] - c
        for at, root, c in zip(indices, roots, inputs, strict=True)
    ]


def _outputs(block, inputs, sizes, tick, k):
    joined = np.concatenate([np.zeros(0), *inputs])
    match block:
        case blocks.Scattering():
            return _cut(cayley(block.B, block.quadratic) @ joined, sizes)
        case blocks.Orthogonal():
            return _cut(dense(block.G) @ joined, sizes)
        case blocks.Consensus():
            return _consensus(block, inputs)
        case blocks.Gain():
            gain = dense(block.gain).T if block.transposed else dense(block.gain)
            return [gain * joined if gain.ndim == 1 else gain @ joined]
        case blocks.Sum():
            return [sum(weight * u for weight, u in zip(block.weights, inputs, strict=True))]
        case blocks.Split():
            return [joined[at] for at in block.positions(sizes)]
        case blocks.Join():
            whole = np.empty(len(joined))
            whole[np.concatenate(block.positions([len(each) for each in inputs]))] = joined
            return [whole]
        case blocks.Constant():
            return [block.value * np.ones(sizes[0])]
        case blocks.Samples():
            return [block.values[tick] if tick < len(block.values) else np.zeros(sizes[0])]
        case blocks.Reflection():
            return [(-1 if block.output else 1) * (2 * block.function.proximal(joined) - joined)]
        case blocks.Prox() | blocks.Map():
            return [block.function.proximal(joined, block.step)]
        case blocks.Homotopy():
            anchor = inputs[1] if block.anchor is None else block.anchor
            return [block.schedule(k) * inputs[0] + (1 - block.schedule(k)) * anchor]
        case Affine():
            return [matrix @ joined + offset for matrix, offset in block.affine(None)]
        case blocks.Probe():
            return []
    raise NotImplementedError(block)


class Interpreter:
    def __init__(self, graph):
        self.blocks, self.sizes = dict(graph.blocks), graph.check()
        view = graph.to_networkx()
        self.drivers = {
            (target, wire["target_port"]): f"{source}.{wire['source_port']}"
            for source, target, wire in view.edges(data=True)
        }
        self.delays = [name for name, block in self.blocks.items() if block.kind == "delay"]
        view.remove_nodes_from(self.delays)
        groups = nx.condensation(nx.DiGraph(view))
        self.groups = [
            sorted(groups.nodes[each]["members"]) for each in nx.topological_sort(groups)
        ]
        self.looped = {name for name, _ in nx.selfloop_edges(view)}

    def _evaluate(self, name, signals, tick, k):
        block = self.blocks[name]
        names = [f"{name}.{port}" for port in block.outputs]
        inputs = [signals[self.drivers[name, port]] for port in block.inputs]
        values = _outputs(block, inputs, [self.sizes[each] for each in names], tick, k)
        return dict(zip(names, values, strict=True))

    def _solve(self, group, signals, tick, k):
        """Every signal of a delay-free loop is an unknown of one linear system."""
        names = [f"{name}.{port}" for name in group for port in self.blocks[name].outputs]
        sizes = [self.sizes[each] for each in names]

        def once_round(guess):
            known = signals | dict(zip(names, _cut(guess, sizes), strict=True))
            parts = (self._evaluate(name, known, tick, k).values() for name in group)
            return np.concatenate([value for part in parts for value in part])

        identity = np.eye(sum(sizes))
        shift = once_round(np.zeros(len(identity)))
        loop = np.column_stack([once_round(unit) - shift for unit in identity])
        return dict(zip(names, _cut(np.linalg.solve(identity - loop, shift), sizes), strict=True))

    def signals(self, held, tick=0, k=1):
        """Every signal, given what each delay holds."""
        signals = {f"{name}.out": value for name, value in held.items()}
        for group in self.groups:
            if len(group) > 1 or group[0] in self.looped:
                signals |= self._solve(group, signals, tick, k)
            else:
                signals |= self._evaluate(group[0], signals, tick, k)
        return signals

    def run(self, iterations, fired):
        """Every signal at each equivalent iteration. `fired(name)` has a row for each tick."""
        ones = {name: np.ones(self.sizes[f"{name}.out"]) for name in self.delays}
        held = {name: self.blocks[name].initial * ones[name] for name in self.delays}
        p = np.concatenate([self.blocks[name].p * ones[name] for name in self.delays]).mean()
        patterns = {name: fired(name) for name in self.delays}
        records, tick = [self.signals(held)], 0
        signals = records[0]
        while len(records) <= iterations:
            for name in self.delays:
                change = self.blocks[name].relaxation * (
                    signals[self.drivers[name, "in"]] - held[name]
                )
                held[name] = held[name] + patterns[name][tick] * change
            tick += 1
            completed = int(tick * p + 1e-9)
            signals = self.signals(held, tick, completed + 1)
            if completed == len(records):
                records.append(signals)
        return records
