"""What all the demos share: their command line, and the look of their pictures."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from sigflow.plots.style import house_style

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Demo:
    """What the user asked of a demo."""

    name: str
    quick: bool
    output: Path
    data: Path | None = None

    def save(self, figure: Figure, name: str | None = None) -> None:
        """Write a picture as NAME.png. The name is the demo's own unless another is given."""
        self.output.mkdir(parents=True, exist_ok=True)
        path = self.output / f"{name or self.name}.png"
        figure.savefig(path)
        shrink(path)
        print(f"saved {path}")


def shrink(path: Path) -> None:
    """Keep a picture to 256 colours, which takes a third of the space."""
    with Image.open(path) as picture:
        colours = picture.convert("RGB")
    colours.quantize().save(path)


def run(main: Callable[[Demo], None], *, data: str | None = None) -> None:
    """Read the command line and call `main`, with its figures in the house style.

    A demo that can take the user's own file, with --data, says in `data` what that must hold.
    """
    name = Path(main.__globals__["__file__"]).stem
    parser = argparse.ArgumentParser(
        prog=f"python -m demos.{name}",
        description=main.__globals__["__doc__"],
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--quick", action="store_true", help="a small case, done in seconds")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("output"),
        metavar="DIR",
        help="the folder for pictures (default: output)",
    )
    if data is not None:
        parser.add_argument("--data", type=Path, metavar="FILE", help=data)
    arguments = parser.parse_args()
    mpl.use("agg")
    with house_style():
        main(Demo(name, **vars(arguments)))
