"""Results as LaTeX tables, alone and side by side."""

import math
import shutil
import subprocess

import pytest

import regret
from regret import _latex, policies

Q9 = regret.Newsvendor(q=0.9)
D = regret.constant(0.1, 16)
ODD = "φ ζ ERM† 5 % ≤ ≥ ± × Δ Ω ρ d̄ é ñ ç ą ß ø € £ ° x² dᵢ ½ 日本 Ж 🍞"
ODD += " \x00 \\ ~ ^ _ & # $ { } [ * -- ?`"


def curves():
    nearest = policies.NearestNeighbors(5)
    return {
        "ERM": regret.learning_curve(policies.ERM(), D, Q9, sizes=[10, 16]),
        "φ †": regret.learning_curve(nearest, D, Q9, sizes=[5, 16]),
    }


def test_text_stays_text():
    lines = _latex.tabular(["a_b", "%"], [[r"[\input{x}&", 5.1e-5], [None, math.inf]]).splitlines()
    assert lines[2] == r"a\_b & \% \\" and lines[5] == r" & $\infty$ \\"
    assert lines[4] == r"{[}\textbackslash{}input\{x\}\& & $5.1 \times 10^{-5}$ \\"


def test_symbols_become_commands_and_the_rest_code_points():
    head = _latex.tabular(["φ ≤ ζ†", "é dᵢ 日"], []).splitlines()[2]
    assert head.startswith(
        r"$\varphi$ $\le$ $\zeta$$\dagger$ & \'{e} d\textsubscript{i} {[}U+65E5]"
    )
    assert _latex.tabular(["".join(map(chr, range(0x2400)))], []).isascii()


def test_one_wide_table_keeps_bounds_as_bounds(tmp_path):
    table = regret.side_by_side(curves())
    assert list(table.to_frame()) == ["n", "ERM lower", "ERM upper", "φ † lower", "φ † upper"]
    lines = table.to_latex(tmp_path / "a.tex", digits=3).splitlines()
    assert (tmp_path / "a.tex").read_text().splitlines() == lines
    assert r"\multicolumn{2}{c}{ERM}" in lines[2]
    assert lines[3] == r"n & lower & upper & lower & upper \\"
    assert lines[5].startswith("5 &  &  & ") and lines[7].startswith("16 & 0.0515 & 0.0516 & ")
    assert len(regret.side_by_side(curves(), wide=False).to_frame()) == 4


def test_single_results_take_a_row_each():
    worst = regret.worst_case(policies.ERM(), D, Q9)
    assert "0.0515 & 0.0516" in worst.to_latex(digits=3)
    assert "b & 0.0515 & 0.0516" in regret.side_by_side({"a": worst, "b": worst}).to_latex(digits=3)
    assert "never & never" in regret.sample_complexity(policies.ERM(), 0.1, Q9, "10%").to_latex()
    for given, wide in (({}, None), ([worst], None), ({"a": 1}, None), ({"a": worst}, True)):
        with pytest.raises(ValueError):
            regret.side_by_side(given, wide=wide)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_it_compiles(tmp_path):
    known = " ".join([*_latex._TEXT, *(f"o{mark}" for mark in _latex._ACCENTS)])
    tables = [
        _latex.tabular([ODD, known], [[ODD, -math.inf], ["*", math.nan]]),
        regret.side_by_side(curves()).to_latex(),
    ]
    page = "\n".join([r"\documentclass{article}\begin{document}", *tables, r"\end{document}"])
    (tmp_path / "a.tex").write_text(page)
    words = ["pdflatex", "-halt-on-error", "-draftmode", "a.tex"]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert run.returncode == 0 and b"Missing character" not in (tmp_path / "a.log").read_bytes()
