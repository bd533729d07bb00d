"""A newcomer's first `regret order --example`, which compiles kernels, against a later one."""

import os
import subprocess
import sys
import tempfile
import time

import harness


def seconds(cache, flags):
    command = [sys.executable, "-m", "regret", "order", "--example", *flags]
    environment = os.environ | dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], cache)
    start = time.perf_counter()
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    for flags in ([], ["--pool", "no"]):
        with tempfile.TemporaryDirectory() as empty:
            first = seconds(empty, flags)
            later = min(seconds(empty, flags) for _ in range(3))
        harness.at_most(f"{' '.join(['order --example', *flags])}: the first run", first, None)
        harness.at_most("  a later run", later, None)
        harness.at_most("  the first against a later one", first / later, 6, "x the time")
