"""What a release offered, and what users stored with it, keeps working.

`released/VERSION.json` holds a release's names, flags and JSON keys, and pickles that it wrote.
Run this file against a release to record it: `python tests/test_released.py`.
"""

import base64
import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import regret
from regret.cli.main import COMMANDS, main

FOLDER = Path(__file__).with_name("released")
RECORDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
PACKAGES = ["", ".policies", ".design", ".bounds", ".robust", ".planning", ".plot"]
RUNS = [
    "worst-case --q 0.9 --zeta 0.1 -n 5",
    "minimax --q 0.9 --drift 0.02 -n 5",
    "order --example",
    "backtest --example --drift 0.002 --last 2 --no-robust",
    "worst-case --q 0.9 --zeta 0.02 -n 12 --relative",
    "service --q 0.9 --zeta 0.02 -n 12",
    "curve --q 0.9 --zeta 0.02 -n 5",
    "samples --q 0.9 --zeta 0.02 --target 50%",
    "tune nearest --q 0.9 --drift 0.02 -n 5",
    "order --example --service 0.9 --horizon 2",
]
X, Y = np.arange(12.0)[:, None], 40.0 + np.arange(12) % 5
D, PROBLEM = np.arange(1, 13) / 100, regret.Newsvendor(0.8, support=100)


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(words)
    return out.getvalue()


def surface():
    """For each public thing, the names of its parts: arguments, fields, flags or keys."""
    found = {}
    for package in (import_module(f"regret{suffix}") for suffix in PACKAGES):
        for name in package.__all__:
            thing, parts = getattr(package, name), []
            if dataclasses.is_dataclass(thing):
                parts = [field.name for field in dataclasses.fields(thing)]
            elif callable(thing):
                with contextlib.suppress(ValueError):  # a warning class has no signature
                    given = inspect.signature(thing).parameters.values()
                    parts = [p.name for p in given if p.kind is not p.VAR_KEYWORD]
            found[f"{package.__name__}.{name}"] = [part for part in parts if part[0] != "_"]
    for command in COMMANDS:
        found[command] = re.findall(r"(?m)^  (--[\w-]+)", printed(command, "--help"))
    for run in RUNS:
        answer = json.loads(printed(*run.split(), "--json"))
        rows = answer.get("orders") or answer.get("policies") or [{}]
        found[run] = [*answer, *(f"row.{key}" for key in rows[0])]
    return found


def stored():
    sales = regret.planning.example_sales(2, 20).astype({"units": object})
    sales.loc[1, "units"] = "many"  # so that the plan holds a failure
    estimator, erm = regret.robust.WeightedNewsvendor(4, 1).fit(X, Y), regret.policies.ERM()
    law = scipy.stats.uniform(0, 100)
    return [
        estimator,
        regret.minimax(D, PROBLEM).policy,
        regret.worst_case(erm, D, PROBLEM),
        regret.audit(estimator, X, X[:1], D, regret.Newsvendor(underage=4, overage=1, support=100)),
        regret.order(sales, q=0.8, drift=0.01),
        regret.backtest(sales, q=0.8, last=2, robust=False),
        regret.planning.Reading(gaps="zero"),
        regret.order(sales, service=0.8, horizon=2),
        regret.relative_worst_case(erm, D, PROBLEM),
        regret.worst_case(erm, D[:3], PROBLEM, distance="wasserstein"),
        regret.service_level(erm, D, PROBLEM),
        regret.learning_curve(erm, D, PROBLEM, relative=True),
        regret.sample_complexity(erm, 0.01, PROBLEM, "50%"),
        regret.best_rank_mixture(D, PROBLEM),
        regret.effective_sample_size(0.1, PROBLEM),
        regret.tune("nearest", D, PROBLEM),
        regret.sensitivity(erm, D, PROBLEM),
        regret.minimax(D, PROBLEM),
        regret.compare(erm, D, PROBLEM, ["100%"]),
        regret.expected_regret(erm, law, regret.drifting(law, 0.01, 5), PROBLEM),
        regret.shifted(law, 0.1),
        regret.design.ServiceLevelPolicy(0.7),
        regret.design.KStarERMDagger(),
        regret.certificate(regret.worst_case(erm, D, PROBLEM)),
    ]


def answer(thing):
    if hasattr(thing, "predict"):
        return thing.predict(X).tolist()
    if hasattr(thing, "rule"):
        return thing.rule(D, PROBLEM).orders(Y[None], PROBLEM.support).tolist()
    if isinstance(thing, dict):
        return float(regret.verify(thing).upper)
    if hasattr(thing, "upper"):
        return np.ravel(thing.upper).tolist() if np.ndim(thing.upper) else thing.upper
    if hasattr(thing, "policies"):
        return thing.orders()["all history"].tolist()
    if hasattr(thing, "orders"):
        return [*thing.orders["order"], len(thing.failures)]
    for name in ("at_least", "first", "value", "shift"):
        if hasattr(thing, name):
            return getattr(thing, name)
    return float(thing.gaps == "zero")


@pytest.mark.parametrize("version", RECORDS)
def test_names_flags_and_keys_remain(version):
    now = surface()
    gone = [
        (name, part)
        for name, parts in RECORDS[version]["surface"].items()
        for part in parts or [None]
        if name not in now or part not in [None, *now[name]]
    ]
    assert len(RECORDS[version]["surface"]) > 50 and gone == []


@pytest.mark.parametrize("version", RECORDS)
def test_stored_objects_open_whole(version, tmp_path):
    for text, expected in RECORDS[version]["pickles"]:
        data = base64.b64decode(text)
        if b"pandas" in data and int(pd.__version__.split(".")[0]) < 3:
            continue  # they were written with pandas 3, whose tables pandas 2 cannot read
        thing = pickle.loads(data)
        assert repr(thing) and answer(thing) == pytest.approx(expected, rel=1e-6)
        if hasattr(thing, "save"):
            thing.save(tmp_path / "again.csv")
            assert thing.describe_as_json()["failures"][0].series == "bread"


if __name__ == "__main__":
    pickles = [(base64.b64encode(pickle.dumps(x)).decode(), answer(x)) for x in stored()]
    record = json.dumps({"surface": surface(), "pickles": pickles})
    (FOLDER / f"{regret.__version__}.json").write_text(record + "\n")
