"""Equal weights and equal chances.

Terms come from the ratio of neighbours and are normalized by their own sum, so no special
function's accuracy has to be trusted.
"""

from regret._checks import Floats
from regret._compile import inner, kernel
from regret.tails.base import EPS

_NEGLIGIBLE = 1e-18
_OVERWHELMING = 1e40


@inner
def _terms_above(n: int, start: int, odds: float) -> tuple[float, int]:
    """Σ pmf(k) / pmf(start) over k > start, cut short once overwhelming; and the terms summed."""
    term = 1.0
    total = 0.0
    for k in range(start, n):
        ratio = odds * (n - k) / (k + 1)
        term *= ratio
        total += term
        # Ratios only fall, so a geometric series bounds what is left.
        if term * ratio <= _NEGLIGIBLE * (1 - ratio) * total or total > _OVERWHELMING:
            return total, k - start + 1
    return total, n - start


@kernel
def tail_and_slope(n: int, rank: int, p: float) -> tuple[float, float, float]:
    """H = Pr[Bin(n, p) ≥ rank] for 1 ≤ rank ≤ n and p > 0, H′/H, and their relative error.

    An H under 1e-30 is only an upper bound, and so is a slope under 1e-30.
    """
    if p >= 1:
        return 1.0, float(n) if rank == n else 0.0, 0.0
    above, terms_above = _terms_above(n, rank, p / (1 - p))
    below, terms_below = _terms_above(n, n - rank, (1 - p) / p)
    above += 1
    return above / (above + below), rank / (p * above), 8 * EPS * (terms_above + terms_below + 2)


@kernel
def fill_pmf(n: int, p: float, pmf: Floats) -> tuple[int, int]:
    """Write the pmf to `pmf[start:stop]` and return those ends.

    Any sum of it with weights in [0, 1] is then right to within 8 EPS (stop − start).
    """
    mode = min(int((n + 1) * p), n)
    pmf[mode] = total = 1.0
    start = last = mode
    while last < n and pmf[last] * (n - last) > _NEGLIGIBLE and p > 0:
        pmf[last + 1] = pmf[last] * (p * (n - last) / ((1 - p) * (last + 1)))
        last += 1
        total += pmf[last]
    while start > 0 and pmf[start] * start > _NEGLIGIBLE and p < 1:
        pmf[start - 1] = pmf[start] * ((1 - p) * start / (p * (n - start + 1)))
        start -= 1
        total += pmf[start]
    for k in range(start, last + 1):
        pmf[k] /= total
    return start, last + 1
