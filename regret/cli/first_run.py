"""While kernels are compiled, as they are on their first use, say so and shorten the wait.

Numba compiles one kernel at a time. An order needs its certifying kernels last, so other processes
compile those into the cache meanwhile. Nothing depends on them: what they miss is compiled here.
"""

import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

NOTICE = (
    "regret: compiling its numerical routines for this machine. This takes some seconds, on first "
    "use only."
)
# A log is told only of a real wait, so that a refusal of bad input stays one line.
_QUIET_SECONDS = 2.5
# Small questions that use the kernels of an order's promise, by the command that will need them.
_QUESTIONS = {"order": ("service_level", "relative_worst_case"), "backtest": ("service_level",)}
_ASK = """
import gc, os, sys
if hasattr(os, "nice"):
    os.nice(10)  # the command itself comes first, and a pooled order needs none of this
gc.set_threshold(100_000)
sys.path[:] = sys.argv[2:]
import regret
policy = regret.policies.WeightedERM([3, 2, 1] * 40)
getattr(regret, sys.argv[1])(policy, regret.drift(0.001, 120), regret.Newsvendor(0.9))
"""


@contextmanager
def watching(command: str) -> Iterator[None]:
    """Listen to the kernel cache, which logs each kernel that it lacks."""
    log = logging.getLogger("regret.compiling")
    log.setLevel(logging.INFO)
    log.propagate = False
    listener = _Listener(_QUESTIONS.get(command, ()))
    log.addHandler(listener)
    try:
        yield
    finally:
        log.removeHandler(listener)
        for process in listener.processes:
            process.kill()  # a file that this cuts short fails the cache's checksum
            process.wait()


class _Listener(logging.Handler):
    def __init__(self, questions: Sequence[str]) -> None:
        super().__init__()
        self.questions = questions
        self.processes: list[Any] = []
        self.began: float | None = None
        self.announced = False

    def emit(self, record: logging.LogRecord) -> None:
        if self.began is None:
            self.began = time.monotonic()
            self._compile_ahead()
        on_screen = sys.stderr.isatty()
        if not self.announced and (on_screen or time.monotonic() - self.began >= _QUIET_SECONDS):
            self.announced = True
            print("\r" * on_screen + NOTICE, file=sys.stderr)  # over any progress bar

    def _compile_ahead(self) -> None:
        from subprocess import DEVNULL, Popen

        from numba import config

        if config.NUMBA_NUM_THREADS < 2:  # type: ignore[attr-defined]
            return
        for question in self.questions:
            words = [sys.executable, "-c", _ASK, question, *sys.path]
            with suppress(OSError):
                self.processes.append(Popen(words, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL))
