"""Apply a saved fit to the samples in a file, and print a prediction for each."""

import argparse
import csv
import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import sigflow as sf
from sigflow._output import printable, replacing
from sigflow.cli import options, terminal

if TYPE_CHECKING:
    from sigflow.io.data import Data


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help="CSV, TSV, LIBSVM, Matrix Market, MATLAB, .npz or .npy")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--target", metavar="COLUMN", help="a table's column of labels: a name, or a number from 1")
    add("--labels", metavar="FILE", help="the samples' labels, if DATA holds only a matrix")
    options.add_limit_arguments(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file from `sigflow fit --output`")
    add_data_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--output", metavar="FILE", help="save the predictions, one to a line")


def run(arguments: argparse.Namespace) -> int:
    from sigflow.io.fitted import read_fitted
    from sigflow.io.source import plain_suffix

    options.require_writable(arguments.output, arguments.fit, arguments.data, arguments.labels)
    limits = options.limits(arguments)
    fitted = read_fitted(arguments.fit, **limits)
    data = fitted.read(arguments.data, arguments.labels, arguments.target, **limits)
    if arguments.target is not None and data.b is None:
        raise sf.InputError(
            f"{arguments.data}: there are no labels in a column {arguments.target!r}"
        )
    require_numbers(arguments.data, data, classifies=fitted.classes is not None)
    predictions, quality = fitted.predict(data.A), fitted.quality(data)
    if arguments.output:
        is_table = plain_suffix(arguments.output) in (".csv", ".tsv")
        with replacing(arguments.output) as file:
            file.write(_lines(predictions.tolist(), _cell if is_table else printable).encode())
    if arguments.json:
        terminal.print_json(quality | {"predictions": predictions})
        return terminal.SETTLED
    if not arguments.output:
        print(_lines(predictions.tolist(), printable), end="")
    for name, value in quality_fields(quality).items():
        terminal.note(f"{name} {value}")
    return terminal.SETTLED


def require_numbers(path: str, data: "Data", *, classifies: bool) -> None:
    if data.classes and not classifies:
        raise sf.InputError(
            f"{path}: a regression needs numbers, but the labels are text, "
            f"such as {data.classes[0]!r:.40}"
        )


def _lines(predictions: list[float | str], spell: Callable[[str], str]) -> str:
    return "".join(
        f"{spell(each) if isinstance(each, str) else str(each).removesuffix('.0')}\n"
        for each in predictions
    )


def _cell(label: str) -> str:
    """A label that a spreadsheet will neither split nor run as a formula."""
    text, line = printable(label), io.StringIO()
    quoting: Literal[0, 1] = csv.QUOTE_ALL if ";" in text else csv.QUOTE_MINIMAL
    cell = f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    csv.writer(line, quoting=quoting, lineterminator="").writerow([cell])
    return line.getvalue()


def quality_fields(quality: dict[str, float]) -> dict[str, str]:
    return {
        name.replace("_", " "): f"{value:.2%}" if name.endswith("accuracy") else f"{value:.6g}"
        for name, value in quality.items()
    }
