"""Write a certificate: describe the result, find a proof for its criterion, and seal the two."""

import warnings
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from regret import _checks, checker
from regret._results import Progress, WideBracketWarning
from regret.certificates import effort, exceedance, expected_regret, service_level, subjects
from regret.certificates.effort import Evidence
from regret.checker import text

_FINEST_WIDTH = 1e-6


def certificate(
    result: Any, *, width: float | None = None, progress: Progress | None = None
) -> dict[str, Any]:
    """A proof of `result` that `verify` checks in exact arithmetic.

    The proof trusts nothing that the solver computed. The manual's page on certificates has the
    format, and why the check is a proof.

    Parameters
    ----------
    result
        From `worst_case` under the Kolmogorov distance (also relative, or at a confidence),
        `service_level`, `exceedance` or `tune`; or from `minimax`, `best_rank_mixture` or
        `effective_sample_size`, whose lower bounds on their rivals are proved too.
    width : float, optional
        The relative width of the bracket to prove, from 1e-6 up. The default is 1e-4 for ranks and
        for up to 20 weights, and 1e-2 for more, or the finest that the limit of work allows. If it
        is out of reach, a valid wider proof comes with a `WideBracketWarning`.
    progress : callable, optional
        Called with the steps done, and their number.

    Returns
    -------
    dict
        Ready for JSON. "lower" and "upper" are the proved bracket, as decimal strings in the
        result's units. The guarantee is "lower" for a service level, and "upper" otherwise.

    Examples
    --------
    >>> import regret
    >>> level = regret.service_level(regret.policies.ERM(), [0.1] * 15, regret.Newsvendor(q=0.9))
    >>> written = regret.certificate(level, width=0.01)
    >>> float(written["lower"]) < 0.775 < float(written["upper"])
    True
    >>> regret.verify(written).criterion
    'service level'
    """
    width = check_width(width)
    result = subjects.strongest(result)
    named = subjects.describe(result)
    claim = checker.read_claim(named)
    if isinstance(claim, checker.ServiceLevel):
        evidence = _service_level(result, claim, width, progress)
    elif isinstance(claim, checker.Exceedance):
        evidence = _exceedance(result, claim, width, progress)
    else:
        assert isinstance(claim, checker.ExpectedRegret)
        evidence = _expected_regret(result, claim, width, progress)
        if claim.slack is not None:
            _record_slack(named["criterion"], claim)
    proof = {
        "version": 2 if "criterion" in named else 1,
        "lower": text(evidence.lower),
        "upper": text(evidence.upper),
        "note": checker.NOTE,
        **named,
        "adversary": evidence.adversary,
        "cover": evidence.cover,
    }
    return proof | {"checksum": checker.checksum(proof)}


def check_width(width: float | None) -> float | None:
    if width is not None and not _FINEST_WIDTH <= (width := _checks.number(width, "width")) < 1:
        raise ValueError(f"width must be at least {_FINEST_WIDTH:g} and below 1, not {width:g}")
    return width


def _record_slack(criterion: dict[str, str], claim: checker.ExpectedRegret) -> None:
    """The search may have raised the slack, to what the checker's rounding lets it prove."""
    slack = claim.slack or Fraction(0)
    if slack - Fraction(criterion["slack"]) > max(slack / 10**9, claim.problem.scale / 10**30):
        warnings.warn(
            f"a slack of {float(criterion['slack']):.6g} is too near the least to be proved; "
            f"the certificate is valid, with a slack of {float(slack):.6g}",
            WideBracketWarning,
            stacklevel=3,
        )
    criterion["slack"] = text(slack)


def _expected_regret(
    result: Any, claim: checker.ExpectedRegret, width: float | None, progress: Progress | None
) -> Evidence:
    work = partial(expected_regret.work, claim, result.lower)
    width = effort.choose_width(width, claim.rule, work)
    found = subjects.regret_witness(result, claim, width / 5)
    smallest = 0.0 if claim.slack is None else expected_regret.SMALL_SHARE
    evidence = expected_regret.prove(claim, found, width, progress)
    return _Aim(found.lower, found.upper, width, smallest).checked(evidence)


def _service_level(
    result: Any, claim: checker.ServiceLevel, width: float | None, progress: Progress | None
) -> Evidence:
    level = result.at_least
    work = partial(service_level.work, claim, level)
    width = effort.choose_width(width, claim.rule, work, usual=1e-3)
    aim = _Aim(level, level + result.error, width, service_level.SMALL_LEVEL)
    prove = partial(service_level.prove, claim, level, width, progress)
    return aim.checked(aim.sharpened(prove, claim.rule, work(width)))


def _exceedance(
    result: Any, claim: checker.Exceedance, width: float | None, progress: Progress | None
) -> Evidence:
    work = partial(exceedance.work, claim, result.lower)
    width = effort.choose_width(width, claim.rule, work)
    found = subjects.exceedance_witness(result, width / 5)
    smallest = 0.0 if claim.level is None else 10 * effort.LEAST_CHANCE / width
    aim = _Aim(found.lower, found.upper, width, smallest)
    prove = partial(exceedance.prove, claim, found, width, progress)
    return aim.checked(aim.sharpened(prove, claim.rule, work(width)))


class _Aim(NamedTuple):
    """A proof may be wider than the solver's bracket by `width` of its value, or of `smallest`."""

    lower: float
    upper: float
    width: float
    smallest: float

    def excess(self, evidence: Evidence) -> float:
        allowed = self.upper - self.lower + self.width * max(self.upper, self.smallest)
        return float(evidence.upper - evidence.lower) - allowed

    def sharpened(
        self, prove: Callable[[int], Evidence], rule: checker.Rule, work: float
    ) -> Evidence:
        """`prove(more_bits)` with ever finer weights, while that is needed, helps and is cheap."""
        best = prove(0)
        for more_bits in (2, 4, 6) if any(map(effort.on_lattice, rule.parts)) else ():
            if self.excess(best) <= 0 or work * 2**more_bits > effort.PATIENT_WORK:
                break
            finer = prove(more_bits)
            if self.excess(finer) > 0.9 * self.excess(best):
                break
            best = finer
        return best

    def checked(self, evidence: Evidence) -> Evidence:
        if self.excess(evidence) > 0:
            ratio = evidence.upper / evidence.lower if evidence.lower else None
            reached = f"{float(ratio - 1):.1e}" if ratio else "unbounded"
            warnings.warn(
                f"width {self.width:g} is out of reach; "
                f"the certificate is valid, with width {reached}",
                WideBracketWarning,
                stacklevel=4,
            )
        return evidence
