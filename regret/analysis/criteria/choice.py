"""From the keywords that every question takes to the criterion that they name."""

from regret.analysis.criteria.absolute import Regret
from regret.analysis.criteria.base import Criterion, check_chance, check_flag
from regret.analysis.criteria.confidence import RegretAtConfidence
from regret.analysis.criteria.relative import RelativeRegret, unit_slack
from regret.analysis.criteria.service import Shortfall
from regret.problem import Newsvendor


def choose(
    problem: Newsvendor,
    *,
    relative: bool = False,
    slack: float | None = None,
    confidence: float | str | None = None,
    service: bool = False,
    randomized: bool = False,
) -> Criterion:
    """The criterion on the unit problem; keywords that do not go together are refused."""
    relative = check_flag(relative, "relative")
    randomized = check_flag(randomized, "randomized")
    if slack is not None and not relative:
        raise ValueError("a slack belongs to a relative guarantee: add relative=True (--relative)")
    slack = unit_slack(slack, problem)
    if confidence is not None:
        confidence = check_chance(confidence, "confidence")

    if check_flag(service, "service"):
        if relative:
            raise ValueError("a service level has no relative form: ask for one or the other")
        return Shortfall(confidence, randomized)
    if confidence is not None:
        if slack:
            raise ValueError("a share of the oracle's cost at a confidence needs no slack")
        return RegretAtConfidence(confidence, relative, randomized)
    # A mixture's mean and its draw have the same worst expected regret.
    return RelativeRegret(slack) if relative else Regret()
