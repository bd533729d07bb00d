"""A solved game in the user's terms: a policy, and an adversary in demand's units."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from regret._checks import Floats
from regret._results import Result, WideBracketWarning
from regret.analysis import branches
from regret.design.game import Solution, Strategy
from regret.policies import Mixture, OrderStatistic, Policy, WeightedERM
from regret.policies.base import nearest_first
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Adversary(Result):
    """With chance `probabilities[j]`, demand takes the support's two ends with mean `means[j]`."""

    means: Floats
    probabilities: Floats

    def __repr__(self) -> str:
        plays = zip(self.means, self.probabilities, strict=True)
        return f"Adversary({', '.join(f'mean {m:.6g} with chance {p:.4g}' for m, p in plays)})"

    def to_frame(self) -> "pd.DataFrame":
        """One row a future law: `mean`, `probability`."""
        import pandas as pd

        return pd.DataFrame({"mean": self.means, "probability": self.probabilities})


def warn_unfinished(search: str, upper: float, bound: float) -> None:
    """Say that a design, of worst case `upper`, is not known to be as near the best as asked."""
    gap = f"up to {100 * (upper / bound - 1):.2g} %" if bound > 0 else "far"
    warnings.warn(
        f"the search for {search} stopped short of the precision asked for; its policy's "
        f"guarantee holds, but may be {gap} above the best",
        WideBracketWarning,
        stacklevel=3,
    )


def adversary(strategy: Strategy, problem: Newsvendor) -> Adversary:
    points, no_samples = zip(strategy.side, strategy.x, strict=True), np.empty(0)
    means = np.array([branches.adversary(no_samples, *at, *problem.support)[0] for at in points])
    order = np.argsort(means)
    return Adversary(means[order], strategy.chances[order])


def policy(solution: Solution, d: Floats) -> Policy:
    """The solution's mixture as an ordinary policy, for `d` in the user's order."""
    components: dict[Policy, float] = {}
    for choices, shares in solution.mixture:
        k, total = choices.weights.size, int(choices.weights.sum())
        weights = np.zeros(d.size)
        weights[nearest_first(d)[:k]] = choices.weights
        for threshold, share in zip(choices.thresholds.tolist(), shares, strict=True):
            component: Policy
            if share == 0:
                continue
            if total == k or threshold in (0, total + 1):
                component = OrderStatistic(min(threshold, k + 1), nearest=k if k < d.size else None)
            else:
                component = WeightedERM(weights, threshold / total)
            components[component] = components.get(component, 0.0) + share
    if len(components) == 1:
        return next(iter(components))
    return Mixture((share, component) for component, share in components.items())
