"""Bounds as the literature states them, each a formula in n, q and the dissimilarities."""

import math

import numpy as np
import scipy  # its submodules load on first use, which spares an order half a second
from numpy.typing import ArrayLike

from regret.analysis.criteria.base import check_chance
from regret.analysis.criteria.choice import choose
from regret.bounds.concentration import HOEFFDING, ROUNDING, erm_sides, unit_bound
from regret.design.two_point import floor
from regret.policies.base import Policy, check_policy, check_setting, checked_rule
from regret.policies.parts import Thresholds
from regret.problem import TIE_RTOL, Newsvendor


def levi_roundy_shmoys(d: ArrayLike, problem: Newsvendor, confidence: float | str = 0.95) -> float:
    """The share ε of the best cost that ERM stays within, by Levi, Roundy and Shmoys (2007).

    They ask for n ≥ 9 ln(2/δ) / (2 ε² m²) samples, where m = min(q, 1 − q) and ε ≤ 1.

    Parameters
    ----------
    d : array_like
        A zero for each sample: the bound is for independent samples of the future law itself.
    problem : Newsvendor
    confidence : float or str
        1 − δ, as 0.95 or "95%".

    Returns
    -------
    float
        ε; infinite if the samples are too few for ε ≤ 1.

    Examples
    --------
    >>> import regret
    >>> d = regret.constant(0, 166_000)
    >>> round(regret.bounds.levi_roundy_shmoys(d, regret.Newsvendor(q=0.9)), 4)
    0.1
    """
    return unit_levi_roundy_shmoys(*_identical(d, problem, confidence))


def levi_perakis_uichanco(
    d: ArrayLike, problem: Newsvendor, confidence: float | str = 0.95
) -> float:
    """The share ε of the best cost that ERM stays within, by Levi, Perakis and Uichanco (2015).

    Their Theorem 2 asks for n ≥ (18 + 8ε) ln(2/δ) / (ε² m) samples, where m = min(q, 1 − q). It
    rests on the earlier paper's lemma, which needs ε ≤ 1.

    Parameters
    ----------
    d : array_like
        A zero for each sample: the bound is for independent samples of the future law itself.
    problem : Newsvendor
    confidence : float or str
        1 − δ, as 0.95 or "95%".

    Returns
    -------
    float
        ε; infinite if the samples are too few for ε ≤ 1.

    Examples
    --------
    >>> import regret
    >>> d = regret.constant(0, 69_351)
    >>> round(regret.bounds.levi_perakis_uichanco(d, regret.Newsvendor(q=0.9)), 4)
    0.1
    """
    return unit_levi_perakis_uichanco(*_identical(d, problem, confidence))


def _identical(
    d: ArrayLike, problem: Newsvendor, confidence: float | str
) -> tuple[int, float, float]:
    d, problem = check_setting(d, problem)
    if d.any():
        raise ValueError(
            "this bound is for samples of the future law itself, so d = 0; dkw takes d"
        )
    return d.size, problem.q, check_chance(confidence, "confidence")


def unit_levi_roundy_shmoys(n: int, q: float, confidence: float) -> float:
    share = 3 / min(q, 1 - q) * math.sqrt(math.log(2 / (1 - confidence)) / (2 * n))
    return share * ROUNDING if share <= 1 else math.inf


def unit_levi_perakis_uichanco(n: int, q: float, confidence: float) -> float:
    c = math.log(2 / (1 - confidence)) / (n * min(q, 1 - q))
    share = 4 * c + math.sqrt(16 * c**2 + 18 * c)  # the root of ε² = c (18 + 8ε)
    return share * ROUNDING if share <= 1 else math.inf


def dkw(
    d: ArrayLike, problem: Newsvendor, confidence: float | str = 0.95, *, relative: bool = False
) -> float:
    """The regret that ERM stays within, by the Dvoretzky–Kiefer–Wolfowitz inequality, widened by d.

    The empirical CDF is within t = d̄ + √(ln(2/δ) / 2n) of the future's, where d̄ is the mean
    dissimilarity. So the regret is at most t on the unit problem, and at most
    t / (max(q, 1 − q) (min(q, 1 − q) − t)) of the best cost.

    The inequality has the constant 2 for identical laws only. But the order depends on the
    empirical CDF at two fixed points alone, and at each Hoeffding's inequality gives δ/2 for any
    laws. So the bound holds for unlike samples too.

    Parameters
    ----------
    d : array_like
        Each sample's Kolmogorov distance from the future law.
    problem : Newsvendor
    confidence : float or str
        1 − δ, as 0.95 or "95%".
    relative : bool
        Give a share of the oracle's cost.

    Returns
    -------
    float
        In the costs' currency; or a share, which is infinite once t reaches min(q, 1 − q).

    Examples
    --------
    >>> import regret
    >>> round(regret.bounds.dkw(regret.constant(0.02, 1000), regret.Newsvendor(q=0.9)), 4)
    0.0629
    """
    d, problem = check_setting(d, problem)
    asked = choose(problem, relative=relative, confidence=check_chance(confidence, "confidence"))
    sides = erm_sides(d.size, float(np.minimum(d, 1).mean()), problem.q)
    return asked.unit(problem) * unit_bound(HOEFFDING, sides, asked)


