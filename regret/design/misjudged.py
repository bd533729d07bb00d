"""What a wrong dissimilarity costs (Besbes, Ma and Mouchtaki, Table 5, for any policy)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret._results import Plottable, Progress, round_up, stage
from regret.analysis.branches import BRACKET
from regret.analysis.criteria.choice import choose
from regret.design.tuning import Family, tune
from regret.policies.base import Policy, check_policy, check_setting, checked_rule
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

FACTORS = (0.5, 1.0, 2.0)


@dataclass(frozen=True, eq=False)
class Sensitivity(Plottable):
    """Certified brackets: row i is the truth, `factors[i]` · d; column j believes `factors[j]` · d.

    Attributes
    ----------
    factors : ndarray
    policies : tuple of Policy
        What each belief leads to.
    lower, upper : ndarray
        The brackets, in the units of a `LearningCurve` under the same criterion.
    relative, slack, confidence, service
        The criterion. One slack, in the costs' currency, serves the whole table.
    """

    factors: Floats
    policies: tuple[Policy, ...]
    lower: Floats
    upper: Floats
    relative: bool = False
    slack: float | None = None
    confidence: float | None = None
    service: bool = False

    drawn_by = "design.sensitivity"

    def __repr__(self) -> str:
        lines = ["true \\ believed" + "".join(f"{f'{factor:g} d':>12}" for factor in self.factors)]
        for factor, row in zip(self.factors, self.upper, strict=True):
            lines.append(f"{f'{factor:g} d':<15}" + "".join(f"{round_up(v, 5):>12}" for v in row))
        if self.slack is not None:
            lines.append(f"shares of the oracle's cost, at slack={round_up(self.slack, 3)}")
        return "\n".join(lines)

    def to_frame(self) -> "pd.DataFrame":
        """The table in long form.

        Returns
        -------
        pandas.DataFrame
            One row a pair of factors: `true`, `believed`, `policy`, `lower`, `upper`.

        Examples
        --------
        >>> import regret
        >>> table = regret.sensitivity(regret.policies.ERM(), [0.1], regret.Newsvendor(q=0.9))
        >>> table.to_frame().shape
        (9, 5)
        """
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
    relative: bool = False,
    slack: float | None = None,
    confidence: float | str | None = None,
    service: bool = False,
    randomized: bool = False,
    progress: Progress | None = None,
) -> Sensitivity:
    """The worst case of a policy chosen for one multiple of `d`, when another is the truth.

    This is Table 5 of Besbes, Ma and Mouchtaki, for any policy and criterion.

    Parameters
    ----------
    policy : Policy, str or callable
        A policy, or a family that `tune` then fits to each belief.
    d : array_like
        Each sample's Kolmogorov distance from the future law, as estimated.
    problem : Newsvendor
    factors : array_like
        The multiples of `d` that may be believed, and may be true.
    grid : array_like, optional
        A family's parameters to try.
    relative, slack, confidence, service, randomized
        The criterion, as in `learning_curve`.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    Sensitivity

    Examples
    --------
    >>> import regret
    >>> table = regret.sensitivity("nearest", regret.drift(0.001, 100), regret.Newsvendor(q=0.9))
    >>> table.policies[1], round(float(table.upper[1, 1]), 5)
    (NearestNeighbors(k=37), 0.01342)
    """
    d, problem = check_setting(d, problem)
    factors = _checks.non_negative_vector(factors, "factors")
    asked: dict[str, Any] = {"relative": relative, "confidence": confidence, "service": service}
    criterion = choose(problem, **asked, slack=slack, randomized=randomized).shared(d, problem.q)
    slack = criterion.slack_in_units(problem)
    tuned = isinstance(policy, str) or (callable(policy) and grid is not None)
    if grid is not None and not tuned:
        raise ValueError("a grid goes with a family to tune, not with one policy")

    found = np.zeros((factors.size, factors.size), BRACKET)
    chosen = []
    for column, believed in enumerate(factors):
        fitted: Any = policy
        if tuned:
            report = stage(progress, column, factors.size)
            best = tune(
                fitted, believed * d, problem, grid=grid, slack=slack, progress=report, **asked
            )
            fitted = best.policy
        fitted = check_policy(fitted).at_slack(slack)
        chosen.append(fitted)
        rule = checked_rule(fitted, believed * d, problem)
        for row, true in enumerate(factors):
            found[row, column] = criterion.of_rule(rule, true * d, problem.q)
        if progress is not None:
            progress(column + 1, factors.size)
    criterion.warn_if_wide(found, problem.q)
    return Sensitivity(
        factors,
        tuple(chosen),
        *criterion.in_units(found["lower"].copy(), found["upper"].copy(), problem),
        relative=criterion.relative,
        slack=slack,
        confidence=criterion.confidence,
        service=criterion.service,
    )
