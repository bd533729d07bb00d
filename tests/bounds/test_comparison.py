"""Each bound is the formula that it cites, and none is below the exact worst case."""

import math

import numpy as np
import pytest
from scipy import special

import regret
from regret import bounds, policies

ERM = policies.ERM()
Q9 = regret.Newsvendor(q=0.9)
NEAR_THE_BEST = {"relative": True, "confidence": 0.95}


@pytest.mark.parametrize(
    ("q", "target", "exact", "earlier", "later"),
    [(0.5, 0.25, 219, 1063, 2361), (0.9, 0.1, 3323, 166_000, 69_351)],
)
def test_the_samples_that_the_papers_ask_for(q, target, exact, earlier, later):
    problem = regret.Newsvendor(q)
    found = regret.compare(ERM, [0], problem, target, **NEAR_THE_BEST).samples
    assert found["exact"] == [exact]
    for name, n in (("levi_roundy_shmoys", earlier), ("levi_perakis_uichanco", later)):
        bound = getattr(bounds, name)
        assert found[name] == [n]
        assert bound(np.zeros(n), problem) <= target < bound(np.zeros(n - 1), problem)
        assert bound(np.zeros(5), problem) == math.inf  # their lemma needs a share of at most 1
        with pytest.raises(ValueError, match="d = 0"):
            bound([0, 0.01], problem)


def test_dkw_is_its_formula_at_the_mean_dissimilarity():
    d = regret.drift(1e-5, 2000)
    t = d.mean() + math.sqrt(math.log(2 / 0.1) / 4000)
    problem = regret.Newsvendor(underage=9, overage=1, support=50)
    assert bounds.dkw(d, problem, "90%") == pytest.approx(500 * t)
    assert bounds.dkw(d, problem, 0.9, relative=True) == pytest.approx(t / (0.9 * (0.1 - t)))
    assert bounds.dkw(d[:50], problem, relative=True) == math.inf


@pytest.mark.filterwarnings("ignore::regret.WideBracketWarning")
def test_no_bound_is_below_the_exact_worst_case():
    rng = np.random.default_rng(0)
    finite = 0
    for case in range(60):
        n = int(rng.choice([3, 12, 60, 400]))
        problem = regret.Newsvendor(rng.choice([0.1, 0.5, 0.8]), support=7)
        # Half of the samples far and half near is the hardest for a bound that takes the mean.
        d = rng.choice([0, 0.01, 0.1]) * rng.choice([np.ones(n), np.arange(n) % 2, rng.random(n)])
        policy = [
            ERM,
            policies.WeightedERM(rng.integers(1, 4, n), rng.uniform(0.2, 0.8)),
            policies.Mixture([(0.6, ERM), (0.4, policies.OrderStatistic(n // 2))]),
        ][case % 3]
        for asked in (
            {"relative": True, "slack": rng.choice([0, 0.01, 0.1])},
            {"relative": rng.random() < 0.5, "confidence": rng.choice([0.3, 0.95])},
        ):
            exact = regret.worst_case(policy, d, problem, rtol=1e-3, **asked).lower
            chernoff = bounds.chernoff(policy, d, problem, **asked)
            assert exact <= chernoff <= 1.001 * bounds.hoeffding(policy, d, problem, **asked)
            finite += chernoff < math.inf
        if policy == ERM:
            assert exact <= bounds.dkw(d, problem, **asked)
    assert finite > 60


def test_the_bounds_of_levi_and_others_hold_wherever_they_are_finite():
    for q, confidence in ((0.5, 0.01), (0.5, 0.999), (0.97, 0.5)):
        asked = {"relative": True, "confidence": confidence, "sizes": 2 ** np.arange(15)}
        found = regret.compare(ERM, np.zeros(2**14), regret.Newsvendor(q), [], **asked)
        assert len(found.bounds) == 4
        for values in found.bounds.values():
            assert (values >= found.upper).all() and values[-1] < math.inf


@pytest.mark.parametrize(("zeta", "slack"), [(0, 0), (0.01, 1e-3)])
def test_an_expected_share_against_a_grid(zeta, slack):
    x = np.linspace(1e-6, 1, 200_000)
    shares = []
    for edge in (0.9, 0.1):
        p = np.minimum(edge * x + zeta, edge)
        chance = np.exp(-200 * (special.rel_entr(edge, p) + special.rel_entr(1 - edge, 1 - p)))
        shares.append((edge * (1 - x) * chance - slack) / ((1 - edge) * edge * x))
    found = bounds.chernoff(ERM, np.full(200, zeta), Q9, relative=True, slack=slack)
    assert np.max(shares) <= found <= np.max(shares) * 1.001


def test_a_comparison_has_one_slack_and_says_when_it_does_the_work():
    d = regret.drift(0.001, 30)
    found = regret.compare(ERM, d, Q9, "50%", relative=True, slack=0.01)
    exact = regret.worst_case(ERM, d, Q9, relative=True, slack=0.01)
    assert found.upper[-1] == pytest.approx(exact.upper, 1e-5)
    assert set(found.to_frame()["slack"]) == {0.01} and found.targets == [0.5]
    assert "outweighs" in repr(regret.compare(ERM, d[:3], Q9, relative=True, slack=0.5))
    with pytest.raises(ValueError, match="Kolmogorov"):
        regret.compare(ERM, d, Q9, confidence=0.9, distance="wasserstein")
