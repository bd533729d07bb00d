"""Local processes and a real Dask cluster on loopback give the same results as no workers."""

import json
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import pandas as pd
import pytest

import regret
from regret import _workers
from regret._workers import parallel_map, workers
from regret.auditing import black_box
from regret.planning import example_sales
from regret.studies.experiments import wasserstein
from regret.studies.report import Settings

OPTIONS = {"underage": 9, "overage": 1, "drift": 0.004}
SALES = example_sales(12, 24).sample(frac=0.7, random_state=0)


def local_cluster(count, **options):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        **options,
    )


@pytest.fixture(scope="module")
def cluster():
    """Workers, and those that replace them, fork from one process that has done the imports."""
    dask = pytest.importorskip("dask")
    method = "spawn" if sys.platform == "win32" else "forkserver"
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        context = pytest.importorskip("distributed.utils").get_mp_context()
        context.set_forkserver_preload(["distributed", "regret.ordering.backtests"])
        with local_cluster(2) as cluster:
            yield cluster


def test_processes_give_the_same_orders_and_report_progress():
    alone = regret.order(SALES, **OPTIONS)  # first, or each process would compile the kernels
    shares = []
    result = regret.order(
        SALES, **OPTIONS, jobs=2, progress=lambda done, total: shares.append(done / total)
    )
    pd.testing.assert_frame_equal(result.orders, alone.orders, check_exact=True)
    assert shares == sorted(shares) and shares[-1] == 1


# The next two tests stand here so that they reuse the processes of the one above.
def test_an_audit_shares_its_fits_and_changes_nothing(monkeypatch, tmp_path):
    def order(demands):
        (tmp_path / str(os.getpid())).touch()
        return demands.mean()

    monkeypatch.setattr(black_box, "_AT_ONCE", 16)
    setting = order, [0] * 9, regret.Newsvendor(q=0.9)
    alone, shared = (regret.audit(*setting, draws=64, jobs=jobs) for jobs in (1, 2))
    assert alone.lower == shared.lower and len(list(tmp_path.iterdir())) > 1


def test_a_study_gives_the_same_table_on_any_number_of_workers():
    study = partial(wasserstein.disappointment, Settings(), wasserstein.Size((10, 30), 12))
    with workers(2):
        shared = study().tables
    assert shared == study().tables


def test_a_cluster_does_the_work_and_passes_errors_on(cluster):
    with workers(scheduler=cluster.scheduler_address):
        assert os.getpid() not in parallel_map(lambda _: os.getpid(), range(4))
        with pytest.raises(ValueError, match="invalid literal"):
            parallel_map(int, ["1", "x"])


def test_a_cluster_gives_the_same_backtest(cluster, command, tmp_path):
    SALES.to_csv(tmp_path / "sales.csv", index=False)
    words = ("backtest", tmp_path / "sales.csv", "--q", 0.9, "--last", 3, "--no-robust", "--json")
    there, here = command(*words, "--scheduler", cluster.scheduler_address), command(*words)
    assert there[0] == 0 and json.loads(there[1]) == json.loads(here[1])


def test_the_orders_are_the_same_after_losing_a_worker(cluster):
    with workers(scheduler=cluster.scheduler_address):
        victims = parallel_map(lambda _: os.getpid(), [0])

    def kill_one(done, total):
        if done and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    result = regret.order(SALES, **OPTIONS, scheduler=cluster.scheduler_address, progress=kill_one)
    assert not victims
    pd.testing.assert_frame_equal(
        result.orders, regret.order(SALES, **OPTIONS).orders, check_exact=True
    )


def test_work_that_dies_with_its_worker_is_done_again(cluster, tmp_path):
    def die_once(marker, item):
        if item == 2 and not marker.exists():
            marker.touch()
            os._exit(1)
        return item * item

    with workers(scheduler=cluster.scheduler_address):
        assert parallel_map(partial(die_once, tmp_path / "died"), range(5)) == [0, 1, 4, 9, 16]
    assert (tmp_path / "died").exists()


def test_a_cluster_that_loses_its_last_worker_says_so(monkeypatch):
    monkeypatch.setattr(_workers, "PATIENCE", 2)
    with local_cluster(1, processes=False, protocol="tcp") as doomed:

        def dismiss(done, total):
            if done == 1:
                doomed.scale(0)

        with (
            workers(scheduler=doomed.scheduler_address),
            pytest.raises(RuntimeError, match="no worker left"),
        ):
            parallel_map(time.sleep, [0.05] * 500, dismiss)


def test_an_absent_scheduler_or_worker_is_one_line(command, monkeypatch):
    monkeypatch.setattr(_workers, "PATIENCE", 2)
    with local_cluster(0) as empty, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address, expected, cause in (
            (empty.scheduler_address, 1, "has no workers"),
            (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", 2, "no Dask scheduler answers"),
        ):
            code, _, error = command("order", "--example", "--scheduler", address)
            assert code == expected and cause in error


# Python runs this file as it starts. It marks a point in the run, and waits there for Ctrl-C.
PAUSE = """
import ctypes, os, sys, time

def pause():
    open("paused", "w").close()
    while not os.path.exists("pressed"):
        time.sleep(0.01)

worker = any("popen_loky" in word for word in sys.orig_argv)
if worker and os.environ["MOMENT"] == "start":
    pause()
elif os.environ["MOMENT"] != "start" and (worker or "backtest" in sys.orig_argv):
    from regret.planning import drift

    def design(*_):
        ctypes.CFUNCTYPE(None)(pause)() if os.environ["MOMENT"] == "callback" else pause()
        for _ in range(3000):
            time.sleep(0.01)

    design.__module__, design.__qualname__ = drift.__name__, "_minimax_rule"
    drift._minimax_rule = design
"""


@pytest.mark.parametrize(
    ("jobs", "moment"), [("1", "work"), ("1", "callback"), ("2", "work"), ("2", "start")]
)
def test_ctrl_c_stops_cleanly(tmp_path, jobs, moment):
    example_sales(6, 60).to_csv(tmp_path / "sales.csv", index=False)
    (tmp_path / "sitecustomize.py").write_text(PAUSE)
    words = ["backtest", "sales.csv", "--q", "0.9", "--out", "out.csv", "--jobs", jobs]
    process = subprocess.Popen(
        [sys.executable, "-m", "regret", *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path), "MOMENT": moment},
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (tmp_path / "paused").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does: to the workers too
    (tmp_path / "pressed").touch()
    error = process.communicate(timeout=60)[1].decode()
    assert process.returncode == 130 and error.endswith("regret: stopped\n")
    assert "Traceback" not in error and "warning" not in error.lower()
    assert not (tmp_path / "out.csv").exists()
