"""Fit a regression model or a classifier to the samples in a file."""

import argparse
from typing import TYPE_CHECKING, Any, NamedTuple

import sigflow as sf
from sigflow.cli import options, terminal
from sigflow.cli.predict import add_data_arguments, quality_fields, require_numbers

if TYPE_CHECKING:
    from sigflow.io.data import Data
    from sigflow.io.fitted import Fitted


class _Model(NamedTuple):
    """Whether it classifies, and the options that it takes, with their defaults."""

    classifies: bool
    defaults: dict[str, float]


_MODELS = {
    "least-squares": _Model(False, {"l2": 0.0}),
    "lasso": _Model(False, {"l1": 1.0, "l2": 0.0}),
    "huber": _Model(False, {"l1": 0.0, "l2": 0.0, "delta": 1.0}),
    "logistic": _Model(True, {"l1": 0.0, "l2": 0.0}),
    "svm": _Model(True, {"l1": 0.0, "l2": 1.0}),
    "dual-svm": _Model(True, {"C": 1.0}),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", choices=_MODELS, help=", ".join(_MODELS))
    add_data_arguments(parser)
    add("--features", nargs="+", metavar="NAME", help="a table's columns to use (default: all)")
    add("--test", metavar="FILE", help="also measure the fit on these labelled samples")
    add("--json", action="store_true", help="print the fit as one JSON object")
    add("--output", metavar="FILE", help="save the fit as JSON, for `sigflow predict`")
    add = parser.add_argument_group("the model, whose loss is summed over the samples").add_argument
    add("--l1", "--weight", type=float, help="the weight of the 1-norm (default: 0; lasso, 1)")
    add("--l2", type=float, help="the weight of half the squared 2-norm (default: 0; svm, 1)")
    add("--delta", type=float, help="where Huber's loss turns linear (default: 1)")
    add("--C", type=float, help="the weight of dual-svm's hinge loss (default: 1)")
    add("--intercept", action="store_true", help="add a free constant; dual-svm always has one")
    options.add_solver_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from sigflow.cli.summary import outcome_fields

    options.require_writable(arguments.output, arguments.data, arguments.labels, arguments.test)
    settings = _settings(arguments)
    data = _training_data(arguments)
    samples, features = data.A.shape
    test = _test_data(arguments, data) if arguments.test else None
    problem = _problem(arguments, data, settings)
    result, status = options.solve_until_interrupted(problem, **options.solver_options(arguments))
    fitted = _fitted(arguments, data, result)
    nonzeros = int((fitted.coefficients != 0).sum())
    quality = fitted.quality(data)
    if test is not None:
        quality |= {f"test_{name}": value for name, value in fitted.quality(test).items()}
    outcome = {"status": result.status, "objective": result.objective, "nonzeros": nonzeros}
    document = fitted.document(model=arguments.model, settings=settings, **outcome, **quality)
    weights = ", ".join(f"{name} = {value:g}" for name, value in settings.items())
    summary = {
        "data": f"{arguments.data} ({samples:,} samples, {features:,} features)",
        "model": f"{arguments.model}, {weights}",
        **outcome_fields(result),
        "sparsity": f"{nonzeros:,} of {features:,} coefficients are nonzero",
        **quality_fields(quality),
    }
    options.deliver(arguments, document, lambda: terminal.print_fields(summary))
    return status


def _settings(arguments: argparse.Namespace) -> dict[str, float]:
    defaults = _MODELS[arguments.model].defaults
    given = options.given(arguments, "l1", "l2", "delta", "C")
    if foreign := sorted(given.keys() - defaults):
        known = ", ".join(f"--{name}" for name in defaults)
        raise sf.InputError(f"{arguments.model} does not take --{foreign[0]}, only {known}")
    return defaults | given


def _training_data(arguments: argparse.Namespace) -> "Data":
    from sigflow.io.data.tables import listed

    path, classifies = arguments.data, _MODELS[arguments.model].classifies
    data = sf.read_data(
        path,
        arguments.labels,
        target=arguments.target,
        feature_names=arguments.features,
        **options.limits(arguments),
    )
    if arguments.features and not data.feature_names:
        raise sf.InputError(f"{path}: --features needs a table with a header")
    if data.b is None and arguments.target is not None:
        raise sf.InputError(f"{path}: there are no labels in a column {arguments.target!r}")
    if data.b is None:
        among = f", one of {listed(data.feature_names)}" if data.feature_names else ""
        raise sf.InputError(
            f"{path}: there are no labels; give their file with --labels, "
            f"or a table's column with --target{among}"
        )
    if not data.A.shape[1]:
        raise sf.InputError(f"{path}: there are no features")
    require_numbers(path, data, classifies=classifies)
    if data.classes and len(data.classes) != 2:
        raise sf.InputError(
            f"{path}: a classifier needs two classes, but the labels are {listed(data.classes)}"
        )
    return data


def _test_data(arguments: argparse.Namespace, training: "Data") -> "Data":
    test = sf.read_data(
        arguments.test,
        target=training.target,
        features=training.A.shape[1],
        feature_names=training.feature_names,
        first_index=training.first_index,
        **options.limits(arguments),
    )
    if test.b is None:
        raise sf.InputError(
            f"{arguments.test}: there are no labels; use `sigflow predict` with --labels"
        )
    require_numbers(arguments.test, test, classifies=_MODELS[arguments.model].classifies)
    return test


def _problem(arguments: argparse.Namespace, data: "Data", settings: dict[str, float]) -> Any:
    keywords: dict[str, Any] = dict(settings)
    if arguments.model == "lasso":
        keywords["weight"] = keywords.pop("l1")
    if arguments.model != "dual-svm":
        keywords["intercept"] = arguments.intercept
    return getattr(sf.models, arguments.model.replace("-", "_"))(data.A, data.b, **keywords)


def _fitted(arguments: argparse.Namespace, data: Any, result: "sf.Result") -> "Fitted":
    import numpy as np

    from sigflow.io.fitted import Fitted

    if arguments.model == "dual-svm":
        coefficients, intercept = -result.y[1:], -result.y[0]
    elif arguments.intercept:
        coefficients, intercept = result.x[:-1], result.x[-1]
    else:
        coefficients, intercept = result.x, 0.0
    classes = np.unique(data.b) if _MODELS[arguments.model].classifies else None
    if data.classes:
        classes = np.array(data.classes, object)
    layout = data.first_index, data.feature_names, data.target
    return Fitted(coefficients, float(intercept), classes, *layout)
