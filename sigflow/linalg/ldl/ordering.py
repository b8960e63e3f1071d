"""Approximate minimum degree (Amestoy, Davis and Duff, 1996), which gives up when fill explodes.

An eliminated node becomes a *clique*: the list of the nodes that it joined. Each remaining node
lists its cliques and then its plain neighbours, and that list never grows. Nodes with equal lists
are merged into one of a larger weight.
"""

import numpy as np

from sigflow._jit import Indices, Integers, Record, kernel

_NONE = -1


class TooMuchFill(Exception):
    """The factor would hold more entries than the limit allows."""


def minimum_degree(starts: Integers, neighbours: Indices, limit: float) -> Integers:
    """An order of elimination for a graph with no loops, whose `neighbours` it overwrites."""
    graph = _QuotientGraph(starts, neighbours, limit)
    while graph.remaining:
        graph.eliminate()
        if graph.fill > limit:
            raise TooMuchFill
        if graph.remaining:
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
        self.length, self.degree = np.diff(starts), np.diff(starts)
        # Nodes with very many neighbours would make the search quadratic. They go last.
        is_crowded = self.length > max(16, 10 * np.sqrt(size))
        crowded = is_crowded.nonzero()[0]
        self.crowded = crowded[self.length[crowded].argsort(kind="stable")]
        self.weight = (~is_crowded).astype(np.int64)
        self.remaining = size - len(self.crowded)
        self.last_follower = np.arange(size)
        self.pool = np.empty(8 * size, np.uint32)
        zeros = np.zeros((7, size), np.int64)
        self.clique_count, self.clique_start, self.clique_stop, self.clique_weight = zeros[:4]
        self.outside, self.mark, self.order = zeros[4:]
        links = np.full((5, size), _NONE)
        self.follower, self.first_of_degree, self.after, self.before, self.first_of_hash = links
        self._file_all()

    @kernel
    def _file_all(self) -> None:
        for node in range(len(self.weight)):
            if self.weight[node]:
                self._file(node)

    @kernel
    def eliminate(self) -> None:
        """Go on until the end, or until the pool is full or the fill is sure to be too much."""
        while self.remaining and self.pool_end + self.remaining <= len(self.pool):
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
        pool, mark, weight = self.pool, self.mark, self.weight
        self.stamp += 1
        stamp, end = self.stamp, self.pool_end
        first, cliques = self.starts[pivot], self.clique_count[pivot]
        for k in range(cliques + 1):
            if k < cliques:
                clique = self.lists[first + k]
                self.clique_weight[clique] = 0
                nodes = pool[self.clique_start[clique] : self.clique_stop[clique]]
            else:
                nodes = self.lists[first + cliques : first + self.length[pivot]]
            for node in nodes:
                if weight[node] and mark[node] != stamp:
                    mark[node], pool[end] = stamp, node
                    end += 1
                    self._unfile(np.int64(node))
        self.clique_start[pivot], self.clique_stop[pivot] = self.pool_end, end

    @kernel
    def _prune_lists(self, pivot: int) -> None:
        """Drop from each member's list what the new clique covers, and total what is left."""
        lists, mark, weight, outside = self.lists, self.mark, self.weight, self.outside
        stamp, clique_weight = self.stamp, self.clique_weight
        members = self.pool[self.clique_start[pivot] : self.clique_stop[pivot]]
        for node in members:
            first = self.starts[node]
            for clique in lists[first : first + self.clique_count[node]]:
                if mark[clique] != stamp:
                    mark[clique], outside[clique] = stamp, clique_weight[clique]
                outside[clique] -= weight[node]
        for node in members:
            first = end = self.starts[node]
            middle, degree, digest = first + self.clique_count[node], 0, 0
            for clique in lists[first:middle]:
                if outside[clique] > 0:
                    lists[end] = clique
                    end, degree, digest = end + 1, degree + outside[clique], digest + clique
                else:
                    clique_weight[clique] = 0
            boundary = end
            for other in lists[middle : first + self.length[node]]:
                if weight[other] and mark[other] != stamp:
                    lists[end] = other
                    end, degree, digest = end + 1, degree + weight[other], digest + other
            if end == first:  # it touches nothing else, so it goes now at no cost
                self._place(np.int64(node))
                continue
            lists[end] = lists[boundary]
            lists[boundary] = pivot
            self.clique_count[node], self.length[node] = boundary - first + 1, end - first + 1
            if degree < self.degree[node]:
                self.degree[node] = degree
            # The links by degree are idle until `_refile`, so they chain equal hashes.
            digest %= len(weight)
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
