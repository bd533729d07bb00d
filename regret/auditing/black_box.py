"""An estimator as a function from past demands to one order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils import gen_batches

from regret._checks import Floats
from regret._results import Progress
from regret.auditing.theory import keeps_products_apart
from regret.problem import Newsvendor

# One row an outcome and one column a sample; each entry is an index into some demand levels.
Outcomes = NDArray[np.int8]

_AT_ONCE = 256


class BlackBox:
    """Refits the estimator on each outcome. Demands and orders are shares of the support.

    `repeatable` says that the same demands gave the same order twice over, on a few trials.
    Only then are orders remembered, and expectations taken by enumeration.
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
        self._estimator = clone(estimator)
        for name, value in self._estimator.get_params().items():
            if name.rpartition("__")[2] == "random_state" and value is None:
                self._estimator.set_params(**{name: int(random.integers(2**31))})
        self._X, self._x0, self._problem = X, x0, problem
        self._progress, self._planned, self._fits = progress, planned, 0
        self._together = keeps_products_apart(estimator)
        self._known: dict[bytes, float] = {}
        trials = random.random((8, np.shape(X)[0])) < np.linspace(0.05, 0.95, 8)[:, None]
        self.repeatable = np.allclose(self._fit(trials), self._fit(trials), rtol=0, atol=1e-12)

    def orders(self, points: Floats, outcomes: Outcomes) -> Floats:
        if not self.repeatable:
            return self._fit(points[outcomes])
        keys = [points.tobytes() + outcome.tobytes() for outcome in outcomes]
        fresh = {key: row for row, key in enumerate(keys) if key not in self._known}
        self._known.update(zip(fresh, self._fit(points[outcomes[[*fresh.values()]]]), strict=True))
        return np.array([self._known[key] for key in keys])

    def _fit(self, shares: Any) -> Floats:
        low, high = self._problem.support
        orders = np.empty(len(shares))
        for batch in (
            gen_batches(len(shares), _AT_ONCE if self._together else 1) if len(shares) else ()
        ):
            demands = low * (1 - shares[batch]) + high * shares[batch]
            model = clone(self._estimator)
            model.fit(self._X, demands.T if self._together else demands[0])
            found = np.ravel(model.predict(self._x0))
            if found.size != len(demands) or not np.isfinite(found).all():
                raise RuntimeError(
                    f"{type(model).__name__} predicted {found!r:.60}, not one finite order, "
                    f"after the demands {demands[0].tolist()!r:.80}"
                )
            orders[batch] = found
            self._fits += len(demands)
            if self._progress:
                self._progress(min(self._fits, self._planned - 1), self._planned)
        return (orders - low) / self._problem.width
