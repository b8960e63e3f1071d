"""Text as outlines, which scale with the diagram and are never read as mathtext."""

import functools
import math

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextToPath

# Matplotlib ships this font, so a diagram measures the same everywhere.
_FONT = FontProperties(family=["DejaVu Sans"], style="normal", weight="normal", size=100)


def text_width(text: str, size: float) -> int:
    """Rounded up, so that the layout's sums are exact and its wires meet."""
    return math.ceil(size * _width(text)) if text else 0


@functools.lru_cache(maxsize=1024)
def _width(text: str) -> float:
    width = TextToPath().get_text_width_height_descent(text, _FONT, ismath=False)[0]
    return float(width) / _FONT.get_size()


@functools.lru_cache(maxsize=1024)
def outline_of(text: str) -> Path:
    """The letters at size 1, starting at the origin, with y growing upward."""
    vertices, codes = TextToPath().get_text_path(_FONT, text, ismath=False)
    return Path(np.reshape(vertices, (-1, 2)) / TextToPath.FONT_SCALE, codes)
