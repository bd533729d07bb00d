"""The notebooks run, and were saved with the kinds of output that they make.

They run in this process: a Jupyter kernel for each would spend most of its time on imports.
"""

import ast
import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def saved_kinds(cell):
    """The outputs' MIME types, and "stdout" for what was printed."""
    return {kind for out in cell.outputs for kind in out.get("data") or [out.get("name", "error")]}


def run(source, namespace, capsys):
    """Run a cell as Jupyter would, and give the kinds of its outputs."""
    source = re.sub(r"(?m)^%.*", "", source)
    cell = ast.parse(source)
    shows_value = isinstance(cell.body[-1], ast.Expr) and not source.rstrip().endswith(";")
    last = ast.unparse(cell.body.pop()) if shows_value else "None"
    exec(compile(cell, "<cell>", "exec"), namespace)
    value = eval(last, namespace)

    kinds = set() if value is None else set(DisplayFormatter().format(value)[0])
    for shown in [value, *map(plt.figure, plt.get_fignums())]:
        if isinstance(shown, Figure):
            shown.draw_without_rendering()
            kinds |= {"image/png", "text/plain"}
    plt.close("all")
    return kinds | {"stdout"} if capsys.readouterr().out else kinds


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_was_saved_with_its_outputs(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    namespace = {"__name__": "__main__"}
    made = [run(cell.source, namespace, capsys) for cell in cells]
    assert any(made) and made == [saved_kinds(cell) for cell in cells]
