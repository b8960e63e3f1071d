"""Approximate minimum degree (Amestoy, Davis and Duff, 1996), which gives up when fill explodes.

An eliminated node becomes a *clique*: the list of the nodes that it joined. Each remaining node
lists its cliques and then its plain neighbours, and that list never grows. Nodes with equal lists
are merged into one of a larger weight.
"""

import math

import numpy as np

from sigflow._jit import Indices, Integers, Record, kernel
from sigflow._jit.pointers import tail
from sigflow.linalg.deadline import checkpoint

_NONE = -1
_SLICE = 500_000  # members of the cliques that are formed between checkpoints


class TooMuchFill(Exception):
    """The factor would hold more entries than the limit allows."""


def minimum_degree(starts: Integers, neighbours: Indices, limit: float) -> Integers:
    """An order of elimination for a graph with no loops, whose `neighbours` it overwrites."""
    graph = _QuotientGraph(starts, neighbours, limit)
    while graph.remaining:
        graph.eliminate()
        if graph.fill > limit:
            raise TooMuchFill
        checkpoint()
        if graph.pool_end + graph.remaining > len(graph.pool):
            graph.pool = np.concatenate([graph.pool, graph.pool])
    return np.concatenate([graph.order[: graph.placed], graph.crowded])


class _QuotientGraph(Record):
    starts: Integers
    lists: Indices
    length: Integers
    clique_count: Integers
    weight: Integers  # zero once a node is eliminated or merged
    degree: Integers
    follower: Integers  # the next node merged into the same one
    last_follower: Integers

    pool: Indices
    pool_end: int
    clique_start: Integers
    clique_stop: Integers
    clique_weight: Integers  # zero once a clique is absorbed
    outside: Integers  # a clique's weight outside the newest clique

    first_of_degree: Integers
    after: Integers
    before: Integers
    least_degree: int
    first_of_hash: Integers
    mark: Integers
    stamp: int

    order: Integers
    placed: int
    remaining: int
    fill: float
    limit: float

    def __init__(self, starts: Integers, neighbours: Indices, limit: float) -> None:
        size = len(starts) - 1
        self.starts, self.lists, self.limit = starts, neighbours, limit
        self.length = length = starts[1:] - starts[:-1]
        self.degree = length.copy()
        # Nodes with very many neighbours would make the search quadratic. They go last.
        is_crowded = length > max(16, 10 * math.sqrt(size))
        crowded = is_crowded.nonzero()[0]
        self.crowded = crowded[length[crowded].argsort(kind="stable")]
        self.weight = (~is_crowded).astype(np.int64)
        self.remaining = size - len(self.crowded)
        self.last_follower = np.arange(size)
        self.pool = np.empty(8 * size, np.uint32)
        zeros = np.zeros((7, size), np.int64)
        self.clique_count, self.clique_start, self.clique_stop, self.clique_weight = zeros[:4]
        self.outside, self.mark, self.order = zeros[4:]
        self.follower, self.first_of_degree, self.after, self.before = np.full((4, size), _NONE)
        self.first_of_hash = np.full(2 << size.bit_length(), _NONE)
        self._file_all()

    @kernel
    def _file_all(self) -> None:
        for node in range(len(self.weight)):
            if self.weight[node]:
                self._file(node)

    @kernel
    def eliminate(self) -> None:
        """Go on until the end, or until the pool is full or the fill is sure to be too much."""
        pause = self.pool_end + _SLICE
        while 0 < self.remaining <= len(self.pool) - self.pool_end and self.pool_end < pause:
            while self.first_of_degree[self.least_degree] == _NONE:
                self.least_degree += 1
            if self.fill + self.remaining * self.least_degree / 2 > self.limit:
                self.fill = np.inf
                return
            pivot, placed = self.first_of_degree[self.least_degree], self.placed
            self._unfile(pivot)
            self._place(pivot)
            self._form_clique(pivot)
            self._prune_lists(pivot)
            self._merge_twins(pivot)
            self._refile(pivot)
            width = self.placed - placed
            self.fill += width * (self.clique_weight[pivot] + width / 2)

    @kernel
    def _file(self, node: int | np.int64) -> None:
        degree = self.degree[node]
        first = self.first_of_degree[degree]
        self.after[node], self.before[node] = first, _NONE
        if first != _NONE:
            self.before[first] = node
        self.first_of_degree[degree] = node
        if degree < self.least_degree:
            self.least_degree = degree

    @kernel
    def _unfile(self, node: int | np.int64) -> None:
        before, after = self.before[node], self.after[node]
        if after != _NONE:
            self.before[after] = before
        if before != _NONE:
            self.after[before] = after
        else:
            self.first_of_degree[self.degree[node]] = after

    @kernel
    def _place(self, node: int | np.int64) -> None:
        self.remaining -= self.weight[node]
        self.weight[node] = 0
        while node != _NONE:
            self.order[self.placed] = node
            self.placed += 1
            node = self.follower[node]

    @kernel
    def _form_clique(self, pivot: int) -> None:
        """Join the pivot's cliques and neighbours, and mark the members."""
        pool, mark, weight = tail(self.pool, 0), self.mark, self.weight
        self.stamp += 1
        stamp, end = self.stamp, self.pool_end
        own, cliques = tail(self.lists, self.starts[pivot]), self.clique_count[pivot]
        for k in range(cliques + 1):
            nodes, count = tail(own, cliques), self.length[pivot] - cliques
            if k < cliques:
                start, self.clique_weight[own[k]] = self.clique_start[own[k]], 0
                nodes, count = tail(pool, start), self.clique_stop[own[k]] - start
            for i in range(count):
                node = nodes[i]
                if weight[node] and mark[node] != stamp:
                    mark[node], pool[end] = stamp, node
                    end += 1
                    self._unfile(np.int64(node))
        self.clique_start[pivot], self.clique_stop[pivot] = self.pool_end, end

    @kernel
    def _prune_lists(self, pivot: int) -> None:
        """Drop from each member's list what the new clique covers, and total what is left.

        The inner loops choose by arithmetic, since their branches could not be predicted.
        """
        mark, weight, outside = self.mark, self.weight, self.outside
        stamp, clique_weight = self.stamp, self.clique_weight
        members = self.pool[self.clique_start[pivot] : self.clique_stop[pivot]]
        for node in members:
            own, share = tail(self.lists, self.starts[node]), weight[node]
            for k in range(self.clique_count[node]):
                clique = own[k]
                left, whole = outside[clique], clique_weight[clique]
                outside[clique] = left + (whole - left) * (mark[clique] != stamp) - share
                mark[clique] = stamp
        for node in members:
            own, cliques = tail(self.lists, self.starts[node]), self.clique_count[node]
            end = degree = digest = 0
            for k in range(cliques):
                clique = own[end] = own[k]
                stays = outside[clique] > 0
                clique_weight[clique] *= stays
                degree += outside[clique] * stays
                end, digest = end + stays, digest + np.int64(clique) * stays
            boundary = end
            for k in range(cliques, self.length[node]):
                other = own[end] = own[k]
                stays = (weight[other] != 0) & (mark[other] != stamp)
                degree += weight[other] * stays
                end, digest = end + stays, digest + np.int64(other) * stays
            if end == 0:  # it touches nothing else, so it goes now at no cost
                self._place(np.int64(node))
                continue
            own[end] = own[boundary]
            own[boundary] = pivot
            self.clique_count[node], self.length[node] = boundary + 1, end + 1
            if degree < self.degree[node]:
                self.degree[node] = degree
            # The links by degree are idle until `_refile`, so they chain equal hashes.
            digest &= len(self.first_of_hash) - 1
            self.before[node], self.after[node] = digest, self.first_of_hash[digest]
            self.first_of_hash[digest] = node

    @kernel
    def _merge_twins(self, pivot: int) -> None:
        lists, mark, weight, length = self.lists, self.mark, self.weight, self.length
        for member in self.pool[self.clique_start[pivot] : self.clique_stop[pivot]]:
            if not weight[member]:
                continue
            node = self.first_of_hash[self.before[member]]
            self.first_of_hash[self.before[member]] = _NONE
            while node != _NONE and self.after[node] != _NONE:
                self.stamp += 1
                for entry in range(self.starts[node], self.starts[node] + length[node]):
                    mark[lists[entry]] = self.stamp
                other = self.after[node] if weight[node] else _NONE
                while other != _NONE:
                    entry, stop = self.starts[other], self.starts[other] + length[other]
                    if weight[other] and length[other] == length[node]:
                        while entry < stop and mark[lists[entry]] == self.stamp:
                            entry += 1
                        if entry == stop:
                            weight[node] += weight[other]
                            weight[other] = 0
                            self.follower[self.last_follower[node]] = other
                            self.last_follower[node] = self.last_follower[other]
                    other = self.after[other]
                node = self.after[node]

    @kernel
    def _refile(self, pivot: int) -> None:
        pool, weight = self.pool, self.weight
        start = end = self.clique_start[pivot]
        total = 0
        for node in pool[start : self.clique_stop[pivot]]:
            if weight[node]:
                pool[end] = node
                end, total = end + 1, total + weight[node]
        self.clique_stop[pivot] = self.pool_end = end
        self.clique_weight[pivot] = total
        for node in pool[start:end]:
            bound = self.degree[node] + total
            self.degree[node] = (bound if bound < self.remaining else self.remaining) - weight[node]
            self._file(np.int64(node))
