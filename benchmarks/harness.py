"""Time a piece of work beside its baseline, and print it against its target."""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

RELEASE = "c3bfa9d"  # version 0.2.0


def timed(work: Callable[[], Any], repeats: int = 3, warm: bool = True) -> tuple[float, Any]:
    """The best of `repeats` times in seconds, after an untimed run if `warm`; and the result."""
    if warm:
        work()
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turn(*works: tuple[Callable[[], Any], int], rounds: int = 5) -> list[tuple[float, Any]]:
    """`timed` for each (work, repeats), taking turns, since a machine's speed wanders."""
    laps = [[timed(*work, warm=lap == 0) for work in works] for lap in range(rounds)]
    return [min(times, key=lambda found: found[0]) for times in zip(*laps, strict=True)]


@contextmanager
def unpacked(commit: str) -> Iterator[str]:
    """A folder that holds the package as it was at `commit`."""
    archive = ["git", "archive", commit, "regret"]
    packed = subprocess.run(archive, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as files:
            files.extractall(folder, filter="data")
        yield folder


def at_commit(commit: str, script: str, *words: str) -> Any:
    """The JSON that `script` prints with an earlier package, whose folder is its last argument."""
    with unpacked(commit) as folder:
        command = [sys.executable, script, *words, folder]
        environment = os.environ | {"PYTHONPATH": folder}
        run = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(run.stdout)


def ratio(work: str, ours: float, baseline: float, target: float | None) -> None:
    """Report a speed-up over a baseline timed in the same run."""
    factor = baseline / ours
    measured = f"{_duration(ours)}, baseline {_duration(baseline)}: {factor:,.1f}x"
    _row(work, measured, target and f"{target:g}x", target is None or factor >= target)


def at_most(work: str, value: float, limit: float | None, unit: str = "s") -> None:
    """Report a time, a growth factor or a size that should stay under `limit`."""
    measured = _duration(value) if unit == "s" else f"{float(f'{value:.3g}'):,g} {unit}"
    _row(work, measured, limit and f"{limit:g} {unit}", limit is None or value <= limit)


def peak_megabytes() -> int:
    """This process's peak resident memory so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak // (2**20 if sys.platform == "darwin" else 2**10)


def _duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _row(work: str, measured: str, target: object, met: bool) -> None:
    verdict = f"target {target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"{work:<62} {measured:<40} {verdict}".rstrip(), flush=True)
