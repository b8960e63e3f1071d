"""Generated data with the shape of a text corpus."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_count
from sigflow._jit import Integers, Vector

__all__ = ["sparse_samples"]

_COMMONEST = 0.45  # the share of the samples that have the commonest feature, as in rcv1
_INFORMATIVE = 0.05  # the share of the features on which the labels depend
_NOISE = 0.3  # relative to the spread of the noiseless scores


def sparse_samples(
    samples: int = 20_242, features: int = 47_236, nonzeros: int = 1_500_000, seed: int = 0
) -> "tuple[scipy.sparse.csr_array[np.float64], Vector]":
    """A generated matrix with about this many nonzeros, and labels of ±1. The shape is rcv1's.

    As with words in documents, the columns' counts follow Zipf's law, the entries are positive and
    larger in rare columns, and each row has length 1. The labels come from a sparse linear rule,
    with noise.

    >>> A, labels = sparse_samples(samples=200, features=500, nonzeros=4000)
    >>> A.shape, sorted(set(labels.tolist()))
    ((200, 500), [-1.0, 1.0])
    """
    samples = as_count("samples", samples, at_least=1)
    features = as_count("features", features, at_least=1)
    if as_count("nonzeros", nonzeros, at_least=1) > samples * features:
        raise InputError(f"nonzeros must be at most {samples * features}, not {nonzeros}")
    random = np.random.default_rng(as_count("seed", seed))
    counts = random.permutation(_zipf_counts(samples, features, nonzeros))
    rows = np.concatenate([random.choice(samples, count, replace=False) for count in counts])
    rarity = np.log1p(samples / np.maximum(counts, 1))
    values = np.repeat(rarity, counts) * (1 + np.log(random.geometric(0.6, len(rows))))
    values /= np.sqrt(np.bincount(rows, values**2, samples))[rows]
    index_type: Any = np.int32 if len(rows) < 2**31 else np.int64
    layout: Any = (
        values,
        rows.astype(index_type),
        np.append(0, np.cumsum(counts)).astype(index_type),
    )
    A = scipy.sparse.csc_array(layout, shape=(samples, features)).tocsr()

    chances = np.sqrt(counts) * (_INFORMATIVE * features / np.sqrt(counts).sum())
    scores = A @ (random.standard_normal(features) * (random.random(features) < chances))
    scores += _NOISE * (scores.std() or 1.0) * random.standard_normal(samples)
    return A, np.where(scores > np.median(scores), 1.0, -1.0)


def _zipf_counts(samples: int, features: int, nonzeros: int) -> Integers:
    """Counts proportional to 1/(rank + shift)^1.3, with the shift that gives the right total."""
    top = min(samples, max(_COMMONEST * samples, 2 * nonzeros / features))
    low, high = 1e-3, 1e12
    for _ in range(60):
        shift = np.sqrt(low * high)
        counts = top * (shift / (shift + np.arange(features))) ** 1.3
        low, high = (shift, high) if counts.sum() < nonzeros else (low, shift)
    return np.array(np.diff(np.rint(np.cumsum(counts)), prepend=0).clip(0, samples), np.int64)
