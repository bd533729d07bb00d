"""Regressions that all products share, brought up to date after every period."""

from typing import Any

import numpy as np

from regret._checks import Floats

_OWN_PENALTY, _SHARED_PENALTY = 60.0, 6.0
_USUAL_PERIODS = 50


class Ridge:
    """Ridge regression on running sums, which forget by the factor `keep` a period."""

    def __init__(self, penalty: float, keep: float = 1.0) -> None:
        self.penalty, self.keep = penalty, keep
        self.gram: Floats | float = 0.0
        self.moments: Floats | float = 0.0
        self.coefficients: Floats | None = None

    def predict(self, X: Any) -> Floats:
        return np.zeros(len(X)) if self.coefficients is None else X @ self.coefficients

    def learn(self, X: Any, y: Floats, weights: Floats) -> None:
        X = X.astype(np.float64)
        weighted = X.T * weights
        self.gram = self.keep * self.gram + weighted @ X
        self.moments = self.keep * self.moments + weighted @ y
        ridge = self.penalty * np.eye(X.shape[1])
        self.coefficients = np.linalg.solve(self.gram + ridge, self.moments)


class Lifts:
    """By what factor the known columns, such as a promotion, change each product's demand.

    A column counts by how far it is from its usual value, as a share of the furthest it has been.
    Its effect is one for all products, plus a smaller one of each product's own.
    """

    def __init__(self, columns: list[Floats], keep: float) -> None:
        self.columns, self.keep = columns, keep
        shape = (columns[0].shape[1], len(columns))
        self.usual, self.seen, self.furthest, self.sums, self.squares = np.zeros((5, *shape))
        self.shared = Ridge(_SHARED_PENALTY, keep)

    def factors(self, row: int) -> Floats:
        X = self._features(row)[0]
        own = (X * self.sums / (self.squares + _OWN_PENALTY)).sum(axis=1)
        return np.maximum(1 + self.shared.predict(X) + own, 0.02)

    def learn(self, row: int, demand: Floats, unlifted: Floats, spread: Floats) -> None:
        X, away = self._features(row)
        known = ~np.isnan(demand + spread)
        size = np.where(known, np.minimum(unlifted / spread, 50), 0.0)
        error = np.where(known, ((demand - unlifted) / spread).clip(-50, 50), 0.0)
        X *= size[:, None]
        self.shared.learn(X, error, known * 1.0)
        self.sums = self.keep * self.sums + X * (error - self.shared.predict(X))[:, None]
        self.squares = self.keep * self.squares + X * X
        self.furthest = np.where(self.seen > 0, np.fmax(self.furthest, np.abs(away)), 0.0)
        self.seen += ~np.isnan(away)
        self.usual += np.nan_to_num(away) / self.seen.clip(1, _USUAL_PERIODS)

    def _features(self, row: int) -> tuple[Floats, Floats]:
        away = np.column_stack([column[row] for column in self.columns]) - self.usual
        moved = (self.seen > 0) & (np.abs(away) > 1e-9 * np.abs(self.usual))
        reach = np.maximum(self.furthest, np.abs(away))
        return np.divide(away, reach, out=np.zeros_like(away), where=moved), away
