"""Regressions that all products share, brought up to date after every period."""

from collections.abc import Mapping

import numpy as np

from regret._checks import Floats
from regret.planning.forecasting.smoothers import Singles

Features = dict[str, Floats | Singles | float]  # by name: a value a product, or one for all

_OWN_PENALTY = 60.0
_SHARED_PENALTY = 6.0
_USUAL_PERIODS = 50  # over which a column's usual value is averaged
_LARGEST_ERROR = 50.0  # scales
_LEAST_LIFT = 0.02


class Ridge:
    """Ridge regression on running sums, which shrink by the factor `keep` a period.

    The coefficients are drawn towards those in `priors`, or else towards 0.
    """

    def __init__(self, penalty: float, keep: float, priors: Mapping[str, float]) -> None:
        self.penalty = penalty
        self.keep = keep
        self.priors = priors
        self.coefficients = np.empty(0)

    def tabulate(self, features: Features, products: int) -> Singles:
        """A row a feature and a column a product. The names must be the same each time."""
        if not self.coefficients.size:
            self.prior = np.array([self.priors.get(name, 0.0) for name in features])
            self.coefficients = self.prior
            self.gram = np.zeros((len(features), len(features)))
            self.moments = np.zeros(len(features))
        table = np.empty((len(features), products), np.float32)
        for row, feature in enumerate(features.values()):
            table[row] = feature
        return table

    def predict(self, table: Singles) -> Floats:
        return self.coefficients @ table

    def learn(self, table: Singles, targets: Floats, weights: Floats) -> None:
        features = table.astype(float)
        weighted = features * weights
        self.gram = self.keep * self.gram + weighted @ features.T
        self.moments = self.keep * self.moments + weighted @ targets
        self.coefficients = np.linalg.solve(
            self.gram + self.penalty * np.eye(len(table)), self.moments + self.penalty * self.prior
        )


class Lifts:
    """By what factor the known columns, such as a promotion, change each product's demand.

    A column counts by how far it is from its usual value, as a share of the furthest it has been.
    Its effect is one for all products, plus a smaller one of each product's own.
    """

    def __init__(self, columns: list[Floats], keep: float) -> None:
        self.columns = columns
        self.keep = keep
        shape = (len(columns), columns[0].shape[1])
        self.usual = np.zeros(shape)
        self.seen = np.zeros(shape)
        self.furthest = np.zeros(shape)
        self.own_moments = np.zeros(shape)
        self.own_squares = np.zeros(shape)
        self.shared = Ridge(_SHARED_PENALTY, keep, {})

    def factors(self, row: int) -> Floats:
        table = self._table(row)
        own = (table * self.own_moments / (self.own_squares + _OWN_PENALTY)).sum(axis=0)
        return np.maximum(1 + self.shared.predict(table) + own, _LEAST_LIFT)

    def learn(self, row: int, demand: Floats, unlifted: Floats, scale: Floats) -> None:
        """`unlifted` is the forecast without the columns. NaN in `demand` or `scale` is skipped."""
        known = ~np.isnan(demand + scale)
        sizes = np.where(known, np.minimum(unlifted / scale, _LARGEST_ERROR), 0.0)
        errors = np.where(known, (demand - unlifted) / scale, 0.0)
        errors = errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR)
        table = self._table(row) * sizes.astype(np.float32)
        self.shared.learn(table, errors, known * 1.0)
        unexplained = errors - self.shared.predict(table)
        self.own_moments = self.keep * self.own_moments + table * unexplained
        self.own_squares = self.keep * self.own_squares + table * table

        away = self._away(row)
        self.furthest = np.where(self.seen > 0, np.fmax(self.furthest, np.abs(away)), 0.0)
        self.seen += ~np.isnan(away)
        self.usual += np.nan_to_num(away) / self.seen.clip(1, _USUAL_PERIODS)

    def _away(self, row: int) -> Floats:
        return np.array([column[row] for column in self.columns]) - self.usual

    def _table(self, row: int) -> Singles:
        away = self._away(row)
        moved = (self.seen > 0) & (np.abs(away) > 1e-9 * np.abs(self.usual))
        furthest = np.maximum(self.furthest, np.abs(away))
        shares = np.divide(away, furthest, out=np.zeros_like(away), where=moved)
        features: Features = {f"column {j}": share for j, share in enumerate(shares)}
        return self.shared.tabulate(features, away.shape[1])
