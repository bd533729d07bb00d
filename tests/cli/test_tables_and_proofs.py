"""Several policies at once, the files that commands save, and how results print and plot."""

import json
import math
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import regret
from regret import policies
from regret._results import Guarantee
from regret.cli import output

Q9 = regret.Newsvendor(q=0.9)
TWO = "--policy erm --policy nearest:5"


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def printed(line):
        code, out, err = command(*line.split())
        assert code == 0, err
        return out

    yield printed
    plt.close("all")


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        (f"curve --q 0.9 --zeta 0.1 -n 8 {TWO} --plot a.png", 16),
        (f"curve --q 0.9 --zeta 0.02 -n 8 {TWO} --relative", 16),
        (f"worst-case --q 0.9 --zeta 0.1 -n 8 {TWO} --relative --plot a.png", 2),
        (f"compare --q 0.9 --zeta 0.1 -n 8 {TWO} --plot a.png", 16),
        (f"samples --q 0.9 --zeta 0.02 --target 25% {TWO}", 2),
        (f"service --q 0.9 --zeta 0.02 -n 8 {TWO}", 2),
    ],
)
def test_several_policies_give_one_table(run, line, rows):
    out = run(f"{line} --out a.csv")
    table = pd.read_csv("a.csv")
    assert "erm" in out and "nearest:5" in out
    assert len(table) == rows and list(table["policy"].unique()) == ["erm", "nearest:5"]
    listed = json.loads(run(f"{line.partition(' --plot')[0]} --json"))
    assert [result["policy"]["name"] for result in listed] == ["ERM", "NearestNeighbors"]


def test_saved_brackets_are_rounded_outwards(run, tmp_path):
    curve = regret.learning_curve(policies.ERM(), regret.constant(0.1, 16), Q9)
    run("curve --q 0.9 --zeta 0.1 -n 16 --out a.csv")
    run("curve --q 0.9 --zeta 0.1 -n 16 --out a.tex")
    table = pd.read_csv("a.csv")
    assert list(table) == ["n", "lower", "upper"]
    assert (table["lower"] <= curve.lower).all() and (table["upper"] >= curve.upper).all()
    assert r"16 & 0.0515452 & 0.0515453 \\" in (tmp_path / "a.tex").read_text()
    assert "<td>0.0515453</td>" in curve._repr_html_()


def test_several_curves_are_one_wide_table_in_latex(run, tmp_path):
    run(f"curve --q 0.9 --zeta 0.1 -n 6 {TWO} --out a.tex")
    lines = (tmp_path / "a.tex").read_text().splitlines()
    assert r"\multicolumn{2}{c}{nearest:5}" in lines[2] and len(lines) == 6 + 7
    run(f"curve --q 0.9 --zeta 0.1 -n 6 {TWO} --out a.csv --wide")
    assert pd.read_csv("a.csv").columns[[0, -1]].tolist() == ["n", "nearest:5 upper"]


def test_a_service_levels_certificate_claims_its_lower_end(run):
    run("service --q 0.9 --zeta 0.1 -n 15 --certificate a.json")
    assert "covers the next demand with a chance of at least 0.7749" in run("verify a.json")


def test_an_infinite_bound_in_json_is_not_a_missing_one(run):
    printed = run("worst-case --q 0.9 --zeta 0.1 -n 3 --relative --slack 0 --json")
    assert json.loads(printed, parse_constant=pytest.fail)["upper"] == "Infinity"
    assert output.plain([math.nan, -math.inf, 0.5]) == [None, "-Infinity", 0.5]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("worst-case --underage 9 --overage 1 --support 500 --zeta 0.1 -n 16", "[0, 500]"),
        ("worst-case --q 0.9 --zeta 0.1 -n 5 --policy erm-dagger", "every mixture of ranks"),
        ("worst-case --q 0.9 --zeta 0 -n 5 --relative", "plus a slack of 0,"),
        ("worst-case --q 0.9 --zeta 0.01 -n 20 --level 0.1", "regret exceeds 0.1 is at most"),
        ("worst-case --q 0.9 --zeta 0 -n 20 --relative --confidence 95%", "at least 0.95 over"),
        ("tune nearest --q 0.9 --drift 0.005 -n 12 --confidence 0.9", "at least 0.9 over"),
        ("minimax --q 0.9 --drift 0.02 -n 6", "every policy"),
        ("ess --q 0.9 --zeta 0.1", "of the 14 samples"),
        ("tune nearest --q 0.9 --drift 0.005 -n 12", "of the 8 samples"),
    ],
)
def test_certificates_are_written_and_verified(run, line, words):
    result = json.loads(run(f"{line} --json --certificate a.json --certificate-width 0.01"))
    assert words in run("verify a.json")
    proof = json.loads(run("verify a.json --json"))
    assert proof["lower"] <= result["upper"] <= proof["upper"] <= 1.01 * proof["lower"]


