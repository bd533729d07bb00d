"""One rank has a route of its own. The same rule with weights of 2 takes the general one."""

import numpy as np
import pytest
from scipy import stats

from regret.analysis.criteria import relative
from regret.analysis.criteria.relative import RelativeRegret
from regret.analysis.criteria.service import least_service, most_service
from regret.policies import Rule


def dissimilarities(rng, n):
    kinds = [
        rng.uniform(0, rng.choice([1e-4, 0.02, 0.2, 1.3]), n),
        rng.choice([0.01, 0.1, 1.0]) / n * np.arange(1, n + 1),
        rng.choice([0, 0.01, 0.05, 0.15, 0.3, 0.95, 1], n),
        np.where(rng.random(n) < 0.03, 0.02, 0.0),
    ]
    return kinds[rng.integers(len(kinds))]


@pytest.mark.parametrize("seed", range(30))
def test_both_routes_agree(seed):
    rng = np.random.default_rng(seed)
    n, q = int(rng.choice([5, 70, 200, 500])), float(rng.choice([0.1, 0.5, 0.9, 0.98]))
    d, rank = dissimilarities(rng, n), int(rng.choice([1, n, *[np.ceil(q * n)] * 4]))
    own = Rule.ranks(n, np.arange(n), rank)
    general = Rule.thresholds(n, np.arange(n), np.full(n, 2), 2 * rank)

    for service in (least_service, most_service):
        (low, high), (least, most) = service(own, d), service(general, d)
        assert max(low, least) <= min(high, most) and max(high - low, most - least) <= 1e-6

    theirs = RelativeRegret().of_lone_rule(general, d, q)
    ours = RelativeRegret(theirs["slack"]).of_rule(own, d, q)
    assert ours["least"] == pytest.approx(theirs["least"], rel=1e-4, abs=0)
    assert max(ours["lower"], theirs["lower"]) <= min(ours["upper"], theirs["upper"])
    assert RelativeRegret().narrow(ours)


def test_a_small_ratio_stays_narrow_at_the_size_limit():
    n = 1_000_000
    d = 0.002 / n * np.arange(1, n + 1)
    ratio = RelativeRegret().of_lone_rule(Rule.ranks(n, np.arange(n), 9 * n // 10), d, 0.9)
    assert RelativeRegret().narrow(ratio)

    # With so many samples the count is all but normal.
    gaps = np.linspace(0, 0.003, 3001)
    chance = stats.norm.cdf((d.mean() - gaps) * np.sqrt(n / 0.09))
    assert ratio["upper"] == pytest.approx(np.max(gaps * chance / (0.1 * (0.9 - gaps))), rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_leaving_out_unreachable_errors_keeps_the_ratio(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n, q = int(rng.choice([300, 600])), float(rng.choice([0.5, 0.9]))
    d = dissimilarities(rng, n) * (seed % 4 > 0)
    shares = [0.0, 0.5, 0.5] if seed % 3 else [0.001, 0.5, 0.499]
    rule = Rule.ranks(n, np.arange(n), [0, int(q * n), int(q * n) + 3], shares)
    plain = RelativeRegret().of_lone_rule(rule, d, q)
    monkeypatch.setattr(relative, "_MANY", 0)
    capped = RelativeRegret().of_lone_rule(rule, d, q)
    assert capped["lower"] <= plain["upper"] and plain["lower"] <= capped["upper"]
    assert RelativeRegret().narrow(capped)


def test_a_large_mixtures_ratio_holds_a_grid_of_binomial_tails():
    n, q, zeta, ranks = 200_000, 0.9, 0.001, np.array([180_000, 180_020])
    rule = Rule.ranks(n, np.arange(n), ranks, [0.5, 0.5])
    ratio = RelativeRegret().of_lone_rule(rule, np.full(n, zeta), q)
    assert RelativeRegret().narrow(ratio)

    gaps = np.linspace(0, 0.005, 5001)
    too_little = stats.binom.sf(ranks[:, None] - 1, n, q - gaps + zeta).mean(axis=0)
    too_much = stats.binom.cdf(ranks[:, None] - 1, n, q + gaps - zeta).mean(axis=0)
    ratios = gaps * too_little / ((1 - q) * (q - gaps)), gaps * too_much / (q * (1 - q - gaps))
    assert ratio["lower"] * (1 - 1e-5) <= np.max(ratios) <= ratio["upper"]
