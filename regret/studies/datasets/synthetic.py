"""The robust papers' synthetic data. Each generator gives (X, Y), one row a sample."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from regret import _checks
from regret._checks import Floats

MAX_VALUES = 200_000_000
WEEKLY_NOISE = 4.0  # standard deviation of the weekly demand, given its context

_MARKET_COVARIANCE = np.array([[12.76, 8.65, 0.13], [8.65, 12.65, 0.36], [0.13, 0.36, 1.07]])
_MEAN_LOADINGS = 2.5 * np.tile(0.1 + 0.7 * np.eye(3), (4, 1))
_NOISE_LOADINGS = 7.5 * np.array(
    [
        [0, -1, -1, 0, -1, -1, 0, 1, 1, 0, 1, 1],
        [-1, 0, -1, -1, 0, 1, 1, 0, -1, 1, 0, 1],
        [-1, -1, 0, 1, 1, 0, -1, -1, 0, 1, 1, 0],
    ]
)


def make_single_index(n: int, dimension: int = 5000, seed: Any = 0) -> tuple[Floats, Floats]:
    """Gao, Yang and Zhang, section 5.1: demand sin 2t + 2 exp(−16t²) + exp(t) ε, with t = x·β.

    Features i and j have correlation 0.995^|i − j|. β is (200, −200, 199, …, −1, 0, …, 0) scaled
    to length 25, so at least 400 features are needed. Demand can be negative.

    Parameters
    ----------
    n : int
        The number of samples.
    dimension : int, default 5000
        The number of features.
    seed : int or Generator, default 0
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    X : ndarray of shape (n, dimension)
        The contexts.
    y : ndarray of shape (n,)
        The demands.

    Examples
    --------
    >>> from regret.studies import datasets
    >>> X, y = datasets.make_single_index(10, dimension=400)
    >>> X.shape, y.shape
    ((10, 400), (10,))
    """
    dimension = _checks.whole(dimension, "dimension", least=400)
    n = _count(n, dimension)
    random = np.random.default_rng(seed)
    correlation = 199 / 200
    shocks = random.standard_normal((n, dimension))
    shocks[:, 1:] *= np.sqrt(1 - correlation**2)
    X = signal.lfilter([1], [1, -correlation], shocks, axis=1)
    beta = np.outer(np.arange(200, 0, -1), [1, -1]).ravel()
    t = X[:, :400] @ (25 * beta / np.linalg.norm(beta))
    return X, np.sin(2 * t) + 2 * np.exp(-16 * t**2) + np.exp(t) * random.standard_normal(n)


def make_weekly_demand(
    n: int, spurious: int = 0, at: ArrayLike | None = None, seed: Any = 0
) -> tuple[Floats, Floats]:
    """Bertsimas and Van Parys, section 5.1, and Wang, Chen and Wang: a normal demand.

    The columns are the temperature, N(20, variance 4); the day, Monday 1 to Sunday 7; and
    `spurious` standard normal ones that tell nothing.

    Parameters
    ----------
    n : int
        The number of samples.
    spurious : int, default 0
        The number of columns that tell nothing.
    at : array_like, optional
        A context for every sample, so that the outcomes follow the conditional law.
    seed : int or Generator, default 0
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    X : ndarray of shape (n, 2 + spurious)
        The contexts.
    y : ndarray of shape (n,)
        The demands, about 100 on weekdays and 120 at weekends.

    Examples
    --------
    >>> from regret.studies import datasets
    >>> X, y = datasets.make_weekly_demand(1000, at=[20, 6])  # 20 degrees on a Saturday
    >>> round(y.mean())
    120
    """
    spurious = _checks.whole(spurious, "spurious", least=0)
    n = _count(n, 2 + spurious)
    random = np.random.default_rng(seed)
    noise = random.normal(0, WEEKLY_NOISE, n)
    columns = [
        random.normal(20, 2, n),
        random.integers(1, 8, n),
        *random.normal(size=(spurious, n)),
    ]
    X = _contexts(np.column_stack(columns), at)
    return X, weekly_mean(X) + noise


def weekly_mean(X: ArrayLike) -> Floats:
    """The mean of `make_weekly_demand` at each context."""
    contexts = np.asarray(X, dtype=float)
    return 100 + (contexts[..., 0] - 20) + 20 * (contexts[..., 1] >= 6)


def make_market_demand(n: int, at: ArrayLike | None = None, seed: Any = 0) -> tuple[Floats, Floats]:
    """Bertsimas, McCord and Sturt, sections 6.1 and 6.2: 3 covariates and 12 demands.

    They take the model from Bertsimas and Kallus (2020) and do not print it; these are the
    constants of public reimplementations. Demand is max(0, A(x + δ/4) + (Bx) ε), about 10 on
    average, with δ and ε standard normal.

    Parameters
    ----------
    n : int
        The number of samples.
    at : array_like, optional
        A context for every sample, so that the outcomes follow the conditional law.
    seed : int or Generator, default 0
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    X : ndarray of shape (n, 3)
        The contexts.
    Y : ndarray of shape (n, 12)
        The demands.

    Examples
    --------
    >>> from regret.studies import datasets
    >>> X, Y = datasets.make_market_demand(30)
    >>> X.shape, Y.shape
    ((30, 3), (30, 12))
    """
    n = _count(n, 36)
    random = np.random.default_rng(seed)
    X = _contexts(random.standard_normal((n, 3)) @ np.linalg.cholesky(_MARKET_COVARIANCE).T, at)
    blurred = X[:, None, :] + random.standard_normal((n, 12, 3)) / 4
    noise = (X @ _NOISE_LOADINGS) * random.standard_normal((n, 12))
    return X, np.maximum(0, (blurred * _MEAN_LOADINGS).sum(axis=2) + noise)


def make_asset_returns(n: int, at: ArrayLike | None = None, seed: Any = 0) -> tuple[Floats, Floats]:
    """3 standard normal covariates, and the returns of 6 assets in percent.

    Our stand-in for the law of Bertsimas, McCord and Sturt's section 6.3, which they do not
    print. Asset j = 0, …, 5 returns 1 + 0.2j + 2x[j mod 3], the last term negated from j = 3 on,
    plus normal noise: deviation 1 shared by all, and 2 + 0.4j of its own.

    Parameters
    ----------
    n : int
        The number of samples.
    at : array_like, optional
        A context for every sample, so that the outcomes follow the conditional law.
    seed : int or Generator, default 0
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    X : ndarray of shape (n, 3)
        The contexts.
    Y : ndarray of shape (n, 6)
        The returns, in percent.

    Examples
    --------
    >>> from regret.studies import datasets
    >>> X, Y = datasets.make_asset_returns(30)
    >>> X.shape, Y.shape
    ((30, 3), (30, 6))
    """
    n = _count(n, 6)
    random = np.random.default_rng(seed)
    X = _contexts(random.standard_normal((n, 3)), at)
    asset = np.arange(6)
    noise = random.standard_normal((n, 1)) + (2 + 0.4 * asset) * random.standard_normal((n, 6))
    return X, 1 + 0.2 * asset + 2 * np.hstack([X, -X]) + noise


def _count(n: int, width: int) -> int:
    return _checks.whole(n, "n", most=MAX_VALUES // width)


def _contexts(drawn: Floats, at: ArrayLike | None) -> Floats:
    if at is None:
        return drawn
    context = _checks.vector(np.ravel(at), "the values of at")
    if context.size != drawn.shape[1]:
        raise ValueError(f"at has {context.size} values, but a context has {drawn.shape[1]}")
    return np.tile(context, (len(drawn), 1))
