"""What a wrong dissimilarity costs (Besbes, Ma and Mouchtaki, Table 5, for any policy)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret._results import Plottable, Progress, round_up, stage
from regret.analysis.criteria.absolute import in_units, rule_peak, warn_wide
from regret.design.tuning import Family, tune
from regret.policies.base import Policy, check_policy, check_setting, checked_rule
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

FACTORS = (0.5, 1.0, 2.0)


@dataclass(frozen=True, eq=False)
class Sensitivity(Plottable):
    """Certified brackets: row i is the truth, `factors[i]` · d; column j believes `factors[j]` · d.

    `policies[j]` is what that belief leads to.
    """

    factors: Floats
    policies: tuple[Policy, ...]
    lower: Floats
    upper: Floats

    drawn_by = "design.sensitivity"

    def __repr__(self) -> str:
        lines = ["true \\ believed" + "".join(f"{f'{factor:g} d':>12}" for factor in self.factors)]
        for factor, row in zip(self.factors, self.upper, strict=True):
            lines.append(f"{f'{factor:g} d':<15}" + "".join(f"{round_up(v, 5):>12}" for v in row))
        return "\n".join(lines)

    def to_frame(self) -> "pd.DataFrame":
        """One row a pair of factors: `true`, `believed`, `policy`, `lower`, `upper`."""
        import pandas as pd

        size = self.factors.size
        return pd.DataFrame(
            {
                "true": np.repeat(self.factors, size),
                "believed": np.tile(self.factors, size),
                "policy": [repr(policy) for policy in self.policies] * size,
                "lower": self.lower.ravel(),
                "upper": self.upper.ravel(),
            }
        )


def sensitivity(
    policy: Policy | Family,
    d: ArrayLike,
    problem: Newsvendor,
    factors: ArrayLike = FACTORS,
    *,
    grid: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """The worst case of a policy chosen for one multiple of `d`, when another is the truth.

    `policy` is a policy, or a family (with its `grid`) that `tune` then fits to each belief.
    """
    d, problem = check_setting(d, problem)
    factors = _checks.non_negative_vector(factors, "factors")
    lower, upper = np.empty((2, factors.size, factors.size))
    chosen, wide = [], []
    tuned = isinstance(policy, str) or (callable(policy) and grid is not None)
    if grid is not None and not tuned:
        raise ValueError("a grid goes with a family to tune, not with one policy")
    for column, believed in enumerate(factors):
        fitted: Any = policy
        if tuned:
            report = stage(progress, column, factors.size)
            fitted = tune(fitted, believed * d, problem, grid=grid, progress=report).policy
        chosen.append(check_policy(fitted))
        rule = checked_rule(fitted, believed * d, problem)
        for row, true in enumerate(factors):
            peak, rtol = rule_peak(rule, true * d, problem.q)
            if peak["upper"] > peak["lower"] * (1 + rtol):
                wide.append((peak["lower"], peak["upper"]))
            lower[row, column], upper[row, column] = peak["lower"], peak["upper"]
        if progress is not None:
            progress(column + 1, factors.size)
    if wide:
        warn_wide(*min(wide, key=lambda bracket: bracket[0] / bracket[1]))
    return Sensitivity(factors, tuple(chosen), *in_units(lower, upper, problem))
