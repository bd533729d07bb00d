"""A newcomer's first `regret order --example`, which compiles kernels, against a later one."""

import os
import subprocess
import sys
import tempfile
import time

import harness


def seconds(cache):
    command = [sys.executable, "-m", "regret", "order", "--example"]
    environment = os.environ | dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], cache)
    start = time.perf_counter()
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        first = seconds(empty)
        later = min(seconds(empty) for _ in range(3))
    harness.at_most("order --example: the first run", first, None)
    harness.at_most("  a later run", later, None)
    harness.at_most("  the first against a later one", first / later, 6, "x the time")
