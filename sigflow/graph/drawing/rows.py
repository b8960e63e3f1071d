"""Chooses heights: joins blocks and wires into straight strands, and stacks the strands."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sigflow.graph.drawing.channels import Bundle, crossings
from sigflow.graph.drawing.levels import Gap, Pull, best_levels

_SPACING = 10
_FIRST_PITCH = 200  # between strands, before anything is known of them
_CROSSING_COST = 4
_FEEDBACK_ABOVE_COST = 7  # at each end: a loop goes over the top only to save four crossings
_EFFORT = 150_000  # comparisons of two wires; a huge graph gets a rougher order, not a long wait


class Item(NamedTuple):
    """A block, or a level wire across some columns, and how far it reaches up and down."""

    columns: range
    above: int
    below: int
    returning: bool


class Pin(NamedTuple):
    """Where an item meets a gutter. Gutter g lies left of column g."""

    item: int
    offset: int
    on_left: bool


class Junction(NamedTuple):
    """One signal in one gutter: the pin that it comes from, and those that it goes to."""

    signal: int
    gutter: int
    source: Pin
    targets: tuple[Pin, ...]

    @property
    def pins(self) -> tuple[Pin, ...]:
        return self.source, *self.targets


class _Place(NamedTuple):
    strand: int
    offset: int


def choose_heights(items: Sequence[Item], junctions: Sequence[Junction]) -> list[int]:
    """The height of each item, growing downward."""
    places = _strands(items, junctions)
    ranks = _Stacking(items, junctions, places).best_ranks()
    by_column = defaultdict(list)
    for index in sorted(range(len(items)), key=lambda index: ranks[places[index].strand]):
        for column in items[index].columns:
            by_column[column].append(index)
    neighbours = {pair for column in by_column.values() for pair in itertools.pairwise(column)}
    gaps = [Gap(a, b, items[a].below + _SPACING + items[b].above) for a, b in sorted(neighbours)]
    pulls = []
    for _, _, source, targets in junctions:
        for target in targets:
            aligned = places[source.item].strand == places[target.item].strand
            offset = source.offset - target.offset
            # A wire to an off-centre port gives way first: a sum's side input bends in any case.
            weight = 100 if aligned else 2 if target.offset else 3
            pulls.append(Pull(source.item, target.item, offset, weight))
    return best_levels(len(items), gaps, pulls)


def _pin_counts(junctions: Sequence[Junction]) -> Counter[int]:
    return Counter(pin.item for junction in junctions for pin in junction.pins)


def _strands(items: Sequence[Item], junctions: Sequence[Junction]) -> list[_Place]:
    """Join each item to at most one on either side, by a wire that is to be straight."""
    candidates = [
        (junction.source, target) if junction.source.on_left else (target, junction.source)
        for junction in junctions
        for target in junction.targets
        if target.on_left != junction.source.on_left and target.item != junction.source.item
    ]
    pin_counts = _pin_counts(junctions)

    def priority(pair: tuple[Pin, Pin]) -> tuple[bool, bool, int]:
        left, right = pair
        turns = items[left.item].returning != items[right.item].returning
        dead_end = min(pin_counts[left.item], pin_counts[right.item]) == 1
        return turns, dead_end, abs(left.offset) + abs(right.offset)

    following: dict[int, tuple[int, int]] = {}
    followers = set()
    for left, right in sorted(candidates, key=priority):
        if left.item not in following and right.item not in followers:
            following[left.item] = right.item, left.offset - right.offset
            followers.add(right.item)
    places = {}
    for strand, index in enumerate(each for each in range(len(items)) if each not in followers):
        places[index] = _Place(strand, offset := 0)
        while index in following:
            index, step = following[index]
            places[index] = _Place(strand, offset := offset + step)
    return [places[index] for index in range(len(items))]


class _Stacking:
    """Searches for the order of the strands with the fewest crossings, and feedback below."""

    def __init__(
        self, items: Sequence[Item], junctions: Sequence[Junction], places: Sequence[_Place]
    ) -> None:
        self._items, self._junctions, self._places = items, junctions, places
        self._pin_counts = _pin_counts(junctions)
        self._gutters: dict[int, list[Junction]] = defaultdict(list)
        self._strands_at: dict[int, set[int]] = defaultdict(set)
        for junction in junctions:
            self._gutters[junction.gutter].append(junction)
            self._strands_at[junction.gutter] |= {places[pin.item].strand for pin in junction.pins}
        # For each strand: another that it is wired to, and how far below that it would like to be.
        self._neighbours: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for junction in junctions:
            for pin, other_pin in itertools.permutations(junction.pins, 2):
                own, other = places[pin.item], places[other_pin.item]
                shift = other.offset + other_pin.offset - own.offset - pin.offset
                if other.strand != own.strand:
                    self._neighbours[own.strand].append((other.strand, shift))
        self._returning = {
            place.strand for item, place in zip(items, places, strict=True) if item.returning
        } - {place.strand for item, place in zip(items, places, strict=True) if not item.returning}
        self._known: dict[tuple[int, ...], int] = {}
        self._effort = 0

    def best_ranks(self) -> dict[int, int]:
        """Move one strand at a time: next to a neighbour while that helps, and then anywhere."""
        order = self._first_order()
        cost = self._cost(order)
        for anywhere in (False, True):
            improved = True
            while improved:
                improved = False
                for strand in order[::-1]:
                    for trial in self._moves(order, strand, anywhere):
                        if self._effort > _EFFORT:
                            return _ranks(order)
                        if (trial_cost := self._cost(trial)) < cost:
                            order, cost, improved = trial, trial_cost, True
        return _ranks(order)

    def _moves(self, order: list[int], strand: int, anywhere: bool) -> list[list[int]]:
        others = [each for each in order if each != strand]
        near = [others.index(other) for other, _ in self._neighbours[strand]] or [0]
        ranks = range(len(order)) if anywhere else (min(near), max(near) + 1)
        return [[*others[:rank], strand, *others[rank:]] for rank in ranks]

    def _first_order(self) -> list[int]:
        """Each strand near those it is wired to. Loops nest: the lowest signal returns first."""
        spans: dict[int, set[int]] = defaultdict(set)
        for item, place in zip(self._items, self._places, strict=True):
            spans[place.strand].update(item.columns)
        height = {strand: float(strand * _FIRST_PITCH) for strand in sorted(spans)}
        for strand in list(height) * 4:
            wanted = [
                height[other] + shift
                for other, shift in self._neighbours[strand]
                if other not in self._returning
            ]
            height[strand] = sum(wanted) / len(wanted) if wanted else height[strand]
        order = sorted(set(height) - self._returning, key=height.__getitem__)
        for strand in sorted(self._returning, key=lambda strand: -height[strand]):
            encloses = any(spans[other] < spans[strand] for other in self._returning)
            near = [order.index(other) for other, _ in self._neighbours[strand] if other in order]
            rank = len(order) if encloses or not near else max(near) + 1
            while rank < len(order) and order[rank] in self._returning:
                rank += 1
            order.insert(rank, strand)
        return order

    def _cost(self, order: list[int]) -> int:
        ranks, total = _ranks(order), 0
        for gutter, strands in self._strands_at.items():
            key = (gutter, *sorted(strands, key=ranks.__getitem__))
            self._effort += 1
            if key not in self._known:
                self._known[key] = self._gutter_cost(self._gutters[gutter], ranks)
            total += self._known[key]
        return total

    def _gutter_cost(self, junctions: list[Junction], ranks: dict[int, int]) -> int:
        def height(pin: Pin) -> tuple[int, int]:
            place = self._places[pin.item]
            return ranks[place.strand], place.offset + pin.offset

        bundles = [
            Bundle(
                tuple(height(pin) for pin in junction.pins if pin.on_left),
                tuple(height(pin) for pin in junction.pins if not pin.on_left),
            )
            for junction in junctions
        ]
        self._effort += len(bundles) ** 2
        crossed = sum(
            min(crossings(a, b), crossings(b, a)) for a, b in itertools.combinations(bundles, 2)
        )
        above = sum(
            self._items[a.item].returning > self._items[b.item].returning and height(a) < height(b)
            for junction in junctions
            for a, b in itertools.permutations(junction.pins, 2)
        )
        # Other things being equal, constants come in from above and probes tap off upward.
        hanging = sum(
            self._pin_counts[a.item] == 1 < self._pin_counts[b.item] and height(a) > height(b)
            for junction in junctions
            for a, b in itertools.permutations(junction.pins, 2)
        )
        return _CROSSING_COST * crossed + _FEEDBACK_ABOVE_COST * above + hanging


def _ranks(order: list[int]) -> dict[int, int]:
    return {strand: rank for rank, strand in enumerate(order)}
