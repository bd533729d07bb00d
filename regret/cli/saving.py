"""`--out` and `--certificate`, and one plot of several results."""

import argparse
import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import regret
from regret._files import replacing
from regret._results import Result
from regret._side_by_side import flattened, side_by_side
from regret.cli import options, output

if TYPE_CHECKING:
    import pandas as pd

TABLE_FORMATS = (".csv", ".tex")


def add_table(parser: argparse.ArgumentParser, rows: str) -> None:
    parser.add_argument(
        "--out",
        type=partial(options.destination, formats=TABLE_FORMATS),
        metavar="FILE",
        help=f"save {rows} as CSV, or as LaTeX if FILE ends in .tex",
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
    if given.get("certificate") is None:
        if given.get("certificate_width") is not None:
            raise ValueError("--certificate-width needs --certificate FILE")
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


def plot(results: Mapping[str, Any], path: Path | None, panels: bool = False) -> None:
    """Draw the results on the same axes, or side by side in `panels`."""
    if path is None or len(results) == 1:
        return output.save_plot(next(iter(results.values())), path)
    from regret.plot import names, style

    picture = style.figure((style.SIZE[0] * (0.8 * len(results) if panels else 1), style.SIZE[1]))
    axes = picture.subplots(1, len(results) if panels else 1, squeeze=False, sharey=True)[0]
    distinct = len({names.name(result.policy) for result in results.values()}) == len(results)
    for index, (typed, result) in enumerate(results.items()):
        label = None if panels or distinct else typed.replace("$", r"\$")
        regret.plot.draw(result, axes[index if panels else 0], label=label)
    style.save(picture, path)
    print(f"saved {path}", file=sys.stderr)
    return None


def _is_latex(path: Path) -> bool:
    return path.suffix.lower() == ".tex"


def _write(result: Result, path: Path) -> None:
    from regret.tables.writing import write_table

    if _is_latex(path):
        result.to_latex(path)
    else:
        write_table(flattened(result._rounded_table(10)), path, (), None)
    print(f"saved {path}", file=sys.stderr)
