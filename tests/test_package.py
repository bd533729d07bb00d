import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import regret
from regret.cli.main import COMMANDS

PACKAGE = Path(regret.__file__).parent
LAYERS = [
    {"checker"},
    {"problem", "dissimilarity"},
    {"tails"},
    {"policies"},
    {"analysis"},
    {"design", "bounds"},
    {"certificates"},
    {"robust"},
    {"auditing"},
    {"tables"},
    {"sales"},
    {"planning"},
    {"ordering"},
    {"plot"},
    {"studies"},
    {"cli", "__main__"},
]
HEAVY = {"numpy", "scipy", "numba", "sympy", "matplotlib", "sklearn", "pandas", "cvxpy", "highspy"}


def layer(name):
    home = getattr(getattr(regret, name, None), "__module__", f"regret.{name}").split(".")[1]
    shared = home.startswith("_") and home != "__main__"
    return 1 if shared else next(i for i, names in enumerate(LAYERS) if home in names)


def imported_names(path):
    """The first name under `regret` of everything that a file imports or reaches for."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            dotted = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            dotted = [alias.name for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1] for name in dotted if name.startswith("regret."))


def python(code, **environment):
    run = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_imports_point_down_the_layers():
    files = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]
    upward = [
        (path.name, name)
        for path in files
        for name in imported_names(path)
        if layer(name) > layer(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert len(files) > 50 and upward == []


def test_import_and_help_load_nothing_heavy():
    loaded = python(
        "import contextlib, sys, regret.cli.main as m\n"
        f"for words in [[], *([name] for name in {list(COMMANDS)})]:\n"
        "    with contextlib.suppress(SystemExit): m.main([*words, '--help'])\n"
        "print(*sys.modules)"
    )
    assert loaded.count("usage: regret") == len(COMMANDS) + 1
    assert not HEAVY & set(loaded.splitlines()[-1].split())


def test_an_order_loads_none_of_the_slowest_libraries():
    loaded = python(
        "import sys, regret\n"
        "regret.order(regret.planning.example_sales(), q=0.9)\n"
        "print(*sys.modules)"
    )
    assert not {"scipy.stats", "scipy.optimize", "sklearn", "cvxpy"} & set(loaded.split())


@pytest.mark.parametrize("name", regret.__all__)
def test_public_names_load_and_are_documented(name):
    assert getattr(regret, name).__doc__
    assert name in (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
