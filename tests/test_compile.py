"""The kernel cache, on a copy of the package with a few tiny kernels added."""

import ast
import importlib.util
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

import regret
from regret import _kernel_cache

PACKAGE = Path(regret.__file__).parent
KERNEL = "from regret._compile import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"
CALL = "from regret.outer import f\n{}\nprint(f(1), len(f.stats.cache_hits))"


@pytest.fixture
def copy(tmp_path):
    package = tmp_path / "regret"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "constants.py").write_text("SCALE = 10\n")
    inner = KERNEL.format("from regret.constants import SCALE", "g", "SCALE * x + 1")
    (package / "inner.py").write_text(inner)
    (package / "outer.py").write_text(KERNEL.format("from regret import inner", "f", "inner.g(x)"))
    return package


def call(package, before=""):
    """f(1) in a new process, and whether it came from the cache."""
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    home = str(package.parent)
    run = subprocess.run(
        [sys.executable, "-B", "-c", CALL.format(before)],
        cwd=home,
        env=inherited | {"PYTHONPATH": home, "XDG_CACHE_HOME": f"{home}/cache", "TMPDIR": home},
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr) == (0, "")
    value, hits = map(int, run.stdout.split())
    return value, bool(hits)


def edit(path, old, new):
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


def cached(package):
    return sorted((package / "__pycache__").iterdir())


def test_stale_or_damaged_code_is_compiled_anew_and_leaves_nothing_behind(copy):
    assert call(copy) == (11, False)
    for name in ("outer.f-4.py311.nbi", "outer.f-4.py311.1.nbc", "gone.cpython-311.0.h.0.kernel"):
        (copy / "__pycache__" / name).touch()
    edit(copy / "constants.py", "10", "20")  # two imports away from f
    assert call(copy) == (21, False)

    truncated, flipped = cached(copy)
    truncated.write_bytes(truncated.read_bytes()[:100])
    code = bytearray(flipped.read_bytes())
    code[500] ^= 1
    flipped.write_bytes(code)
    assert call(copy) == (21, False) and truncated.stat().st_size > 100

    edit(copy / "cli" / "main.py", "regret", "regret ")  # which no kernel can see
    assert call(copy) == (21, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_a_full_disk_means_compiling(copy):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"
    assert call(copy, full) == (11, False)
    assert [path.stat().st_size for path in cached(copy)] == [500, 500]


@pytest.mark.skipif(sys.platform == "win32", reason="needs user numbers")
def test_a_kernel_is_saved_in_the_first_folder_that_takes_it(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "own.py").write_text(KERNEL.format("", "f", "2 * x"))

    def was_cached(x):
        f = runpy.run_path(str(tmp_path / "own.py"))["f"]
        assert f(x) == 2 * x
        return bool(f.stats.cache_hits)

    def saved(folder):
        return len(list((tmp_path / folder).rglob("*.kernel")))

    def write_protect(folder):  # as root, permissions would stop nothing
        write = Path.write_bytes

        def refusing(path, content):
            if path.is_relative_to(tmp_path / folder):
                raise PermissionError(path)
            return write(path, content)

        monkeypatch.setattr(Path, "write_bytes", refusing)

    assert not was_cached(1) and saved("__pycache__") == 1
    write_protect("__pycache__")
    assert was_cached(1) and not was_cached(1.0) and was_cached(1.0) and saved("home") == 1
    write_protect("home")
    private = f"regret-{os.geteuid()}"
    assert not was_cached(1j) and was_cached(1j) and saved(private) == 1
    (tmp_path / private).chmod(0o777)  # now anyone could have put code there
    assert not was_cached(1j)


def test_the_sources_hold_every_import_that_the_parser_finds():
    def origin(name):
        try:
            spec = importlib.util.find_spec(name)
        except ModuleNotFoundError:  # a name within a module
            return None
        return spec and Path(spec.origin)

    watched = _kernel_cache.sources(PACKAGE / "analysis" / "line_search.py")
    assert PACKAGE / "tails" / "base.py" in watched and PACKAGE / "cli" / "main.py" not in watched
    texts = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    kernels = [path for path, text in texts.items() if "@kernel" in text]
    for path in set().union(*map(_kernel_cache.sources, kernels)):
        names = []
        for node in ast.walk(ast.parse(texts[path])):
            if isinstance(node, ast.ImportFrom):
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
        imported = {origin(name) for name in names if name.split(".")[0] == "regret"} - {None}
        assert imported <= _kernel_cache.sources(path), path
