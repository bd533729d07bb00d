"""A newcomer's first `regret order --example`, which compiles kernels, against version 0.2.0's."""

import os
import subprocess
import sys
import tempfile
import time

import harness


def seconds(cache, flags, package=None):
    command = [sys.executable, "-m", "regret", "order", "--example", *flags]
    environment = os.environ | dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], cache)
    start = time.perf_counter()
    subprocess.run(command, env=environment, cwd=package, capture_output=True, check=True)
    return time.perf_counter() - start


def wait(flags, package=None):
    """The seconds by which a first run is longer than a later one, and those of a later one."""
    firsts = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as empty:
            firsts.append(seconds(empty, flags, package))
            later = min(seconds(empty, flags, package) for _ in range(2))
    return min(firsts) - later, later


if __name__ == "__main__":
    with harness.unpacked(harness.RELEASE) as old:
        released, _ = wait([], old)
    for flags, target in (([], 3), (["--pool", "no"], None)):
        compiling, later = wait(flags)
        harness.ratio(" ".join(["compiling order --example", *flags]), compiling, released, target)
        harness.at_most("  a later run", later, None)
