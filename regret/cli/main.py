"""Pick the command, run it, and turn failures into one line and an exit code."""

import argparse
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from regret import __version__
from regret.cli import first_run

# Each has a module here with `add_arguments(parser)` and `run(args)`, loaded only when named.
COMMANDS = {
    "order": "turn a sales file into orders, each with a guarantee",
    "backtest": "replay a sales file, and compare what policies would have cost",
    "worst-case": "certify a policy's worst-case regret",
    "curve": "worst-case regret against the number of samples",
    "samples": "how many samples a regret target needs",
    "service": "certify the chance that a policy's order covers demand",
    "ess": "the effective sample size, and the best mixture of ranks",
    "tune": "the best k, gamma or bandwidth",
    "minimax": "the best of all policies",
    "compare": "concentration bounds beside the exact worst case",
    "verify": "check a certificate in exact arithmetic",
    "reproduce": "recompute the papers' tables and figures",
}


class _Once(argparse.Action):
    """Stores a value. argparse's own action would let a second one silently replace it."""

    given: tuple[Any, ...] = ()

    def __call__(self, _: Any, args: Any, values: Any, option_string: str | None = None) -> None:
        if self.given and self.given != (values,):
            raise argparse.ArgumentError(self, "given twice, with different values")
        self.given = (values,)
        setattr(args, self.dest, values)


class _SwitchOnce(_Once, argparse.BooleanOptionalAction):
    def __call__(self, _: Any, args: Any, values: Any, option_string: str | None = None) -> None:
        super().__call__(_, args, not str(option_string).startswith("--no-"))


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _Once)
        self.register("action", argparse.BooleanOptionalAction, _SwitchOnce)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"regret: error: {message} (see {self.prog} --help)\n")


def start() -> NoReturn:
    """The program's entry point."""
    # Searching Numba's many objects for cycles, on import and at exit, is a third of a short run.
    gc.set_threshold(100_000)
    sys.unraisablehook = _repeat_ctrl_c
    with first_run.watching("".join(sys.argv[1:2])):
        code = main()
    gc.freeze()
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 failed or only partly done, 2 bad input, 130 Ctrl-C."""
    argv = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not stop an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = _parser(argv[:1]).parse_args(argv or ["--help"])
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = args.run(args) or 0
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError) as error:
        _say("error", error)
        return 2
    except RuntimeError as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        exec("")  # or Python would die by the signal, if that came inside a library's own exec
        print("regret: stopped", file=sys.stderr)
        return 130
    return code


def _parser(chosen: list[str]) -> argparse.ArgumentParser:
    parser = _Parser(prog="regret", description="How badly can a data-driven newsvendor policy do?")
    parser.add_argument("--version", action="version", version=f"regret {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if name in chosen:
            module = import_module(f"regret.cli.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _repeat_ctrl_c(ignored: Any) -> None:
    """Python drops an exception in a callback from C, as when LLVM loads a kernel."""
    if ignored.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(ignored)
        return
    again = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])  # once the callback is over
    again.daemon = True
    again.start()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _say(kind: str, message: object) -> None:
    print(f"regret: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)
