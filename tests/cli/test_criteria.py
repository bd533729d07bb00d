"""The flags that choose a criterion."""

import json

import pytest

DATA = "--q 0.9 --zeta 0.02 -n 100"


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("worst-case --q 0.9 --zeta 0 -n 100 --relative --level 25%", "at most 0.312508"),
        (f"worst-case {DATA} --level 0.05 --policy erm --policy rank:92", "regret above 0.05"),
        (f"worst-case {DATA} --confidence 95%", "at most 0.0837177 with 95 % confidence"),
        (f"worst-case {DATA} --confidence 0.9 --sensitivity", "believed 2 d"),
        (f"worst-case {DATA} --relative --policy rank:0", "the slack outweighs"),
        (f"worst-case {DATA} --relative --policy rank:0 --policy erm", "--slack 0.91 would do"),
        ("service --q 0.9 --zeta 0 -n 59 --policy rank:59 --confidence 0.95", "at least 0.9504"),
        ("curve --q 0.9 --zeta 0.02 --relative --sizes 10,100", "would do for every row"),
        (f"curve {DATA} --relative --slack 0.1 --policy erm --policy nearest:9", "outweighs"),
        ("curve --q 0.9 --zeta 0 --service --sizes 9 19", "running short"),
        ("samples --q 0.9 --drift 0.001 --target 20%", "n = 67"),
        ("samples --q 0.5 --zeta 0 --target 25% --relative --confidence 95%", "n = 235"),
        ("samples --q 0.9 --zeta 0 --target 10% --relative --slack 1", "thanks to the slack"),
        ("samples --q 0.9 --zeta 0 --target 85% --service --confidence 0.9", "service level"),
        ("tune exponential --q 0.9 --drift 0.01 -n 3 --threshold", "threshold="),
        ("tune nearest box --q 0.9 --drift 0.001 -n 50 --relative", "slack"),
    ],
)
def test_answers(command, line, shown):
    code, out, _ = command(*line.split())
    assert code == 0 and shown in out and "at most 0 %" not in out


def test_policies_are_compared_at_one_slack(command):
    line = f"worst-case {DATA} --relative --policy erm --policy nearest:12 --json"
    erm, nearest = json.loads(command(*line.split())[1])
    assert erm["slack"] == nearest["slack"] >= nearest["least_slack"] > erm["least_slack"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"worst-case {DATA} --level 0.1 --confidence 0.9", "does not go with --confidence"),
        (f"worst-case {DATA} --confidence 95", "give 0.95 or 95%"),
        (f"curve {DATA} --sizes 1,000", "no thousands separator"),
        (f"curve {DATA} --sizes 101", "from 1 to 100"),
        (f"curve {DATA} --service --distance wasserstein", "Kolmogorov distance only"),
        ("samples --q 0.9 --target 10%", "give --zeta or --drift"),
    ],
)
def test_refusals(command, line, cause):
    code, out, err = command(*line.split())
    assert (code, out) == (2, "") and cause in err and err.count("\n") == 1
