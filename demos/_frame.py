"""What all the demos share: their command line, and the look of their pictures."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sigflow.plots.style import house_style

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Demo:
    """What the user asked of a demo."""

    name: str
    quick: bool
    output: Path

    def save(self, figure: Figure, name: str | None = None) -> None:
        """Write a picture as NAME.png. The name is the demo's own unless another is given."""
        self.output.mkdir(parents=True, exist_ok=True)
        path = self.output / f"{name or self.name}.png"
        figure.savefig(path)
        print(f"saved {path}")


def run(main: Callable[[Demo], None]) -> None:
    """Read the command line and call `main`, with its figures in the house style."""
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
    arguments = parser.parse_args()
    mpl.use("agg")
    with house_style():
        main(Demo(name, arguments.quick, arguments.output))
