"""Say what the wait is while kernels are compiled, as they are on their first use."""

import logging
import sys
import time

NOTICE = (
    "regret: compiling its numerical routines for this machine. This takes some seconds, on first "
    "use only."
)
# A log is told only of a real wait, so that a refusal of bad input stays one line.
_QUIET_SECONDS = 2.5


def announce_compiling() -> None:
    """Listen to the kernel cache, which logs each kernel that it lacks."""
    log = logging.getLogger("regret.compiling")
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(_Notice())


class _Notice(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.began: float | None = None
        self.said = False

    def emit(self, record: logging.LogRecord) -> None:
        if self.began is None:
            self.began = time.monotonic()
        on_screen = sys.stderr.isatty()
        if not self.said and (on_screen or time.monotonic() - self.began >= _QUIET_SECONDS):
            self.said = True
            print("\r" * on_screen + NOTICE, file=sys.stderr)  # over any progress bar
