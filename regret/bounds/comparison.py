"""Concentration bounds beside the exact worst case, and the samples that each asks for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from regret._checks import Floats, Ints
from regret._results import Plottable, Progress, round_up, stage
from regret.analysis.criteria.base import Criterion, at_confidence
from regret.analysis.criteria.choice import choose
from regret.analysis.criteria.relative import slack_outweighs
from regret.analysis.worst import check_distance
from regret.bounds import concentration, published
from regret.bounds.concentration import CHERNOFF, HOEFFDING, Inequality
from regret.design.curve import LearningCurve, learning_curve, spaced_sizes
from regret.design.effective_size import smallest_meeting
from regret.design.sample_size import sample_complexity
from regret.policies import ERM, Policy
from regret.policies.base import check_policy, check_setting, checked_rule
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

TARGETS = ("100%", "50%", "25%")
EVERY_SIZE_TO = 1000
LABELS = {
    "chernoff": "Chernoff",
    "hoeffding": "Hoeffding",
    "dkw": "Dvoretzky-Kiefer-Wolfowitz",
    "levi_perakis_uichanco": "Levi-Perakis-Uichanco",
    "levi_roundy_shmoys": "Levi-Roundy-Shmoys",
    "mohri_medina_printed": "Mohri-Muñoz Medina, as printed",
    "mohri_medina_valid": "Mohri-Muñoz Medina, valid",
}

_MOST_SAMPLES = 10**15
_SPACED_POINTS = 200

Bound = Callable[[int], float]  # on the unit problem, with the first n samples


@dataclass(frozen=True, eq=False)
class Comparison(Plottable):
    """Concentration bounds beside the certified worst case, and the samples that each asks for.

    Attributes
    ----------
    n, lower, upper : ndarray
        The sample sizes, which skip some past 1,000, and the certified bracket at each. It is on
        what `measure` names: in the costs' currency, or a share of the oracle's cost.
    bounds : dict of ndarray
        Each upper bound at those sizes, by name. It is infinite where it says nothing.
    floor : float
        No policy gets below this. It is 0 unless the criterion is expected regret in money.
    targets : list of float
    samples : dict of list
        For "exact" and for each bound, the first size that meets each target. None means never if
        `unlimited`, and otherwise at none of the sizes `n`.
    factors : dict of list
        For each bound, how many times the exact size it asks for.
    unlimited : bool
        Whether all sizes were searched, as they are for ERM at equal dissimilarities.
    slack : float or None
        For an expected share, the regret allowed on top of it: the same for every size and bound.
    distance, policy, problem, relative, confidence
        What was asked.
    """

    n: Ints
    lower: Floats
    upper: Floats
    bounds: dict[str, Floats]
    floor: float
    targets: list[float]
    samples: dict[str, list[int | None]]
    factors: dict[str, list[float | None]]
    unlimited: bool
    distance: str
    policy: Policy
    problem: Newsvendor
    relative: bool = False
    slack: float | None = None
    confidence: float | None = None

    drawn_by = "analysis.comparison"

    @property
    def measure(self) -> str:
        """What is bounded, in words."""
        return choose(self.problem, relative=self.relative, confidence=self.confidence).name

    @property
    def slack_outweighs(self) -> bool:
        """Whether the slack is the larger part of the guarantee, at the last size or a target."""
        least = min([self.upper[-1], *self.targets])
        return bool(self.slack and slack_outweighs(least, self.slack, self.problem))

    def __float__(self) -> float:
        return float(self.upper[-1])

    def to_frame(self) -> "pd.DataFrame":
        """The curves as a table.

        Returns
        -------
        pandas.DataFrame
            One row a size: `n`, `lower`, `upper`, each bound by its name, and any `slack`.

        Examples
        --------
        >>> import regret
        >>> policy = regret.policies.NearestNeighbors(2)
        >>> list(regret.compare(policy, [0.1] * 3, regret.Newsvendor(q=0.9)).to_frame())
        ['n', 'lower', 'upper', 'chernoff', 'hoeffding']
        """
        import pandas as pd

        table = pd.DataFrame({"n": self.n, "lower": self.lower, "upper": self.upper, **self.bounds})
        return table if self.slack is None else table.assign(slack=self.slack)

    def __repr__(self) -> str:
        asked = ", shares of the oracle's cost" * self.relative + at_confidence(self.confidence)
        if self.slack is not None:
            asked += f" at slack={round_up(self.slack, 3)}"
            asked += ", which outweighs the share" * self.slack_outweighs
        last = {"certified upper": self.upper, **self.bounds}
        values = ", ".join(f"{name} {round_up(each[-1], 4)}" for name, each in last.items())
        return f"Comparison(at n={self.n[-1]}{asked}: {values})"


def compare(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    targets: float | str | Sequence[float | str] = TARGETS,
    *,
    distance: str = "kolmogorov",
    relative: bool = False,
    slack: float | None = None,
    confidence: float | str | None = None,
    sizes: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Every bound of `regret.bounds` that applies, beside the policy's learning curve.

    This extends Tables 1 and 2 of Besbes, Ma and Mouchtaki. For ERM at equal dissimilarities under
    the Kolmogorov distance, the samples needed are sought among all sizes, not just those of `d`.

    Parameters
    ----------
    policy : Policy
    d : array_like
        Each sample's distance from the future law, in the order in which they are added.
    problem : Newsvendor
    targets : float, str or sequence of them
        Regrets in the costs' currency, or such as "25%" of the no-data regret. With `relative`,
        shares of the oracle's cost: 0.25 or "25%".
    distance : {"kolmogorov", "wasserstein"}
    relative : bool
        Measure regret as a share of the oracle's cost.
    slack : float, optional
        For an expected share, the regret allowed on top of it, in the costs' currency. The default
        is that of `learning_curve`, which is the same for every size and policy.
    confidence : float or str, optional
        Compare the regrets that hold with this chance over the samples, and not the means.
    sizes : array_like, optional
        The numbers of samples to compute.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import regret
    >>> setting = regret.policies.ERM(), [0] * 10, regret.Newsvendor(q=0.9)
    >>> found = regret.compare(*setting, "25%", relative=True, confidence=0.95)
    >>> found.samples["exact"], found.samples["levi_roundy_shmoys"]
    ([612], [26560])
    """
    policy = check_policy(policy)
    d, problem = check_setting(d, problem)
    criterion = choose(problem, relative=relative, slack=slack, confidence=confidence)
    criterion = criterion.shared(d, problem.q, [checked_rule(policy.at_slack(slack), d, problem)])
    policy = policy.at_slack(criterion.slack_in_units(problem))
    check_distance(distance, criterion)
    goals = [criterion.target(target, problem) for target in np.array(targets, object).ravel()]
    unlimited = bool(policy == ERM() and d.min() == d.max() and distance == "kolmogorov")
    bounds = _bounds(policy, d, problem, criterion, distance, unlimited)
    if not bounds:
        raise ValueError("under the Wasserstein distance there is a bound to compare for ERM only")

    if sizes is None:
        sizes = spaced_sizes(d.size, _SPACED_POINTS)
        if (
            not unlimited
        ):  # the curve is jagged, so a skipped size could be the first to meet a goal
            sizes = np.union1d(sizes, np.arange(1, min(d.size, EVERY_SIZE_TO) + 1))
    asked: dict[str, Any] = {
        "relative": criterion.relative,
        "slack": criterion.slack_in_units(problem),
        "confidence": criterion.confidence,
    }
    curve = learning_curve(
        policy, d, problem, sizes=sizes, distance=distance, progress=stage(progress, 0, 2), **asked
    )
    unit = criterion.unit(problem)
    values = {name: unit * each for name, each in _along(curve, bounds, progress).items()}

    if unlimited:
        exact = [sample_complexity(policy, d[0], problem, goal, **asked).first for goal in goals]
        samples = {"exact": exact} | {
            name: [_first_of_all(bound, goal / unit) for goal in goals]
            for name, bound in bounds.items()
        }
    else:
        samples = {
            name: [next(iter(curve.n[each <= goal].tolist()), None) for goal in goals]
            for name, each in {"exact": curve.upper, **values}.items()
        }
    factors = {
        name: [
            n / exact if n and exact else None
            for n, exact in zip(samples[name], samples["exact"], strict=True)
        ]
        for name in bounds
    }
    in_money = not criterion.relative and criterion.confidence is None
    return Comparison(
        n=curve.n,
        lower=curve.lower,
        upper=curve.upper,
        bounds=values,
        floor=published.universal_lower(d, problem) if in_money else 0.0,
        targets=goals,
        samples=samples,
        factors=factors,
        unlimited=unlimited,
        distance=distance,
        policy=policy,
        problem=problem,
        **asked,
    )