def test_the_differences_from_the_paper_are_proved_as_listed(run):
    page = (Path(__file__).parents[2] / "docs" / "differences.md").read_text("utf-8")
    listed = re.findall(r"`regret (.* c\.json)` \| \[(.*), (.*)\]", page)
    assert len(listed) > 10
    for line, lower, upper in listed:
        run(line)
        proof = regret.verify("c.json")
        assert float(lower) <= proof.lower <= proof.upper <= float(upper)


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("worst-case --q 0.9 --zeta 0 -n 100 --relative", "at most 8.091 % of the oracle's cost"),
        ("worst-case --q 0.9 --drift 0.001 -n 37 --relative --slack 1e-4", "would do"),
        ("curve --q 0.9 --zeta 0.1 -n 3 --relative --slack 0 --plot a.png", "slack is too small"),
        ("samples --q 0.9 --zeta 0 --target 10% --relative", "n = 71"),
        ("service --q 0.9 --zeta 0.1 -n 15", "at most 0.956249"),
        ("service --zeta 0 -n 19 --policy service:95%", "rank 19 of the 19"),
        ("compare --q 0.9 --zeta 0 -n 3 --target 50% --target 0.03", "for 0.045"),
        ("compare --q 0.5 --zeta 0 -n 3 --relative --confidence 0.95 --target 25%", "2,361 (11x)"),
        ("compare --q 0.9 --zeta 0.01 --sizes 50 --relative --slack 0.001", "a slack of 0.001 "),
        ("worst-case --q 0.9 --zeta 0 -n 9 --level 0.1 --plot a.png --logy", "worst chance"),
        ("tune nearest box --q 0.9 --drift 0.02 -n 6 --plot a.png", "KernelWeights"),
        ("curve --q 0.9 --q 0.9 --zeta 0.1 -n 3", "lowest"),
    ],
)
def test_what_is_printed(run, line, shown):
    assert shown in run(line)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("curve --q 0.9 --q 0.8 --zeta 0.1 -n 3", "--q: given twice"),
        ("curve --q 0.9 --zeta 0.1 -n 3 --support 1 --support 5", "given twice"),
        ("order --example --underage 9 --underage 3 --overage 1", "given twice"),
        ("curve --q 0.9 --zeta 0.1 -n 3 --slack 0.1", "--slack needs --relative"),
        ("curve --q 0.9 --zeta 0.1 -n 3 --out a.doc", ".csv, .tex"),
        ("curve --q 0.9 --dissimilarities d.csv --out d.csv", "would overwrite"),
        ("curve --q 0.9 --zeta 0.1 -n 3 --policy erm --policy box:0.01", "box:0.01: "),
        ("worst-case --q 0.9 --zeta 0.1 -n 3 --distance wasserstein --certificate a", "Kolmogorov"),
        (f"worst-case --q 0.9 --zeta 0.1 -n 3 {TWO} --certificate a", "one --policy"),
        ("minimax --q 0.9 --zeta 0.1 -n 3 --certificate a --certificate-width 0", "width must"),
        ("service --zeta 0 -n 5 --policy service:0.95", "19"),
        ("curve --q 0.9 --zeta 0.1 -n 3 --logx", "--logx needs --plot"),
        ("curve --q 0.9 --zeta 0.1 -n 3 --wide", "--wide needs --out"),
        ("verify nowhere.json", "nowhere.json"),
    ],
)
def test_refusals_write_nothing(command, tmp_path, monkeypatch, line, cause):
    monkeypatch.chdir(tmp_path)
    code, out, err = command(*line.split())
    assert (code, out) == (2, "") and cause in err and err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_formatted_bounds_remain_bounds():
    result = Guarantee()
    result.upper = 0.051541
    shown = [format(result, spec) for spec in (".4f", ">8.2%", ".1e", ".3", ".0f", ".2g", "10")]
    assert shown == ["0.0516", "   5.16%", "5.2e-02", "0.0516", "1", "0.052", "  0.051541"]
    service = regret.service_level(policies.ERM(), regret.constant(0, 100), Q9)
    assert f"{service:.4f}" == "0.8910" and f"{service}" == repr(service)


def test_plots_take_line_keywords():
    d = regret.drift(0.02, 6)
    for result in (
        regret.learning_curve(policies.ERM(), d, Q9),
        regret.worst_case(policies.ERM(), d, Q9),
        regret.tune("nearest", d, Q9),
        regret.sensitivity("nearest", d, Q9),
    ):
        ax = regret.learning_curve(policies.NearestNeighbors(3), d, Q9).plot()
        count = len(ax.lines)
        result.plot(ax, label="mine", c="red", lw=3)
        old, new = ax.lines[0], ax.lines[count]
        assert (new.get_color(), new.get_linewidth()) == ("red", 3) and old.get_color() != "red"
        assert {"3 nearest", "mine"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    with pytest.raises(ValueError, match="colour"):
        result.plot(ax, colour="red")
    plt.close("all")


def test_either_axis_can_be_logarithmic_or_linear():
    d = regret.constant(0, 400)
    curve = regret.learning_curve(policies.ERM(), d, Q9, sizes=[1, 5, 400], relative=True)
    for logx, logy in ((True, False), (False, True), (None, None)):
        ax = curve.plot(logx=logx, logy=logy)
        scales = ["linear" if log is False else "log" for log in (logx, logy)]
        assert [ax.get_xscale(), ax.get_yscale()] == scales
        assert ax.yaxis.get_major_formatter()(0.05) == "5%"
    plt.close("all")
