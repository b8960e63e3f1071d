"""Trials of a user's prox. If the function is convex, 2 prox − I moves no two points further apart.

Trials can show that a function is not convex, but never that it is.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from sigflow._jit import Matrix, Vector

_STEPS = (1.0, 0.1, 10.0, 1e-3, 1e3)
_ENTRIES = 100_000  # tried at each step
_SLACK = 1e-6  # of the points' size, so that a prox found by iteration passes
_ROUNDING = 1e-9  # a prox with constants of ordinary size rounds the tiniest points coarsely

_Prox = Callable[[Vector, Vector, Vector], None]


def passes_as_convex(label: str, prox: _Prox, size: int, *, separable: bool, remedy: str) -> bool:
    """Try a prox on `size` entries, and warn if it is that of no convex function."""
    for step in _STEPS if size else ():
        # A prox may refuse points that no solve would give it.
        with (
            contextlib.suppress(ArithmeticError, ValueError, IndexError),
            np.errstate(all="ignore"),
        ):
            if example := (_by_entry if separable else _on_lines)(prox, size, step):
                break
    else:
        return True
    warnings.warn(
        f"{label} is not the prox of a convex function: at step {step:g} it {example}, and "
        "2 prox − I expands that distance. It can be simulated, but no answer will be called "
        f"optimal and no loop proved to converge. If that is meant, {remedy}",
        UserWarning,
        stacklevel=4,
    )
    return False


def _by_entry(prox: _Prox, size: int, step: float) -> str | None:
    half = np.geomspace(1e-9, 1e9, int(np.clip(_ENTRIES // size, 40, 600)))
    line = np.concatenate([-half[::-1], [0.0], half])
    points = np.repeat(line[:, np.newaxis], size, axis=1)
    images = _images(prox, points, step)
    places, entries = np.nonzero(_expands(points[..., np.newaxis], images[..., np.newaxis]))
    if not len(places):
        return None
    plainest = np.argmin(np.abs(np.log(np.abs(line[places]))))
    k, j = places[plainest], entries[plainest]
    first, second = images[k : k + 2, j]
    return f"takes {line[k]:.4g} and {line[k + 1]:.4g} to {first:.4g} and {second:.4g}"


def _on_lines(prox: _Prox, size: int, step: float) -> str | None:
    random, scales = np.random.default_rng(0), np.geomspace(1e-3, 1e3, 7)
    places = np.linspace(0, 1, int(np.clip(_ENTRIES // (len(scales) * size), 4, 60)))[:, np.newaxis]
    for scale in scales:
        start, end = scale * random.standard_normal((2, size))
        for points in (start + places * (end - start), places * end):
            images = _images(prox, points, step)
            if len(wrong := np.flatnonzero(_expands(points, images))):
                before, after = (_distances(each)[wrong[0]] for each in (points, images))
                return f"takes two points {before:.4g} apart to two that are {after:.4g} apart"
    return None


def _images(prox: _Prox, points: Matrix, step: float) -> Matrix:
    images, steps = np.empty_like(points), np.full(points.shape[1], step)
    for point, image in zip(points.copy(), images, strict=True):
        prox(point, steps, image)
    return images


def _distances(points: Any) -> Any:
    return np.linalg.norm(np.diff(points, axis=0), axis=-1)


def _expands(points: Any, images: Any) -> Any:
    """Which points the reflection moves away from the next."""
    sizes = np.linalg.norm(points, axis=-1) + np.linalg.norm(images, axis=-1)
    growth = _distances(2 * images - points) - _distances(points)
    return growth > _SLACK * (sizes[1:] + sizes[:-1]) + _ROUNDING