def _bounds(
    policy: Policy,
    d: Floats,
    problem: Newsvendor,
    criterion: Criterion,
    distance: str,
    unlimited: bool,
) -> dict[str, Bound]:
    """Those that apply, by name. If `unlimited`, they take sizes past the end of `d` too."""
    q = problem.q
    is_erm = policy == ERM()

    @lru_cache(maxsize=1)  # the bounds of one size share them
    def sides(n: int) -> list[concentration.Side]:
        if unlimited:
            return concentration.erm_sides(n, d[0], q)
        return concentration.rule_sides(checked_rule(policy.on_first(n), d[:n], problem), d[:n], q)

    def by(inequality: Inequality) -> Bound:
        return lambda n: concentration.unit_bound(inequality, sides(n), criterion)

    def mohri_medina(form: str) -> Bound:
        return lambda n: published.unit_mohri_medina(n, float(d[:n].mean()), q, form)

    bounds: dict[str, Bound] = {}
    confidence = criterion.confidence
    if distance == "kolmogorov":
        bounds["chernoff"] = by(CHERNOFF)
        bounds["dkw" if is_erm and confidence else "hoeffding"] = by(HOEFFDING)  # one formula
    if is_erm and confidence and criterion.relative and not d.any():
        given: dict[str, Any] = {"q": q, "confidence": confidence}
        bounds["levi_perakis_uichanco"] = partial(published.unit_levi_perakis_uichanco, **given)
        bounds["levi_roundy_shmoys"] = partial(published.unit_levi_roundy_shmoys, **given)
    if is_erm and not confidence and not criterion.relative:
        bounds |= {f"mohri_medina_{form}": mohri_medina(form) for form in ("printed", "valid")}
    return bounds


def _along(
    curve: LearningCurve, bounds: dict[str, Bound], progress: Progress | None
) -> dict[str, Floats]:
    """Each bound at the curve's sizes."""
    rows = []
    report = stage(progress, 1, 2)
    for n in curve.n.tolist():
        rows.append([bound(n) for bound in bounds.values()])
        if report is not None:
            report(len(rows), curve.n.size)
    return dict(zip(bounds, np.array(rows).T, strict=True))


def _first_of_all(falling: Bound, goal: float) -> int | None:
    if falling(_MOST_SAMPLES) > goal:
        return None
    return smallest_meeting(lambda n: falling(n) <= goal, 1, _MOST_SAMPLES)
