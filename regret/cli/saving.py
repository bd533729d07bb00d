"""The files that analysis commands save: `--out`, `--certificate` and `--plot`."""

import argparse
import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from regret._files import replacing
from regret._results import Result
from regret._side_by_side import flattened, side_by_side
from regret.cli import options, output

if TYPE_CHECKING:
    import pandas as pd

TABLE_FORMATS = (".csv", ".tex")

_NEEDS = {"certificate_width": "certificate", "wide": "out", "logx": "plot", "logy": "plot"}


def add_table(parser: argparse.ArgumentParser, rows: str, wide: bool = False) -> None:
    parser.add_argument(
        "--out",
        type=partial(options.destination, formats=TABLE_FORMATS),
        metavar="FILE",
        help=f"save {rows} as CSV, or as LaTeX if FILE ends in .tex",
    )
    if wide:
        parser.add_argument(
            "--wide",
            action=argparse.BooleanOptionalAction,
            help="save several policies side by side, one row a size (default: only in LaTeX)",
        )


def add_scales(parser: argparse.ArgumentParser) -> None:
    for axis in "xy":
        parser.add_argument(
            f"--log{axis}",
            action=argparse.BooleanOptionalAction,
            help=f"a log scale on the plot's {axis} axis (default: the values decide)",
        )


def add_certificate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--certificate",
        type=options.destination,
        metavar="FILE",
        help="save a proof of the result, which regret verify checks",
    )
    parser.add_argument(
        "--certificate-width",
        type=float,
        metavar="WIDTH",
        help="its relative width (default: 1e-4, or up to 1e-2 for many unequal weights)",
    )


def check(args: argparse.Namespace, results: int = 1) -> None:
    """Refuse now what could not be saved after the work."""
    given = vars(args)
    files = [given.get(name) for name in ("dissimilarities", "out", "plot", "certificate")]
    files += [Path(text.partition(":")[2]) for text in given.get("policy") or () if ":" in text]
    for name in ("out", "plot", "certificate"):
        if (path := given.get(name)) and sum(f.resolve() == path.resolve() for f in files if f) > 1:
            raise ValueError(f"--{name} {path} would overwrite another file of this command")
    for flag, name in _NEEDS.items():
        if given.get(flag) is not None and given.get(name) is None:
            raise ValueError(f"--{flag.replace('_', '-')} needs --{name} FILE")
    if given.get("certificate") is None:
        return
    if results > 1:
        raise ValueError("a certificate proves one result: give one --policy")
    if given.get("distance") == "wasserstein":
        raise ValueError("a certificate covers the Kolmogorov distance only")
    from regret.certificates.writer import check_width

    check_width(args.certificate_width)


def certificate(result: Any, args: argparse.Namespace) -> None:
    if args.certificate is None:
        return
    from regret.certificates import writer

    with output.progress("proving") as progress:
        proof = writer.certificate(result, width=args.certificate_width, progress=progress)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in proof.items())
    with replacing(args.certificate) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    bracket = f"[{proof['lower']}, {proof['upper']}]"
    print(f"saved {args.certificate}, a proof of {bracket}", file=sys.stderr)


def rows(results: Mapping[str, Any], fields: Iterable[str], path: Path | None) -> None:
    """Save a row for each policy, of the `fields` that its result has."""
    if path is not None:
        _write(_Rows(results, list(fields)), path)


def frames(results: Mapping[str, Any], path: Path | None, wide: bool | None = None) -> None:
    """Save the results' own tables. Several are side by side in LaTeX, if they share their rows."""
    if path is None:
        return
    if len(results) == 1:
        _write(next(iter(results.values())), path)
    else:
        _write(side_by_side(results, wide=wide if _is_latex(path) else bool(wide)), path)


@dataclass(frozen=True)
class _Rows(Result):
    results: Mapping[str, Any]
    fields: list[str]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        found = [
            {"policy": name} | {field: getattr(result, field) for field in self.fields}
            for name, result in self.results.items()
        ]
        sizes = [f for f in self.fields if all(type(row[f]) in (int, type(None)) for row in found)]
        return pd.DataFrame(found).astype(dict.fromkeys(sizes, "Int64"))


def plot(results: Mapping[str, Any], args: argparse.Namespace, panels: bool = False) -> None:
    """Draw the results on the same axes, or side by side in `panels`."""
    if args.plot is None:
        return
    from regret.plot import draw, names, style

    count = len(results) if panels else 1
    width, height = style.SIZE
    picture = style.figure((width * max(0.8 * count, 1), height))
    axes = picture.subplots(1, count, squeeze=False, sharey=True)[0]
    distinct = len({names.name(result.policy) for result in results.values()}) == len(results)
    for index, (typed, result) in enumerate(results.items()):
        label = None if panels or distinct else typed.replace("$", r"\$")
        draw(result, axes[index if panels else 0], logx=args.logx, logy=args.logy, label=label)
    style.save(picture, args.plot)
    print(f"saved {args.plot}", file=sys.stderr)


def _is_latex(path: Path) -> bool:
    return path.suffix.lower() == ".tex"


def _write(result: Result, path: Path) -> None:
    from regret.tables.writing import write_table

    if _is_latex(path):
        result.to_latex(path)
    else:
        write_table(flattened(result._rounded_table(10)), path, (), None)
    print(f"saved {path}", file=sys.stderr)
