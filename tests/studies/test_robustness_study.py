import csv

import pytest

import regret
from regret.studies import robustness


def test_the_study_reports_each_solver_beside_the_certified_policies(
    command, monkeypatch, tmp_path
):
    monkeypatch.setattr(robustness, "HISTORIES", {"two": regret.constant(0.05, 2)})
    monkeypatch.setattr(robustness, "RADII", dict.fromkeys(robustness.SOLVERS, (0.1, 2)))
    code, out, _ = command("reproduce", "robustness", "--out", tmp_path)
    assert code == 0 and "lower bound" in out and (tmp_path / "robustness.png").exists()

    with (tmp_path / "robustness.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["solver"] for row in rows] == list(robustness.SOLVERS)
    assert all(float(row["at least"]) > 0.999 * float(row["minimax"]) for row in rows)

    # A ball that holds every law orders q whatever the data, and so has the no-data regret.
    with (tmp_path / "robustness_points.csv").open() as file:
        widest = list(csv.DictReader(file))[1]
    assert float(widest["lower"]) == pytest.approx(robustness.PROBLEM.no_data_regret)
