"""The test of a guarantee's assumption: seldom a false alarm, and seldom a miss."""

import numpy as np
import pandas as pd
import pytest

import regret
from regret.planning.patterns import Sampling, in_samples

DAYS = np.arange(182)
WEEKLY = 1 + 0.3 * np.sin(2 * np.pi * DAYS / 7)


def daily(drift=0.0):
    return Sampling(182.0 - DAYS, drift, 182, 0.9, True, 365.25)


def alarms(draw, sampling, files=300):
    random = np.random.default_rng(0)
    return [in_samples(draw(random).astype(float), sampling) for _ in range(files)]


@pytest.mark.parametrize(
    ("draw", "drift"),
    [
        (lambda r: r.poisson(20, (1, 182)), 0),
        (lambda r: r.poisson(0.1, (20, 182)), 0),
        (lambda r: r.lognormal(0, 1, 182) * r.lognormal(0, 0.3, (8, 182)), 0),  # moving together
        (lambda r: r.random((5, 182)) + 0.002 * DAYS, 0.002),  # all of the drift allowed
    ],
)
def test_false_alarms_are_rare(draw, drift):
    assert np.mean([bool(found) for found in alarms(draw, daily(drift))]) <= 0.02


def test_a_weekly_pattern_is_caught():
    found = alarms(lambda r: r.poisson(10 * WEEKLY)[None], daily(), 200)
    assert np.mean(["weekday" in kinds for kinds in found]) >= 0.95


@pytest.mark.parametrize(
    ("kind", "draw"),
    [
        ("trend", lambda r: r.poisson(20 + DAYS / 15)[None]),
        ("runs", lambda r: np.convolve(r.normal(size=184), np.ones(3), "valid")[None]),
        ("weekday", lambda r: r.normal(0, 1 + 9 * (DAYS % 7 == 2), (6, 182))),  # misses, not means
    ],
)
def test_other_patterns_are_caught(kind, draw):
    assert np.mean([kind in found for found in alarms(draw, daily(), 30)]) >= 0.9


def test_a_yearly_season_is_caught():
    months = np.arange(60)
    sampling = Sampling(60.0 - months, 0.001, 44, 0.9, False, 12)
    found = alarms(lambda r: r.poisson(100 + 40 * np.cos(months * np.pi / 6))[None], sampling, 20)
    assert all("season" in kinds for kinds in found)


def test_a_doubt_always_shows_names_its_cure_and_the_cure_works(command, tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "date": pd.date_range("2024-01-01", periods=182),
            "buns": random.poisson(40 * WEEKLY),
            "tea": random.poisson(40, 182),
        }
    )
    frame.to_csv(tmp_path / "sales.csv", index=False)
    words = ("order", tmp_path / "sales.csv", "--q", 0.9, "--drift", 0.001)
    code, text, _ = command(*words)
    first = " ".join(text[text.index("! ") :].split("\n\n")[0].split())
    assert code == 0 and first.startswith("! Not a guarantee: for 'buns'") and "weekday" in first
    assert "each order not marked otherwise" in " ".join(text.split())
    assert regret.order(frame, q=0.9, drift=0.001).orders["basis"].tolist() == [
        "doubtful",
        "guarantee",
    ]
    for cure in ("--forecast auto", "--same weekday"):
        assert cure in first and "Not a guarantee" not in command(*words, *cure.split())[1]
