"""Routes wires through the gutter between two columns, each on a vertical track."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

_CLEARANCE = 4  # level wires that are closer than this would read as one


class Bundle(NamedTuple):
    """The heights at which one signal meets a gutter's left and right sides."""

    left: tuple[Any, ...]
    right: tuple[Any, ...]

    @property
    def span(self) -> tuple[Any, Any]:
        heights = self.left + self.right
        return min(heights), max(heights)


class Run(NamedTuple):
    """A vertical wire, and the level ones that join it to the gutter's sides.

    Two runs of one signal are joined to each other at the height `jog`.
    """

    signal: int
    track: int
    bundle: Bundle
    jog: int | None


def crossings(first: Bundle, second: Bundle) -> int:
    """How often the two cross, if the track of `first` is left of the track of `second`."""
    (top, bottom), (other_top, other_bottom) = first.span, second.span
    return sum(other_top < y < other_bottom for y in first.right) + sum(
        top < y < bottom for y in second.left
    )


def route(bundles: dict[int, Bundle]) -> list[Run]:
    """Give each signal a track, with few crossings and no wire lying along another."""
    straight = {key for key, bundle in bundles.items() if len({*bundle.left, *bundle.right}) == 1}
    runs = [Run(key, 0, bundles[key], None) for key in sorted(straight)]
    waiting = [Run(key, 0, bundle, None) for key, bundle in bundles.items() if key not in straight]
    taken = sorted({y for bundle in bundles.values() for y in bundle.left + bundle.right})
    placed: list[Run] = []
    while waiting:
        free = [run for run in waiting if not any(_must_precede(each, run) for each in waiting)]
        if not free:
            run = next(run for run in waiting if run.bundle.left and run.jog is None)
            waiting.remove(run)
            waiting += _split(run, taken)
            continue
        run = min(free, key=lambda run: _regret(run, waiting))
        waiting.remove(run)
        beside = (each.track for each in placed if _overlap(_extent(each), _extent(run)))
        placed.append(run._replace(track=1 + max(beside, default=-1)))
    return runs + placed


def _must_precede(first: Run, second: Run) -> bool:
    """Whether a wire from the left into `first` is level with one from `second` to the right."""
    return first.signal != second.signal and any(
        abs(y - other) < _CLEARANCE for y in first.bundle.left for other in second.bundle.right
    )


def _split(run: Run, taken: list[int]) -> list[Run]:
    """Two runs joined at a height that no other wire uses, for signals that swap places."""
    top, bottom = run.bundle.span
    edges = [taken[0] - 4 * _CLEARANCE, *taken, taken[-1] + 4 * _CLEARANCE]
    room = [(a + b) // 2 for a, b in itertools.pairwise(edges) if b - a >= 2 * _CLEARANCE]
    jog = min(room, key=lambda y: abs(2 * y - top - bottom))
    taken[:] = sorted([*taken, jog])
    left, right = run.bundle
    return [run._replace(bundle=half, jog=jog) for half in (Bundle(left, ()), Bundle((), right))]


def _regret(run: Run, waiting: Sequence[Run]) -> int:
    """The crossings added by putting this run left of all the others."""
    return sum(
        crossings(run.bundle, other.bundle) - crossings(other.bundle, run.bundle)
        for other in waiting
    )


def heights(run: Run) -> tuple[int, ...]:
    """Where level wires meet the run."""
    return run.bundle.left + run.bundle.right + (() if run.jog is None else (run.jog,))


def _extent(run: Run) -> tuple[int, int]:
    return min(heights(run)), max(heights(run))


def _overlap(first: tuple[int, int], second: tuple[int, int]) -> bool:
    return first[0] < second[1] + 2 * _CLEARANCE and second[0] < first[1] + 2 * _CLEARANCE
