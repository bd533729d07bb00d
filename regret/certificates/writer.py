"""Write a certificate: describe the result, find a proof for its criterion, and seal the two."""

import warnings
from fractions import Fraction
from functools import partial
from typing import Any

from regret import _checks, checker
from regret._results import Progress, WideBracketWarning
from regret.certificates import effort, expected_regret, service_level, subjects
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
        lower = result.at_least
        upper = result.at_least + result.error
        work = partial(service_level.work, claim, lower)
        width = effort.choose_width(width, claim.rule, work, usual=1e-3)
        evidence = service_level.prove(claim, lower, width, progress)
        smallest = service_level.SMALL_LEVEL
    else:
        assert isinstance(claim, checker.ExpectedRegret)
        work = partial(expected_regret.work, claim, result.lower)
        width = effort.choose_width(width, claim.rule, work)
        lower, upper, _ = found = subjects.regret_witness(result, claim, width / 5)
        evidence = expected_regret.prove(claim, found, width, progress)
        smallest = 0.0 if claim.slack is None else expected_regret.SMALL_SHARE
        if claim.slack is not None:
            _record_slack(named["criterion"], claim)
    _warn_if_wide(evidence, upper - lower + width * max(upper, smallest), width)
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


def _warn_if_wide(evidence: effort.Evidence, expected: float, width: float) -> None:
    if evidence.upper - evidence.lower > expected:
        ratio = evidence.upper / evidence.lower if evidence.lower else None
        reached = f"{float(ratio - 1):.1e}" if ratio else "unbounded"
        message = f"width {width:g} is out of reach; the certificate is valid, with width {reached}"
        warnings.warn(message, WideBracketWarning, stacklevel=3)
