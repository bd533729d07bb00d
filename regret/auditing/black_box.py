"""An estimator as a function from past demands to one order."""

import hashlib
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, clone

from regret._checks import Floats
from regret._results import Progress, SlowWarning, time_span
from regret._workers import parallel_map
from regret.analysis.branches import row_blocks
from regret.auditing.theory import keeps_products_apart
from regret.problem import Newsvendor

# One row an outcome and one column a sample; each entry is an index into some demand levels.
Outcomes = NDArray[np.int8]

PATIENCE = 60  # seconds of fitting that need no warning
_AT_ONCE = 256
_TASK_SECONDS = 0.1  # long enough to be worth sending to a worker


class OrderFunction(BaseEstimator):
    """A function of the demands, as an estimator that ignores the contexts."""

    def __init__(self, function: Callable[[Floats], float]) -> None:
        self.function = function

    def __sklearn_clone__(self) -> "OrderFunction":
        return OrderFunction(self.function)

    def fit(self, X: Any, y: Floats) -> "OrderFunction":
        self.order_ = self.function(y)
        return self

    def predict(self, X: Any) -> Any:
        return self.order_


class BlackBox:
    """Refits the estimator on each outcome. Demands and orders are shares of the support.

    `repeatable` says that the same demands gave the same order twice over, on a few trials.
    Only then are orders remembered, and expectations taken by enumeration, and fits sent to
    workers, whose copies of a random generator would all make the same draws.
    """

    def __init__(
        self,
        estimator: Any,
        X: Any,
        x0: Any,
        problem: Newsvendor,
        random: np.random.Generator,
        progress: Progress | None,
        planned: int,
    ) -> None:
        self._together = keeps_products_apart(estimator)
        estimator = clone(estimator)
        for name, value in estimator.get_params().items():
            if name.rpartition("__")[2] == "random_state" and value is None:
                estimator.set_params(**{name: int(random.integers(2**31))})
        self._refit = partial(_refit, estimator, X, x0, problem, self._together)
        self._progress = progress
        self._planned = planned
        self._fits = 0
        self._known: dict[int, float] = {}
        self._at_once = _AT_ONCE if self._together else 1
        self.repeatable = False
        self._try_out(np.shape(X)[0], random)

    def _try_out(self, samples: int, random: np.random.Generator) -> None:
        """Time a few fits, see whether they repeat, and size the tasks to their pace."""
        trials = (random.random((8, samples)) < np.linspace(0.05, 0.95, 8)[:, None]).astype(float)
        first = [self._fit(trials[:1])]  # not timed: it may import or compile
        start = time.perf_counter()
        first.append(self._fit(trials[1:4]))
        seconds = (time.perf_counter() - start) / 3
        # Few samples have few outcomes, on the two, three and five points that are searched.
        few = 2**samples + 16 * 3**samples + 5**samples if samples < 20 else self._planned
        _warn_if_slow(seconds, min(self._planned, few), effective_n_jobs(None))
        first.append(self._fit(trials[4:]))
        self.repeatable = np.allclose(np.concatenate(first), self._fit(trials), rtol=0, atol=1e-12)
        tasks = 10 * _TASK_SECONDS if self._together else _TASK_SECONDS
        self._at_once = int(np.clip(tasks / max(seconds, 1e-6), 1, _AT_ONCE))

    def orders(self, points: Floats, outcomes: Outcomes) -> Floats:
        blocks = row_blocks(*outcomes.shape)
        return np.concatenate([[], *(self._orders(points, outcomes[rows]) for rows in blocks)])

    def _orders(self, points: Floats, outcomes: Outcomes) -> Floats:
        if not self.repeatable:
            return self._fit(points[outcomes])
        keys = [_digest(points.tobytes() + outcome.tobytes()) for outcome in outcomes]
        fresh = {key: row for row, key in enumerate(keys) if key not in self._known}
        found = self._fit(points[outcomes[[*fresh.values()]]])
        self._known.update(zip(fresh, found.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def _fit(self, shares: Floats) -> Floats:
        tasks = [shares[i : i + self._at_once] for i in range(0, len(shares), self._at_once)]
        before = self._fits
        self._fits = self._fits + len(shares)

        def report(done: int, _: int = 0) -> None:
            if self._progress:
                fits = min(before + done * self._at_once, self._fits, self._planned - 1)
                self._progress(fits, self._planned)

        if self.repeatable and len(tasks) > 1:
            return np.concatenate(parallel_map(self._refit, tasks, report))
        orders = []
        for task in tasks:
            orders.append(self._refit(task))
            report(len(orders))
        return np.concatenate([[], *orders])


def _digest(data: bytes) -> int:
    """Small to keep, and long enough that no two outcomes share one."""
    return int.from_bytes(hashlib.blake2b(data, digest_size=15).digest())


def _refit(
    estimator: Any, X: Any, x0: Any, problem: Newsvendor, together: bool, shares: Floats
) -> Floats:
    """The order after each row of `shares`, as a share of the support."""
    low, high = problem.support
    orders = []
    for rows in [shares] if together else shares[:, None]:
        demands = low * (1 - rows) + high * rows
        model = clone(estimator)
        model.fit(X, demands.T if together else demands[0].copy())
        found = np.ravel(model.predict(x0))
        if (
            found.size != len(rows)
            or found.dtype.kind not in "biuf"
            or not np.isfinite(found).all()
        ):
            name = "the function" if isinstance(model, OrderFunction) else type(model).__name__
            raise RuntimeError(
                f"{name} predicted {found.tolist()!r:.60}, not one finite order, "
                f"after the demands {demands[0].tolist()!r:.80}"
            )
        orders.append(found)
    return (np.concatenate(orders, dtype=float) - low) / problem.width


def _warn_if_slow(seconds: float, fits: int, workers: int) -> None:
    total = seconds * fits / workers
    if total > PATIENCE:
        warnings.warn(
            f"this audit will take about {time_span(total)}: up to {fits:,} fits of "
            f"{seconds:.2g} s each, {workers} at a time; lower draws, or raise jobs",
            SlowWarning,
            stacklevel=4,
        )
