"""The flags that commands share, and the objects they stand for."""

import argparse
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import regret
from regret._files import check_destination

if TYPE_CHECKING:
    from regret._checks import Floats

PLOT_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def add_problem(parser: argparse.ArgumentParser, support_default: str = "0 1") -> None:
    group = parser.add_argument_group("costs", "give --q, or --underage and --overage")
    group.add_argument("--q", type=float, help="critical ratio, underage / (underage + overage)")
    group.add_argument("--underage", type=float, metavar="COST", help="cost of a unit short")
    group.add_argument("--overage", type=float, metavar="COST", help="cost of a unit left over")
    group.add_argument(
        "--support",
        nargs="+",
        metavar="BOUND",
        help=f"the range of demand: LOW HIGH, or HIGH alone (default: {support_default})",
    )


def support(args: argparse.Namespace) -> tuple[float, float] | None:
    """`--support 500`, `--support 0 500`, `--support 0,500` or `--support 0:500`."""
    if args.support is None:
        return None
    typed = " ".join(args.support)
    words = args.support if len(args.support) > 1 else typed.replace(":", ",").split(",")
    try:
        ends = [float(word) for word in words]
    except ValueError:
        ends = []
    if len(ends) not in (1, 2):
        raise ValueError(
            f"--support takes LOW HIGH, or HIGH alone, as plain numbers; got {typed!r}"
        )
    if "," in typed and ends[0] != 0 and len(words[-1]) == 3:
        raise ValueError(
            f"--support {typed} could be one number or two; write it without the comma"
        )
    return (0.0, ends[0]) if len(ends) == 1 else (ends[0], ends[1])


def problem(args: argparse.Namespace) -> "regret.Newsvendor":
    costs = (args.underage, args.overage)
    if (costs != (None, None)) if args.q is not None else (None in costs):
        raise ValueError("give either --q, or both --underage and --overage")
    return regret.Newsvendor(
        args.q, underage=args.underage, overage=args.overage, support=support(args) or (0, 1)
    )


def add_dissimilarities(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("data", "give --zeta or --drift with -n, or a file")
    source = group.add_mutually_exclusive_group(required=True)
    source.add_argument("--zeta", type=float, help="every sample has this dissimilarity")
    source.add_argument("--drift", type=float, help="sample i has dissimilarity DRIFT * i")
    source.add_argument(
        "--dissimilarities", type=Path, metavar="FILE", help="a table with one a sample"
    )
    group.add_argument("-n", type=int, help="number of samples")


def dissimilarities(args: argparse.Namespace) -> "Floats":
    if args.dissimilarities is not None:
        from regret.tables.reading import read_column

        d = read_column(args.dissimilarities, "dissimilarity")
        if args.n is not None and args.n != d.size:
            raise ValueError(f"-n is {args.n}, but {args.dissimilarities} has {d.size} values")
        return d
    n = max(_listed_sizes(args) or (), default=None) if args.n is None else args.n
    if n is None:
        raise ValueError("--zeta and --drift need -n, the number of samples")
    return regret.drift(args.drift, n) if args.zeta is None else regret.constant(args.zeta, n)


def add_precision(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rtol",
        type=float,
        help="relative width of the bracket (default: 1e-3 for general weights; otherwise 1e-8, "
        "or 1e-6 for a share or at a confidence)",
    )


def add_sizes(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--sizes",
        nargs="+",
        action="extend",
        metavar="N",
        help="compute only these numbers of samples; -n then defaults to the largest",
    )
    which.add_argument("--points", type=int, help="compute only this many sizes, on a log scale")


def sizes(args: argparse.Namespace, most: int) -> Any:
    """The sizes asked for among `most` samples, or None for all."""
    from regret.design.curve import spaced_sizes

    return _listed_sizes(args) if args.points is None else spaced_sizes(most, args.points)


def _listed_sizes(args: argparse.Namespace) -> list[int] | None:
    """`--sizes 10 20` or `--sizes 10,20`."""
    if not getattr(args, "sizes", None):
        return None
    words = " ".join(args.sizes).replace(",", " ").split()
    if not words or not all(word.isdecimal() and word[0] != "0" for word in words):
        raise ValueError(
            "--sizes takes whole numbers of at least 1, with no thousands separator; "
            f"got {' '.join(args.sizes)!r}"
        )
    return [int(word) for word in words]


def add_relative(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--relative", action="store_true", help="regret as a share of the oracle's cost"
    )
    parser.add_argument(
        "--slack",
        type=float,
        metavar="REGRET",
        help="expected regret allowed on top of that share (default: a small one, which is shown)",
    )


def relative(args: argparse.Namespace) -> dict[str, Any]:
    if args.slack is not None and not args.relative:
        raise ValueError("--slack needs --relative")
    return {"relative": args.relative, "slack": args.slack}


def add_confidence(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--confidence",
        metavar="CHANCE",
        help="what holds with this chance, such as 0.95 or 95%%, in place of the mean",
    )


def add_randomized(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--randomized", action="store_true", help="a mixture draws one order, not their mean"
    )


def add_service(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument("--service", action="store_true", help=meaning)


def add_criterion(parser: argparse.ArgumentParser) -> None:
    add_relative(parser)
    add_confidence(parser)


def criterion(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that choose a criterion, for those of their flags that the command has."""
    flags = (name for name in ("confidence", "service", "randomized") if hasattr(args, name))
    return relative(args) | {name: getattr(args, name) for name in flags}


def shared_criterion(
    args: argparse.Namespace, policies: Iterable[Any], d: "Floats", problem: "regret.Newsvendor"
) -> dict[str, Any]:
    """`criterion`, with the one slack at which these policies are compared."""
    from regret.analysis.criteria.choice import choose

    asked = criterion(args)
    rules = (policy.rule(d, problem) for policy in policies)
    shared = choose(problem, **asked).shared(d, problem.q, rules)
    return asked | {"slack": shared.slack_in_units(problem)}


def add_distance(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--distance",
        choices=("kolmogorov", "wasserstein"),
        type=str.lower,
        default="kolmogorov",
        help="what dissimilarities measure; Wasserstein ones are a share of the support's width",
    )


def add_output(parser: argparse.ArgumentParser, plot: str | None = None) -> None:
    """`--json`, and `--plot` where `plot` says what it draws."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON instead of a table")
    if plot:
        path = partial(destination, formats=PLOT_FORMATS)
        group.add_argument("--plot", type=path, metavar="FILE", help=f"draw {plot}")


def destination(text: str, formats: Sequence[str] = ()) -> Path:
    if formats and Path(text).suffix.lower() not in formats:
        raise argparse.ArgumentTypeError(f"{text} must end in one of {', '.join(formats)}")
    try:
        return check_destination(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Run the work inside `regret._workers.workers(jobs, scheduler)`."""
    where = parser.add_argument_group("parallel work").add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=int, metavar="N", help="use N processes; -1 for every core (default: 1)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="use the Dask cluster at ADDRESS (tcp://HOST:8786)"
    )
