"""Every example in a docstring runs as a user would type it, and prints what it shows."""

import ast
import doctest
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import regret

PACKAGE = Path(regret.__file__).parent
WITH_EXAMPLES = [path for path in sorted(PACKAGE.rglob("*.py")) if ">>>" in path.read_text("utf-8")]
DOCUMENTED = ast.Module | ast.ClassDef | ast.FunctionDef
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_examples_print_what_is_shown(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    report = []
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, DOCUMENTED) and (text := ast.get_docstring(node, clean=False)):
            name = getattr(node, "name", path.stem)
            line = node.body[0].lineno - 1
            # Unlike `--doctest-modules`, this lends an example none of its module's names.
            fresh = {"__name__": "__main__"}
            runner.run(
                doctest.DocTestParser().get_doctest(text, fresh, name, str(path), line),
                out=report.append,
            )
    plt.close("all")
    assert runner.tries and not runner.failures, "".join(report)
