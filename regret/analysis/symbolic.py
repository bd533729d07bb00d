"""P as a polynomial, and the worst case as an algebraic number, in exact arithmetic.

By Theorem 1 of Besbes, Ma and Mouchtaki, the worst case is the largest of (edge − x) · H(x) on two
intervals (see `branches`). Between the points where some x + dᵢ gets to 1 that is a polynomial, so
its maximum is at such a point or at a root of the derivative.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import sympy
from numpy.typing import ArrayLike

from regret.policies import Policy, Rule
from regret.policies.base import check_policy, check_setting
from regret.problem import Newsvendor

MAX_POLYNOMIAL_SAMPLES = 16
MAX_EXACT_SAMPLES = 20


def polynomial(policy: Policy, d: ArrayLike, problem: Newsvendor) -> sympy.Expr:
    """P(h1, …, hn): the chance that the order is at most y, when sample i is with chance hi.

    Parameters
    ----------
    policy : Policy
        It may use at most 16 samples.
    d : array_like of shape (n,)
        Each sample's dissimilarity.
    problem : Newsvendor
        The costs, and the support of demand.

    Returns
    -------
    sympy.Expr
        A polynomial with rational coefficients. `h1` belongs to the first sample of `d`.

    References
    ----------
    Besbes, Ma and Mouchtaki, *From Contextual Data to Newsvendor Decisions*, Section 3.

    Examples
    --------
    >>> import regret
    >>> median = regret.policies.OrderStatistic(2)
    >>> regret.polynomial(median, regret.constant(0, 3), regret.Newsvendor(q=0.5))
    -2*h1*h2*h3 + h1*h2 + h1*h3 + h2*h3
    """
    rule = _small_rule(policy, d, problem, MAX_POLYNOMIAL_SAMPLES)
    ring, *chances = sympy.ring([f"h{i + 1}" for i in rule.used] or ["h1"], sympy.QQ)
    return _probability(rule, chances, ring).as_expr()


def exact_worst_case(policy: Policy, d: ArrayLike, problem: Newsvendor) -> sympy.Expr:
    """The worst-case expected regret as an exact algebraic number.

    Every input is read as the simple fraction that it stands for: 0.1 is 1/10.

    Parameters
    ----------
    policy : Policy
        It may use at most 20 samples.
    d : array_like of shape (n,)
        Each sample's dissimilarity.
    problem : Newsvendor
        The costs, and the support of demand.

    Returns
    -------
    sympy.Expr
        In money. `.evalf(50)` gives 50 digits.

    References
    ----------
    Besbes, Ma and Mouchtaki, *From Contextual Data to Newsvendor Decisions*, Theorem 1.

    Examples
    --------
    >>> import regret
    >>> regret.exact_worst_case(regret.policies.ERM(), [0.1], regret.Newsvendor(q=0.9))
    1/4
    """
    d, problem = check_setting(d, problem)
    rule = _small_rule(policy, d, problem, MAX_EXACT_SAMPLES)
    underage = _rational(problem.underage)
    shifts = [_rational(value) for value in d[rule.used]]
    # Neither 1 − q nor a ratio of costs survives rounding when q is near 1.
    from_q = problem.underage == problem.q and problem.overage == 1 - problem.q
    costs = sympy.S.One if from_q else underage + _rational(problem.overage)
    q = underage / costs
    ring, x = sympy.ring("x", sympy.QQ)
    candidates = []
    for too_little, edge in ((True, q), (False, 1 - q)):
        kinks = {1 - shift for shift in shifts if 0 < 1 - shift < edge}
        for start, stop in pairwise(sorted({sympy.S.Zero, edge, *kinks})):
            tempting = [x + shift if start + shift < 1 else ring.one for shift in shifts]
            if too_little:
                error = _probability(rule, tempting, ring)
            else:
                error = 1 - _probability(rule, [1 - chance for chance in tempting], ring)
            regret = sympy.Poly(((edge - x) * error).as_expr(), *ring.symbols)
            candidates += [regret.eval(start), *_stationary_values(regret, start, stop)]
    low, high = map(_rational, problem.support)
    return costs * (high - low) * max(candidates, key=lambda value: value.evalf(40))


def _stationary_values(regret: sympy.Poly, start: Any, stop: Any) -> list[sympy.Expr]:
    values = []
    _, factors = regret.diff().factor_list()
    for factor, _ in factors:
        reduced = regret.rem(factor)  # equal at the factor's roots, and shorter
        roots = [root for root in factor.real_roots() if start < root < stop]
        values += [reduced.as_expr().subs(regret.gen, root).expand() for root in roots]
    return values


def _probability(rule: Rule, chances: Sequence[Any], ring: Any) -> Any:
    """P in `ring`, given a chance for each sample of `rule.used`."""
    by_sample = dict(zip(rule.used, chances, strict=False))
    total = ring(_rational(rule.bottom))
    for part in rule.parts:
        for share, diagram in zip(part.shares, part.diagrams(), strict=True):
            total += _rational(share) * diagram.fold([by_sample[i] for i in part.samples])
    return total


def _small_rule(policy: Policy, d: ArrayLike, problem: Newsvendor, most: int) -> Rule:
    rule = check_policy(policy).rule(d, problem)
    if rule.used.size > most:
        raise ValueError(
            f"this policy uses {rule.used.size:,} samples, above the limit of {most} "
            "for symbolic work; worst_case has no such limit"
        )
    return rule


def _rational(value: float) -> sympy.Rational:
    simple = Fraction(value).limit_denominator(10**6)
    if abs(simple - Fraction(value)) > 1e-15 * abs(value):
        simple = Fraction(repr(float(value)))
    return sympy.Rational(simple.numerator, simple.denominator)
