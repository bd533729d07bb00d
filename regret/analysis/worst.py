"""The worst case of a policy, under either distance."""

from typing import TYPE_CHECKING, Literal, overload

from numpy.typing import ArrayLike

from regret._results import Progress
from regret.analysis.criteria.absolute import WorstCase, certify, check_rtol, warn_wide
from regret.policies.base import Policy, check_policy, check_setting
from regret.problem import Newsvendor

if TYPE_CHECKING:
    from regret.analysis.criteria.relative import RelativeWorstCase
    from regret.analysis.wasserstein import WassersteinWorstCase

DISTANCES = ("kolmogorov", "wasserstein")


@overload
def worst_case(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    rtol: float | None = None,
    distance: Literal["kolmogorov"] = "kolmogorov",
    relative: Literal[False] = False,
    progress: Progress | None = None,
) -> WorstCase: ...
@overload
def worst_case(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    rtol: float | None = None,
    distance: Literal["kolmogorov"] = "kolmogorov",
    relative: Literal[True],
    slack: float | None = None,
    progress: Progress | None = None,
) -> "RelativeWorstCase": ...
@overload
def worst_case(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    rtol: float | None = None,
    distance: Literal["wasserstein"],
    progress: Progress | None = None,
) -> "WassersteinWorstCase": ...
def worst_case(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    rtol: float | None = None,
    distance: str = "kolmogorov",
    relative: bool = False,
    slack: float | None = None,
    progress: Progress | None = None,
) -> "WorstCase | RelativeWorstCase | WassersteinWorstCase":
    """A bracket that provably holds the policy's worst-case expected regret.

    The worst case is over all future laws on the support, and all samples whose laws, given the
    earlier samples, lie within `d` of it. Independent samples are the worst (Besbes, Ma and
    Mouchtaki, Theorems 1 and 2). The bracket's relative width is at most `rtol`: by default 1e-8
    where P can be computed exactly, and 1e-3 for general weights. If that is out of reach, a valid
    wider bracket comes with a `WideBracketWarning`.

    With `relative`, it is `relative_worst_case` at this `slack`: a share of the oracle's cost.

    With `distance="wasserstein"`, `d` is a share of the support's width, the samples are
    independent, and the bracket has a real gap; `rtol` says how closely its upper end is minimized.
    """
    setting = (check_policy(policy), *check_setting(d, problem), check_rtol(rtol), progress)
    if check_relative(relative, slack, check_distance(distance)):
        from regret.analysis.criteria.relative import certify as certify_ratio

        return certify_ratio(*setting, slack)
    if distance == "wasserstein":
        from regret.analysis import wasserstein

        result: WorstCase | WassersteinWorstCase = wasserstein.certify(*setting)
    else:
        result = certify(*setting)
    if not result.converged:
        warn_wide(result.lower, result.upper, problem.q)
    return result


def check_relative(relative: bool, slack: float | None, distance: str = "kolmogorov") -> bool:
    if slack is not None and not relative:
        raise ValueError("a slack belongs to the relative guarantee: ask for that too")
    if relative and distance != "kolmogorov":
        raise ValueError("the relative guarantee is for the Kolmogorov distance only")
    return bool(relative)


def check_distance(distance: str) -> str:
    if distance not in DISTANCES:
        raise ValueError(f"distance must be 'kolmogorov' or 'wasserstein', not {distance!r}")
    return distance