def mohri_medina(d: ArrayLike, problem: Newsvendor, form: str = "valid") -> float:
    """The bound of Mohri and Muñoz Medina (2012) on ERM's expected regret, under either distance.

    Parameters
    ----------
    d : array_like
        Each sample's distance from the future law.
    problem : Newsvendor
    form : {"valid", "printed"}
        "printed" is equation (7) of Besbes, Ma and Mouchtaki. Its last term is smaller than the
        Gaussian integral that it stands for, which "valid" uses. Both take that paper's favourable
        estimate of the complexity term.

    Returns
    -------
    float
        In the costs' currency.

    Examples
    --------
    >>> import regret
    >>> round(regret.bounds.mohri_medina([0] * 4368, regret.Newsvendor(q=0.9)), 4)
    0.09
    """
    d, problem = check_setting(d, problem)
    return problem.scale * unit_mohri_medina(d.size, float(d.mean()), problem.q, form)


def unit_mohri_medina(n: int, mean_d: float, q: float, form: str) -> float:
    if form not in ("valid", "printed"):
        raise ValueError(f"form must be 'valid' or 'printed', not {form!r}")
    slope = max(q, 1 - q)
    # This is slope · E[(Σσᵢ)⁺] / n.
    complexity = slope / 2 * scipy.stats.binom.pmf((n - 1) // 2, n - 1, 0.5)
    deviation = 2 * slope * math.sqrt(2 * math.pi / n)
    if form == "printed":
        deviation *= math.erf(slope * math.sqrt(2 / n))
    return float(4 * complexity + 2 * slope * mean_d + deviation)


def universal_lower(d: ArrayLike, problem: Newsvendor) -> float:
    """No policy's worst expected regret is below this, with any number of samples like these.

    With ζ the least dissimilarity, it is ζ/2 while ζ ≤ min(q, 1 − q) (Besbes, Ma and Mouchtaki,
    Remark 3). Beyond that it bends towards the no-data regret, which it reaches at ζ = ½.

    Parameters
    ----------
    d : array_like
        Each sample's Kolmogorov distance from the future law.
    problem : Newsvendor

    Returns
    -------
    float
        In the costs' currency.

    Examples
    --------
    >>> import regret
    >>> round(regret.bounds.universal_lower([0.04, 0.5], regret.Newsvendor(q=0.9)), 6)
    0.02
    """
    d, problem = check_setting(d, problem)
    return problem.scale * floor(float(d.min()), problem.q)


def conformal(policy: Policy, d: ArrayLike, problem: Newsvendor) -> float:
    """A lower bound on the service level of a weighted quantile: (τW − 2 Σ wᵢdᵢ) / (W + 1).

    It is that of Barber, Candès, Ramdas and Tibshirani (2023), for the level τ and weights scaled
    to a largest of 1, which sum to W. `service_level` gives the exact worst case, never lower.

    Parameters
    ----------
    policy : Policy
        One with a single set of weights.
    d : array_like
        Each sample's distance from the future law. The paper takes the samples as independent,
        and the distance as total variation.
    problem : Newsvendor

    Returns
    -------
    float
        A chance of covering the next demand.

    Examples
    --------
    >>> import regret
    >>> erm = regret.policies.ERM()
    >>> round(regret.bounds.conformal(erm, [0.02] * 100, regret.Newsvendor(q=0.9)), 4)
    0.8515
    """
    d, problem = check_setting(d, problem)
    rule = checked_rule(check_policy(policy), d, problem)
    if rule.bottom > 0 or not rule.parts:
        return float(rule.bottom == 0)
    part = rule.parts[0]
    if len(rule.parts) > 1 or not isinstance(part, Thresholds):
        raise ValueError("the conformal bound needs a policy with one set of weights")
    threshold = int(part.thresholds.min())
    total = int(part.weights.sum())
    level = threshold / total
    if (threshold - 1) / total < problem.q * (1 - TIE_RTOL / 2) <= level * (1 + TIE_RTOL):
        level = min(level, problem.q)  # the q-quantile itself, as the paper has it
    weights = part.weights / part.weights[0]
    lost = 2 * float(weights @ np.minimum(d[part.samples], 1.0))
    return max(float((level * weights.sum() - lost) / (weights.sum() + 1)) - TIE_RTOL, 0.0)
