"""The worst case under the Wasserstein distance (Besbes, Ma and Mouchtaki, Appendix F).

No exact reduction is known, so the bracket has a real gap: `upper` is a Lagrangian bound, and
`lower` is the regret of an explicit instance.
"""

from dataclasses import dataclass

from regret import _checks
from regret._checks import Floats
from regret._results import Guarantee, Plottable, Progress, bracket_text
from regret.analysis.criteria.absolute import in_units
from regret.analysis.instance import Instance
from regret.analysis.wasserstein import instances, lagrangian
from regret.policies import Policy, Rule
from regret.problem import Newsvendor

MAX_SAMPLES = 5_000
RTOL = 1e-7


@dataclass(frozen=True, eq=False)
class WassersteinWorstCase(Guarantee, Plottable):
    """Bounds on the worst-case expected regret under the Wasserstein distance.

    Both ends are proved, but the gap between them is real: it is not rounding.

    Attributes
    ----------
    lower, upper : float
        The worst case lies between them, in money. `upper` is Theorem F-1 of Besbes, Ma and
        Mouchtaki.
    gap : float
        upper / lower − 1.
    mean : float
        The mean of future demand in `instance`, in units.
    past_means : ndarray of shape (n,)
        The same for each sample.
    instance : Instance
        Feasible laws that lose `lower`.
    multipliers : ndarray of shape (n,)
        Those at which the theorem gives `upper`, in regret for each unit of dissimilarity.
    relaxed : bool
        Whether the inner maximum was bounded rather than found. That is valid but looser, and
        `rtol` then plays no part.
    converged : bool
        Whether the search for multipliers ended as it should.
    policy : Policy
        The policy studied.
    problem : Newsvendor
        The costs, and the support of demand.
    """

    lower: float
    upper: float
    gap: float
    mean: float
    past_means: Floats
    instance: Instance
    multipliers: Floats
    relaxed: bool
    converged: bool
    policy: Policy
    problem: Newsvendor

    drawn_by = "analysis.wasserstein_instance"

    def __repr__(self) -> str:
        kind = "relaxed Lagrangian" if self.relaxed else "Lagrangian"
        bracket = bracket_text(self.lower, self.upper, 6)
        return f"WassersteinWorstCase({bracket}: an instance below, the {kind} bound above)"


def certify(
    policy: Policy,
    d: Floats,
    problem: Newsvendor,
    rtol: float | None = None,
    progress: Progress | None = None,
) -> WassersteinWorstCase:
    rule, d = _prepare(policy, d, problem)
    bound = lagrangian.upper_bound(rule, d, problem.q, rtol or RTOL)
    steps = instances.search(rule, d, problem.q, progress)
    instance, lower = instances.in_demand_units(steps, rule, d, problem)
    upper = float(in_units(0.0, bound.value, problem)[1])
    return WassersteinWorstCase(
        lower,
        upper,
        upper / lower - 1 if lower > 0 else float("inf"),
        float(instance.future_masses @ instance.points),
        instance.past_masses @ instance.points,
        instance,
        bound.multipliers * problem.scale,
        bound.relaxed,
        bound.converged,
        policy,
        problem,
    )


def quick_bracket(
    policy: Policy, d: Floats, problem: Newsvendor, rtol: float | None
) -> tuple[float, float, bool, bool]:
    """(lower, upper, converged, relaxed) for a curve: `lower` is from shrunk instances alone."""
    rule, d = _prepare(policy, d, problem)
    bound = lagrangian.upper_bound(rule, d, problem.q, rtol or RTOL)
    found, _ = instances.best_shrunk(rule, d, problem.q)
    lower, upper = in_units(found, bound.value, problem)
    return lower, upper, bound.converged, bound.relaxed


def _prepare(policy: Policy, d: Floats, problem: Newsvendor) -> tuple[Rule, Floats]:
    rule = policy.build(d, problem)
    _checks.whole(rule.used.size, "the number of samples under Wasserstein", 0, MAX_SAMPLES)
    return rule, d.clip(max=1.0)  # no two laws on the support are further apart
