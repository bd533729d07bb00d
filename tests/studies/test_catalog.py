"""Every study of the catalog runs, at a tiny size."""

from functools import cache, partial
from importlib import import_module

import numpy as np
import pytest

import regret
from regret import robust
from regret.studies import catalog, robustness
from regret.studies.experiments import bootstrap, sample_robust, shapley, wasserstein
from regret.studies.paper import curves, known_laws
from regret.studies.report import Settings

SIZES = {
    "shapley-synthetic": shapley.Size((10,), 2, tests=5),
    "shapley-basket": shapley.Size((10,), 2),
    "wasserstein-disappointment": wasserstein.Size((10,), 2),
    "wasserstein-portfolio": slice("1963-07", "1968-08"),
    "bootstrap-disappointment": bootstrap.Size((20,), 2, 20),
    "bootstrap-table": bootstrap.Size((20,), 2, 20),
    "bootstrap-spurious": bootstrap.Size((0,), 2),
    "sro-shipment": sample_robust.Size((3,), 2),
    "sro-inventory": sample_robust.Size((400,), 2, periods=1, neighbours=(20,)),
    "sro-portfolio": sample_robust.Size((4,), 2),
}
# What to replace in each module.
SMALLER = {
    "paper.sample_sizes": {
        "_PRINTED_EXACT": {0.02: "3 3 4 5 16 inf"},
        "_PRINTED_SIZES": {0.1: 15},
    },
    "paper.drift": {
        "_N": 50,
        "DRIFTS": (0.005,),
        "_PRINTED_BEST": ("0.88 0.031 8 0.025",),
        "_PRINTED_NEAREST": ("0.025 0.026 0.036",),
    },
    "paper.curves": {"_D": regret.constant(0.1, 16), "_N": np.arange(1, 17)},
    "paper.known_laws": {
        "DRIFTS": (0.005,),
        "_PRINTED": {0.005: {8: "4.7e-3"}},
        "_erm_curves": lambda name, _, settings, draw=known_laws._erm_curves: draw(
            name, 2, settings
        ),
    },
    "experiments.shapley": {
        "_candidates": lambda *_: {name: [robust.WeightedNewsvendor()] for name in shapley.METHODS}
    },
    "experiments.bootstrap": {"SPURIOUS_SAMPLES": 20, "TUNED_RADII": (0.0, 0.05), "FOLDS": 2},
    "experiments.sample_robust": {"PATHS": 2, "PORTFOLIO_RADII": (0.0, 2.0)},
    "confidence": {"_SAMPLES": 100, "_POINTS": 3, "_RATIOS": (0.5,), "_TARGETS": (0.5,)},
    "coverage": {"_SAMPLES": 11},
    "robustness": {
        "HISTORIES": {"two": regret.constant(0.05, 2)},
        "RADII": dict.fromkeys(robustness.SOLVERS, (0.1, 2)),
    },
}
few_samples = cache(curves._wasserstein)
# It quotes n = 50, so there the bounds of two samples stand in.
FIGURE_6 = {
    "_N": np.arange(1, 51),
    "_D": regret.constant(0.1, 50),
    "_wasserstein": lambda n: few_samples(min(n, 2)),
}


@pytest.mark.parametrize("name", catalog.STUDIES)
def test_a_study_runs(name, made_up_data, monkeypatch):
    home, _, function = catalog.STUDIES[name].home.rpartition(".")
    module = import_module(f"regret.studies.{home}")
    for attribute, value in (FIGURE_6 if name == "figure6" else SMALLER.get(home, {})).items():
        monkeypatch.setattr(module, attribute, value)
    if name in SIZES:
        monkeypatch.setattr(module, function, partial(getattr(module, function), size=SIZES[name]))
    report = catalog.STUDIES[name].run(Settings(data=made_up_data))
    assert report.tables and all(table.text_rows() for table in report.tables)
    ours = [value.ours for table in report.tables for value in table.values()]
    assert not any(value != value for value in ours)
