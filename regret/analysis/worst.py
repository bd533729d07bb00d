"""The worst case of a policy, under any criterion of regret and either distance."""

from typing import TYPE_CHECKING, Any, Literal, overload

from numpy.typing import ArrayLike

from regret._results import Progress
from regret.analysis.criteria.absolute import Regret, WorstCase
from regret.analysis.criteria.base import Criterion, check_rtol
from regret.analysis.criteria.choice import choose
from regret.analysis.criteria.confidence import ConfidentWorstCase
from regret.analysis.criteria.relative import RelativeWorstCase
from regret.policies.base import Policy, check_policy, check_setting
from regret.problem import Newsvendor

if TYPE_CHECKING:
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
) -> RelativeWorstCase: ...
@overload
def worst_case(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    rtol: float | None = None,
    relative: bool = False,
    confidence: float | str,
    randomized: bool = False,
    progress: Progress | None = None,
) -> ConfidentWorstCase: ...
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
    confidence: float | str | None = None,
    randomized: bool = False,
    progress: Progress | None = None,
) -> "WorstCase | RelativeWorstCase | ConfidentWorstCase | WassersteinWorstCase":
    """A bracket that provably holds the policy's worst-case regret.

    The worst case is over all future laws on the support, and all samples whose laws, given the
    earlier samples, lie within `d` of it. The future law is fixed: it does not react to the
    samples. Independent samples are the worst (Besbes, Ma and Mouchtaki, Theorems 1 and 2).

    Parameters
    ----------
    policy : Policy
    d : array_like
        Each sample's distance from the future law.
    problem : Newsvendor
    rtol : float, optional
        The bracket's relative width: by default 1e-3 for general weights, and where P can be
        computed exactly 1e-8, or 1e-6 with `relative` or `confidence`. If that is out of reach, a
        valid wider bracket comes with a `WideBracketWarning`.
    distance : {"kolmogorov", "wasserstein"}
        A Wasserstein `d` is a share of the support's width. The samples are then independent, the
        bracket has a real gap, and `rtol` says how closely its upper end is minimized.
    relative : bool
        Regret as a share of the oracle's cost; see `relative_worst_case`.
    slack : float, optional
        With `relative`, the expected regret allowed on top of that share, in the costs' currency.
    confidence : float or str, optional
        0.95 or "95%": in place of the mean, the level that the regret, given the samples, exceeds
        with a chance of at most 5 %; see `exceedance`. A share then needs no slack.
    randomized : bool
        Whether a mixture draws one of its orders, or orders their mean. It matters only with
        `confidence`.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    WorstCase, RelativeWorstCase, ConfidentWorstCase or WassersteinWorstCase
        Each has `lower` and `upper`, in the costs' currency unless `relative`.

    Examples
    --------
    >>> import regret
    >>> erm, problem = regret.policies.ERM(), regret.Newsvendor(q=0.9)
    >>> round(regret.worst_case(erm, regret.constant(0.1, 15), problem).upper, 6)
    0.054918
    >>> round(regret.worst_case(erm, regret.constant(0, 100), problem, confidence=0.95).upper, 4)
    0.0637
    """
    policy = check_policy(policy)
    d, problem = check_setting(d, problem)
    rtol = check_rtol(rtol)
    criterion = choose(
        problem, relative=relative, slack=slack, confidence=confidence, randomized=randomized
    )
    if check_distance(distance, criterion) == "wasserstein":
        from regret.analysis import wasserstein

        result: Any = wasserstein.certify(policy, d, problem, rtol, progress)
    else:
        result = criterion.worst_case(policy, d, problem, rtol, progress)
    if not result.converged:
        criterion.warn(result)
    return result


def check_distance(distance: str, criterion: Criterion) -> str:
    if distance not in DISTANCES:
        raise ValueError(f"distance must be 'kolmogorov' or 'wasserstein', not {distance!r}")
    if distance == "wasserstein" and not isinstance(criterion, Regret):
        raise ValueError(
            "a share, a confidence or a service level is for the Kolmogorov distance only: "
            "the Wasserstein bound is on the expected regret in money"
        )
    return distance
