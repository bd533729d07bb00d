import json
from dataclasses import fields

import matplotlib.pyplot as plt
import pytest

import regret
from regret import policies
from regret.cli import policy_option

Q9 = regret.Newsvendor(q=0.9)


@pytest.fixture
def as_json(command):
    def run(line):
        code, out, _ = command(*line.split(), "--json")
        assert code == 0
        return json.loads(out)

    return run


def test_json_keys_are_the_results_fields(as_json):
    printed = as_json("worst-case --q 0.9 --zeta 0.1 -n 15")
    result = regret.worst_case(policies.ERM(), regret.constant(0.1, 15), Q9)
    assert list(printed) == [field.name for field in fields(result)]
    assert printed["upper"] == result.upper and printed["past_means"] == result.past_means.tolist()


def test_each_command_answers_in_json(as_json):
    real = as_json("worst-case --underage 9 --overage 1 --support 0 500 --zeta 0 -n 1")
    assert real["upper"] == pytest.approx(0.2025 * 5000)
    assert as_json("curve --q 0.9 --zeta 0.1 -n 16 --policy kstar")["upper"][-1] == pytest.approx(
        0.05002, 1e-5
    )
    samples = as_json("samples --q 0.9 --zeta 0.04 --target 25%")
    assert (samples["first"], samples["from_then_on"], samples["proved"]) == (27, None, True)
    assert as_json("ess --q 0.9 --zeta 0.02")["k"] == 314
    tuned = as_json("tune --policy nearest --q 0.9 --drift 0.005 -n 30 --sensitivity 1 0.5")
    assert tuned["parameter"] == 8 and tuned["sensitivity"]["policies"][1]["k"] == 17
    assert as_json("minimax --q 0.9 --drift 0.005 -n 100")["samples_used"] == 15
    assert as_json("compare --q 0.9 --zeta 0 -n 3")["samples"]["mohri_medina_printed"][0] == 386
    gap = as_json("worst-case --q 0.9 --zeta 0.1 -n 1 --distance wasserstein")
    assert gap["upper"] == pytest.approx(0.27225) and gap["instance"]["points"]


def test_dissimilarities_from_a_file(as_json, tmp_path):
    (tmp_path / "d.csv").write_text("d\n0\n0.05\n0.1\n0.15\n")
    printed = as_json(
        f"worst-case --q 0.5 --dissimilarities {tmp_path / 'd.csv'} --policy weights:2,1,1,1"
    )
    assert printed["upper"] == pytest.approx(0.0559529347)


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("worst-case --q 0.9 --zeta 0.1 -n 15 --sensitivity", "[0.05491843742, 0.05491843743]"),
        ("worst-case --q 0.9 --drift 0.1 -n 3 --distance wasserstein", "on an explicit instance"),
        ("curve --q 0.9 --zeta 0.1 -n 100", "57.3 %  lowest"),
        ("curve --q 0.9 --zeta 0.1 -n 9 --distance wasserstein", "Lagrangian"),
        ("tune triangular --q 0.9 --drift 0.02 -n 6", "5 % steps"),
        ("minimax --q 0.9 --zeta 0.1 -n 5", "the top of the support"),
        ("compare --q 0.9 --zeta 0.02 -n 10", "932 (311x)"),
        ("compare --q 0.9 --zeta 0.02 -n 10 --distance wasserstein", "an instance (lower bound)"),
    ],
)
def test_tables_and_plots(command, tmp_path, line, shown):
    code, out, _ = command(*line.split(), "--plot", tmp_path / "plot.png")
    assert code == 0 and shown in out
    assert [path.name for path in tmp_path.iterdir()] == ["plot.png"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("worst-case --q 1.2 --zeta 0.1 -n 3", "between 0 and 1"),
        ("worst-case --underage 2 --zeta 0.1 -n 3", "--overage"),
        ("worst-case --q 0.9 --zeta 0.1", "need -n"),
        ("worst-case --q 0.9 --zeta 0.1 --drift 0.1 -n 3", "not allowed with"),
        ("worst-case --q 0.9 --zeta nan -n 3", "NaN"),
        ("worst-case --q 0.9 --zeta 0.1 -n 3 --support 1,500", "one number or two"),
        ("worst-case --q 0.9 --zeta 0.1 -n 3 --policy best", "is not one of"),
        ("worst-case --q 0.9 --zeta 0.1 -n 3 --policy box:0.05", "covers no sample"),
        ("worst-case --q 0.9 --dissimilarities nowhere.csv", "nowhere.csv"),
        ("curve --q 0.9 --zeta 0.1 -n 3 --plot nowhere/a.png", "does not exist"),
        ("curve --q 0.9 --zeta 0.1 -n 1000000", "--points"),
        ("samples --q 0.9 --zeta 0.1 --target soon", "target must be a number"),
        ("ess --q 0.9 --zeta 0", "every further sample helps"),
        ("tune erm --q 0.9 --zeta 0.1 -n 3", "cannot tune"),
    ],
)
def test_bad_input_exits_2_with_one_line(command, line, cause):
    code, out, err = command(*line.split())
    assert (code, out) == (2, "") and cause in err and err.count("\n") == 1


def test_a_wide_bracket_warns_on_standard_error(command, recwarn):
    code, out, err = command("worst-case", "--q=0.9", "--drift=0.01", "-n9", "--rtol=1e-17")
    assert code == 0 and "certified" in out and err.startswith("regret: warning: the requested")


def test_policies_as_words():
    mixture = policies.Mixture(
        [(0.25, policies.OrderStatistic(3, nearest=5)), (0.75, policies.ERM())]
    )
    assert policy_option.parse("2.5e-1*rank:3:5 + 0.75*ERM") == mixture
    assert policy_option.parse("gaussian:0.1") == policies.KernelWeights("gaussian", 0.1)
    assert policy_option.parse("erm-dagger:adjacent") == regret.design.ERMDagger("adjacent")
    assert policy_option.parse("weights:1,2:0.4").threshold == 0.4


def test_results_drawn_on_one_axes_differ_in_dash_and_colour():
    _, ax = plt.subplots()
    for policy in (policies.ERM(), policies.NearestNeighbors(3)):
        assert regret.learning_curve(policy, regret.constant(0.1, 9), Q9).plot(ax) is ax
    first, second = (line for line in ax.lines if line.get_label() != "no data")
    assert (
        first.get_color() != second.get_color() and first.get_linestyle() != second.get_linestyle()
    )
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_ylim()[0] == 0
    plt.close("all")


def test_reproduce_marks_differences_from_the_paper(command, tmp_path):
    code, out, _ = command("reproduce", "table2", "table5", "figure2", "--out", tmp_path)
    assert code == 0 and "7 (14)*" in out and "16 (15)*" in out and "0.01838 (0.018) " in out
    assert (tmp_path / "figure2.png").exists() and (tmp_path / "table5.csv").exists()
