"""A fitted linear model, and the JSON document that keeps it."""

from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import AnyMatrix, Array, InputError, as_number, as_vector
from sigflow._output import PathLike
from sigflow.io.documents import Format
from sigflow.io.source import Source

_FIT = Format("sigflow-fit", 1)


class Fitted(NamedTuple):
    """A sample's score is coefficientsᵀa + intercept. Above zero it means the second class."""

    coefficients: Array
    intercept: float
    classes: Array | None
    first_index: int | None

    def predict(self, A: AnyMatrix) -> Array:
        scores: Array = np.asarray(A @ self.coefficients) + self.intercept
        return scores if self.classes is None else self.classes[(scores > 0).astype(np.intp)]

    def quality(self, A: AnyMatrix, b: Array) -> dict[str, float]:
        """The share of labels that are predicted rightly, or for regression the error's size."""
        predictions = self.predict(A)
        if self.classes is not None:
            return {"accuracy": float(np.mean(predictions == b))}
        error, spread = float(np.mean((predictions - b) ** 2)), float(np.var(b))
        return {"rms_error": error**0.5, "r_squared": 1 - error / spread if spread else np.nan}

    def document(self, **facts: Any) -> dict[str, Any]:
        return _FIT.document(**facts, **self._asdict())


def read_fitted(path: PathLike, **limits: int) -> Fitted:
    source = Source(path, **limits)
    saved = _FIT.load(source)
    classes, first_index = saved.get("classes"), saved.get("first_index")
    try:
        if first_index not in (None, 0, 1):
            raise InputError("first_index must be 0, 1 or null")
        return Fitted(
            as_vector("coefficients", saved.get("coefficients")),
            as_number("intercept", saved.get("intercept")),
            None if classes is None else as_vector("classes", classes, 2),
            None if first_index is None else int(first_index),
        )
    except (InputError, OverflowError) as error:
        raise source.blame(error) from None
