"""Where the dissimilarities come from.

A sample's dissimilarity bounds the Kolmogorov distance between its law and the future one: the
two CDFs differ nowhere by more. 0 is the same law; 1 or more says nothing.
"""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats

MAX_SAMPLES = 10_000_000


def constant(zeta: float, n: int) -> Floats:
    """Dissimilarities of samples that are all equally relevant.

    Parameters
    ----------
    zeta : float
        How far each sample's CDF can be from the next demand's, as a probability. At 0 the
        samples have the next demand's law.
    n : int
        The number of samples, at most 10 million.

    Returns
    -------
    ndarray of shape (n,)
        `zeta`, n times.

    Examples
    --------
    >>> import regret
    >>> regret.constant(0.1, n=3).tolist()
    [0.1, 0.1, 0.1]
    """
    return np.full(_checks.whole(n, "n", most=MAX_SAMPLES), _checks.non_negative(zeta, "zeta"))


def drift(rate: float, n: int) -> Floats:
    """Dissimilarities of one sample a period, from a law that drifts.

    Parameters
    ----------
    rate : float
        How far the CDF of demand can move in one period, as a probability.
    n : int
        The number of samples, at most 10 million.

    Returns
    -------
    ndarray of shape (n,)
        rate · i for the sample of i periods ago. The newest is first, so `policy.order` must
        get the demands newest first too.

    Examples
    --------
    >>> import regret
    >>> regret.drift(0.01, n=3).tolist()
    [0.01, 0.02, 0.03]
    """
    ages = np.arange(1, _checks.whole(n, "n", most=MAX_SAMPLES) + 1, dtype=np.float64)
    return _checks.non_negative(rate, "drift") * ages


def from_contexts(
    X: ArrayLike,
    x0: ArrayLike,
    lipschitz: float = 1.0,
    *,
    metric: Any = "euclidean",
    floor: float = 0.0,
) -> Floats:
    """Dissimilarities from features: the nearer a sample's context, the more relevant it is.

    Parameters
    ----------
    X : array_like of shape (n, features) or (n,)
        The context of each past sample.
    x0 : array_like of shape (features,)
        The context of the next demand. If it and `X` have labels, they are matched by name.
    lipschitz : float, default 1
        How far the CDF of demand can move for each unit of distance between contexts.
    metric : str, MixedMetric or callable, default "euclidean"
        Any that the estimators take, scaled on `X` as they scale it ("standardized",
        "mahalanobis", a `robust.MixedMetric`, a function of two rows), or a name known to
        SciPy's `cdist`.
    floor : float, default 0
        Added to every dissimilarity, for factors that are not observed.

    Returns
    -------
    ndarray of shape (n,)
        lipschitz · metric(xᵢ, x0) + floor, in the order of the rows of `X`.

    References
    ----------
    Besbes, Ma and Mouchtaki, *From Contextual Data to Newsvendor Decisions*, Remark 1.

    Examples
    --------
    >>> import regret
    >>> temperatures = [18, 25, 21]
    >>> regret.from_contexts(temperatures, 20, lipschitz=0.01).tolist()
    [0.02, 0.05, 0.01]
    """
    lipschitz = _checks.non_negative(lipschitz, "lipschitz")
    floor = _checks.non_negative(floor, "floor")
    past = _contexts(X, "X")
    future = _contexts(_in_column_order(x0, X), "x0").reshape(1, -1)
    if past.ndim not in (1, 2):
        raise ValueError(f"X must have one row a sample; got shape {past.shape}")
    past = past.reshape(len(past), -1)
    if past.shape[1] != future.size:
        raise ValueError(f"X has {past.shape[1]} columns, but x0 has {future.size} values")
    distances = _distances(metric, past, future, getattr(X, "columns", None))
    return lipschitz * _checks.non_negative_vector(distances[:, 0], "the metric's values") + floor


def check(d: ArrayLike) -> Floats:
    """`d` as an array of dissimilarities."""
    values = _checks.non_negative_vector(d, "dissimilarities")
    _checks.whole(values.size, "the number of samples", most=MAX_SAMPLES)
    return values


def _distances(metric: Any, past: Floats, future: Floats, names: Any) -> Floats:
    from scipy.spatial.distance import cdist

    from regret._metrics import NAMES, fit_metric

    if not isinstance(metric, str) or metric in NAMES:
        return fit_metric(metric, past, names)(past, future)
    try:
        return cdist(past, future, metric)
    except ValueError:
        raise ValueError(
            f"unknown metric {metric!r}; choose from {', '.join(NAMES)}, a name known to SciPy's "
            "cdist, a robust.MixedMetric, or a function of two rows"
        ) from None


def _contexts(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(
            cast(Any, values).toarray() if hasattr(values, "toarray") else values, dtype=float
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers ({error})") from None
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or an infinite value")
    return array


def _in_column_order(x0: Any, X: Any) -> Any:
    """Match a labelled context to a DataFrame's columns by name, not by position."""
    if hasattr(X, "columns") and hasattr(x0, "keys") and set(x0.keys()) == set(X.columns):
        return [x0[column] for column in X.columns]
    return x0
