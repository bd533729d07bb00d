"""Contexts and sample weights as checked arrays, and batches of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import gen_batches
from sklearn.utils.validation import validate_data

from regret import _checks
from regret._checks import Floats

MAX_SPARSE_CELLS = 100_000_000  # 0.8 GB once filled in
_BATCH_CELLS = 250_000  # contexts times samples held at once: small enough to stay in cache


def read_contexts(estimator: Any, X: Any, **options: bool) -> Floats:
    return dense(validate_data(estimator, X, accept_sparse="csr", dtype=np.float64, **options))


def dense(X: Any) -> Floats:
    if not sparse.issparse(X):
        return X
    cells = X.shape[0] * X.shape[1]
    _checks.whole(cells, "rows times columns of a sparse X", most=MAX_SPARSE_CELLS)
    return X.toarray()


def read_counts(sample_weight: ArrayLike | None, rows: int) -> Floats | None:
    """How many samples each row stands for: the weights, scaled up if they average under 1."""
    if sample_weight is None:
        return None
    given = np.asarray(sample_weight)
    given = np.full(rows, given) if given.ndim == 0 else given
    weights = _checks.non_negative_vector(given, "the values of sample_weight")
    if weights.size != rows:
        raise ValueError(f"lengths do not match: {weights.size} of sample_weight for {rows} rows")
    if not weights.any():
        raise ValueError("sample_weight is all zero: at least one weight must be positive")
    if weights.min() == weights.max() <= 1:
        return None
    return weights / min(weights[weights > 0].mean(), 1.0)


def batches(contexts: int, samples: int) -> Iterator[slice]:
    """Slices of the contexts, so that memory does not grow with their number."""
    return gen_batches(contexts, max(32, _BATCH_CELLS // samples))
