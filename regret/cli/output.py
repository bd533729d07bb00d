"""Results to standard output, progress to standard error."""

import dataclasses
import json
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from regret._results import Plottable, Progress, stage

_INFINITE = {math.inf: "Infinity", -math.inf: "-Infinity"}
_QUIET_SECONDS = 2.0
_LOG_SECONDS = 30.0  # between a log's lines, at most


def plain(value: Any) -> Any:
    """`value` in JSON's types. A dataclass gives its public fields.

    NaN is a missing number, and gives null. JSON has no infinity, so that gives the string
    "Infinity", which Python's `float` and JavaScript's `Number` both read.
    """
    if hasattr(value, "describe_as_json"):
        return plain(value.describe_as_json())
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: plain(getattr(value, name)) for name in names if not name.startswith("_")}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return None if math.isnan(value) else _INFINITE.get(value, value)
    return value if value is None or isinstance(value, str | int) else str(value)


def print_json(value: Any) -> None:
    print(json.dumps(plain(value), allow_nan=False))


def print_each_json(results: Mapping[str, Any], policies: Mapping[str, Any] | None = None) -> None:
    """One result as an object; several as a list, which names `policies` if the results do not."""
    listed = list(results.values())
    if policies and len(listed) > 1:
        listed = [{"policy": policies[name]} | plain(result) for name, result in results.items()]
    print_json(listed if len(listed) > 1 else listed[0])


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """One labelled fact a line."""
    rows = list(facts)
    width = max(len(label) for label, _ in rows)
    for label, fact in rows:
        print(f"{label:<{width}}  {fact}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 0) -> None:
    """Aligned columns: the first `left` to the left, the others to the right."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if column < left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def save_plot(result: Plottable, path: Path | None) -> None:
    if path is None:
        return
    from regret.plot import style

    picture = style.figure()
    result.plot(picture.add_subplot())
    style.save(picture, path)
    print(f"saved {path}", file=sys.stderr)


def each(
    label: str, policies: Mapping[str, Any], work: Callable[[Any, Progress | None], Any]
) -> dict[str, Any]:
    """`work` on each policy, under one progress bar. Among several, an error names its policy."""
    results = {}
    with progress(label) as report:
        for index, (name, policy) in enumerate(policies.items()):
            try:
                results[name] = work(policy, stage(report, index, len(policies)))
            except ValueError as error:
                raise (ValueError(f"{name}: {error}") if len(policies) > 1 else error) from None
    return results


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """A callback that shows a bar once the work has taken two seconds."""
    if not sys.stderr.isatty():
        with _repeated(_logged_progress(label), _LOG_SECONDS) as repeated:
            yield repeated
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}% |{bar:20}| {elapsed}"
    with tqdm(
        desc=label, total=1, delay=_QUIET_SECONDS, miniters=0, leave=False, bar_format=layout
    ) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        with _repeated(report, 1.0) as repeated:
            yield repeated


@contextmanager
def _repeated(report: Progress, seconds: float) -> Iterator[Progress]:
    """Repeats the last report, so that the clock runs on through one long step."""
    last = (0, 1)
    turn = threading.Lock()
    ended = threading.Event()

    def remember(done: int, total: int) -> None:
        nonlocal last
        with turn:
            last = done, total
            report(done, total)

    def repeat() -> None:
        while not ended.wait(seconds):
            with turn:
                report(*last)

    clock = threading.Thread(target=repeat, daemon=True)
    clock.start()
    try:
        yield remember
    finally:
        ended.set()
        clock.join()


def _logged_progress(label: str) -> Progress:
    """A log gets whole lines, ever less often, in place of a bar's redraws."""
    start = time.monotonic()
    due = _QUIET_SECONDS

    def report(done: int, total: int) -> None:
        nonlocal due
        if (elapsed := time.monotonic() - start) >= due and done < total:
            print(f"{label}: {100 * done // total} % after {elapsed:.0f} s", file=sys.stderr)
            due = elapsed + min(elapsed, _LOG_SECONDS - 1)

    return report
