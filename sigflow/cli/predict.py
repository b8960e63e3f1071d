"""Apply a saved fit to the samples in a file, and print a prediction for each."""

import argparse

from sigflow._output import replacing
from sigflow.cli import options, terminal


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "data", metavar="DATA", help="LIBSVM, Matrix Market, MATLAB, .npz or .npy; rows are samples"
    )
    add("--labels", metavar="FILE", help="the samples' labels, if DATA holds only a matrix")
    options.add_limit_arguments(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file from `sigflow fit --output`")
    add_data_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--output", metavar="FILE", help="save the predictions, one to a line")


def run(arguments: argparse.Namespace) -> int:
    from sigflow.io.data import read_data
    from sigflow.io.fitted import read_fitted

    options.require_writable(arguments.output, arguments.fit, arguments.data, arguments.labels)
    limits = options.limits(arguments)
    fitted = read_fitted(arguments.fit, **limits)
    A, b, _ = read_data(
        arguments.data,
        arguments.labels,
        features=len(fitted.coefficients),
        first_index=fitted.first_index,
        **limits,
    )
    predictions = fitted.predict(A)
    quality = {} if b is None else fitted.quality(A, b)
    lines = "".join(f"{str(each).removesuffix('.0')}\n" for each in predictions.tolist())
    if arguments.output:
        with replacing(arguments.output) as file:
            file.write(lines.encode())
    if arguments.json:
        terminal.print_json(quality | {"predictions": predictions})
        return terminal.SETTLED
    if not arguments.output:
        print(lines, end="")
    for name, value in quality_fields(quality).items():
        terminal.note(f"{name} {value}")
    return terminal.SETTLED


def quality_fields(quality: dict[str, float]) -> dict[str, str]:
    return {
        name.replace("_", " "): f"{value:.2%}" if name.endswith("accuracy") else f"{value:.6g}"
        for name, value in quality.items()
    }
