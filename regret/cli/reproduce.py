"""`regret reproduce`: run studies, print their tables, and save tables and figures."""

import argparse
import os
import sys
import textwrap
from pathlib import Path
from typing import Any

from regret.cli import options, output
from regret.cli.options import add_workers
from regret.studies import catalog
from regret.studies.report import Report, Settings, Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"studies, groups of them, or all (default: {catalog.DEFAULT_GROUP})",
    )
    parser.add_argument("--list", action="store_true", help="name the studies and groups, and stop")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="save tables (CSV) and figures (PNG) here"
    )
    parser.add_argument(
        "--latex", action="store_true", help="also save the printed tables as LaTeX"
    )
    parser.add_argument(
        "--full", action="store_true", help="run experiments at their papers' sizes: hours"
    )
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        default=os.environ.get("REGRET_DATA") or None,
        help="where the public data files are (default: $REGRET_DATA)",
    )
    add_workers(parser)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    if args.list:
        _list(args.json)
        return 0
    if args.latex and args.out is None:
        raise ValueError("--latex needs --out DIR")
    studies = catalog.select(args.names)
    for study in studies.values():
        study.check_data(args.data)

    from regret._workers import workers

    results: dict[str, Any] = {}
    with workers(args.jobs, args.scheduler):
        _make_folder(args.out)
        for name, study in studies.items():
            try:
                with output.progress(name) as progress:
                    report = study.run(Settings(args.full, args.data, progress))
            except RuntimeError as error:  # one failed solve should not cost the other studies
                print(f"regret: error: {name} failed: {error}", file=sys.stderr)
                continue
            files = report.save(args.out, args.latex) if args.out else []
            results[name] = {"tables": report.tables, "notes": report.notes, "files": files}
            if not args.json:
                _print(report)
            for path in files:
                print(f"saved {path}", file=sys.stderr)
            if report.figures and not files:
                print(f"{name}: give --out DIR to save its figures", file=sys.stderr)
    if args.json:
        output.print_json(results)
    return 0 if len(results) == len(studies) else 1


def _make_folder(folder: Path | None) -> None:
    if folder is None:
        return
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise ValueError(f"--out {folder} is read-only")


def _list(as_json: bool) -> None:
    if as_json:
        studies = {
            name: {"summary": study.summary, "group": study.group, "data": study.data}
            for name, study in catalog.STUDIES.items()
        }
        output.print_json({"studies": studies, "groups": catalog.GROUPS})
        return
    rows = [
        (name, study.group or "", study.summary + (" (needs --data)" if study.data else ""))
        for name, study in catalog.STUDIES.items()
    ]
    output.print_table(("study", "group", "what it shows"), rows, left=3)
    print()
    output.print_table(
        ("group", "what it runs"), [*catalog.GROUPS.items(), ("all", "every study")], left=2
    )


def _print(report: Report) -> None:
    shown = [table for table in report.tables if table.shown]
    for table in shown:
        print(textwrap.fill(table.title, 100))
        output.print_table(table.header, table.text_rows(), left=table.labels)
        print()
    for note in filter(None, [_legend(shown), *report.notes]):
        print(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  "))
    print(flush=True)


def _legend(tables: list[Table]) -> str:
    values = [value for table in tables for value in table.values()]
    parts = {
        "± is an estimate's 95 % confidence interval.": (v.error is not None for v in values),
        "The paper's value is in brackets.": (v.printed is not None for v in values),
        "* marks a difference.": (v.differs for v in values),
    }
    return " ".join(text for text, found in parts.items() if any(found))
