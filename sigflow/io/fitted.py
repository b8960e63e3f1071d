"""A fitted linear model, and the JSON document that keeps it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigflow._inputs import AnyMatrix, Array, InputError, as_number, as_vector
from sigflow._output import PathLike
from sigflow.io.data import Data, read_data
from sigflow.io.documents import Format
from sigflow.io.source import Source

_FIT = Format("sigflow-fit", 2)


class Fitted(NamedTuple):
    """A sample's score is coefficientsᵀa + intercept. Above zero it means the second class."""

    coefficients: Array
    intercept: float
    classes: NDArray[Any] | None  # two numbers, or two words
    first_index: int | None
    feature_names: tuple[str, ...] | None = None
    target: str | int | None = None

    def read(
        self, path: PathLike, labels: PathLike | None, target: str | None, **limits: int
    ) -> Data:
        """New samples, with their columns as they were in training."""
        return read_data(
            path,
            labels,
            target=self.target if target is None else target,
            features=len(self.coefficients),
            feature_names=self.feature_names,
            first_index=self.first_index,
            **limits,
        )

    def predict(self, A: AnyMatrix) -> NDArray[Any]:
        scores: Array = np.asarray(A @ self.coefficients) + self.intercept
        return scores if self.classes is None else self.classes[(scores > 0).astype(np.intp)]

    def quality(self, data: Data) -> dict[str, float]:
        """The share of labels that are predicted rightly, or for regression the error's size."""
        if data.b is None:
            return {}
        predictions = self.predict(data.A)
        b = np.array(data.classes, object)[data.b.astype(np.intp)] if data.classes else data.b
        if self.classes is not None:
            return {"accuracy": float(np.mean(predictions == b))}
        error, spread = float(np.mean((predictions - b) ** 2)), float(np.var(b))
        return {"rms_error": error**0.5, "r_squared": 1 - error / spread if spread else np.nan}

    def document(self, **facts: Any) -> dict[str, Any]:
        """In version 1, which the first release reads too, unless it holds names."""
        fields = self._asdict()
        if self.feature_names or self.target or _are_words(self.classes):
            return _FIT.document(**facts, **fields)
        del fields["feature_names"], fields["target"]
        return _FIT._replace(version=1).document(**facts, **fields)


def _are_words(values: Any) -> bool:
    return isinstance(values, list | np.ndarray) and all(type(each) is str for each in values)


def read_fitted(path: PathLike, **limits: int) -> Fitted:
    source = Source(path, **limits)
    saved = _FIT.load(source)
    classes: Any = saved.get("classes")
    first_index, names, target = map(saved.get, ("first_index", "feature_names", "target"))
    try:
        if first_index not in (None, 0, 1):
            raise InputError("first_index must be 0, 1 or null")
        coefficients = as_vector("coefficients", saved.get("coefficients"))
        if names is not None and not (_are_words(names) and len(names) == len(coefficients)):
            raise InputError("feature_names must be a name for each coefficient, or null")
        if not isinstance(target, str | int | None):
            raise InputError("target must be a name, a number or null")
        if _are_words(classes) and len(classes) == 2:
            classes = np.array(classes, object)
        elif classes is not None:
            classes = as_vector("classes", classes, 2)
        return Fitted(
            coefficients,
            as_number("intercept", saved.get("intercept")),
            classes,
            None if first_index is None else int(first_index),
            None if names is None else tuple(names),
            target,
        )
    except (InputError, OverflowError) as error:
        raise source.blame(error) from None
