"""A first run says what the wait is, and has other processes compile ahead."""

import logging
import subprocess

import numba
import pytest

from regret._compile import kernel
from regret.cli import first_run


def test_compiling_is_announced_once_and_only_by_the_command(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(first_run, "_QUIET_SECONDS", 0)
    double = kernel(lambda x: 2 * x)
    double(1j)
    assert capsys.readouterr() == ("", "")
    with first_run.watching("curve"):
        assert double(1) == double(1.0) == 2
    assert capsys.readouterr() == ("", first_run.NOTICE + "\n")


@pytest.mark.parametrize("threads", [1, 2])
def test_other_processes_compile_ahead_and_end_with_the_command(monkeypatch, threads):
    started, start = [], subprocess.Popen

    def spy(words, **streams):
        started.append(start(words, **streams))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", spy)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    with first_run.watching("order"):
        logging.getLogger("regret.compiling").info("compiling f")
        assert len(started) == 2 * (threads > 1)
        assert [process.wait() for process in started[:1]] == [0] * (threads > 1)
    assert all(process.returncode is not None for process in started)
