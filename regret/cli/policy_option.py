"""`--policy`: a policy written as one word."""

import argparse
import os
import re
from typing import TYPE_CHECKING, Any

import regret

if TYPE_CHECKING:
    from regret.policies import Policy

FORMS = (
    "erm, nearest:K, exponential:GAMMA[:THRESHOLD], KERNEL:BANDWIDTH[:THRESHOLD] (box, triangular, "
    "epanechnikov, tricubic, gaussian), weights:W1,W2,...[:THRESHOLD], weights:FILE, rank:R[:K], "
    "erm-dagger[:adjacent], kstar[:RTOL], minimax (these three are designed for the share under "
    "--relative, unless :money follows), service:LEVEL[:CONFIDENCE], "
    "or a mixture such as 0.3*erm+0.7*nearest:8"
)
_ALIASES = {"knn": "nearest", "dagger": "erm-dagger", "kstar-erm-dagger": "kstar", "ess": "kstar"}


def add_policies(parser: argparse.ArgumentParser, default: str = "erm") -> None:
    parser.add_argument(
        "--policy",
        action="append",
        help=f"{FORMS} (default: {default}); repeat it to compare several",
    )


def chosen(args: argparse.Namespace) -> dict[str, "Policy"]:
    """Each policy asked for, under the word that was typed."""
    criterion = {"relative": True, "slack": args.slack} if getattr(args, "relative", False) else {}
    return {text: parse(text, **criterion) for text in args.policy or ["erm"]}


def parse(text: str, **criterion: Any) -> "Policy":
    """The policy that `text` names. One that designs itself does so for the `criterion`."""
    if not re.match(r"\s*[\d.][^:]*\*", text):
        return _single(text.strip(), criterion)
    terms = [term.partition("*") for term in re.split(r"(?<![\d.][eE])\+", text)]
    return regret.policies.Mixture(
        (_number(share, text), _single(rest.strip(), criterion)) for share, _, rest in terms
    )


def _single(text: str, criterion: dict[str, Any]) -> "Policy":
    from regret.policies.kernels import KERNELS

    policies = regret.policies
    name, _, rest = text.partition(":")
    name = _ALIASES.get(name.lower(), name.lower())
    words = rest.split(":") if rest else []
    if name in ("erm-dagger", "kstar", "minimax") and words[-1:] == ["money"]:
        words.pop()
        criterion = {}
    match [name, *words]:
        case ["erm"]:
            return policies.ERM()
        case ["nearest", k]:
            return policies.NearestNeighbors(_number(k, text))
        case ["exponential", *settings] if len(settings) in (1, 2):
            return policies.ExponentialWeights(*(_number(word, text) for word in settings))
        case ["kernel", kernel, *settings] | [kernel, *settings] if kernel in KERNELS and len(
            settings
        ) in (1, 2):
            return policies.KernelWeights(kernel, *(_number(word, text) for word in settings))
        case ["rank", rank]:
            return policies.OrderStatistic(_number(rank, text))
        case ["rank", rank, k]:
            return policies.OrderStatistic(_number(rank, text), nearest=_number(k, text))
        case ["weights", *_] if os.path.isfile(rest):
            from regret.tables.reading import read_column

            return policies.WeightedERM(read_column(rest, "weight"))
        case ["weights", listed, *threshold] if len(threshold) < 2:
            weights = [_number(weight, text) for weight in listed.split(",")]
            return policies.WeightedERM(weights, *(_number(level, text) for level in threshold))
        case ["erm-dagger", *ranks] if len(ranks) < 2:
            return regret.design.ERMDagger(*ranks, **criterion)
        case ["kstar", *rtol] if len(rtol) < 2:
            return regret.design.KStarERMDagger(
                *(_number(value, text) for value in rtol), **criterion
            )
        case ["minimax"]:
            return regret.design.MinimaxPolicy(**criterion)
        case ["service", *chances] if len(chances) in (1, 2):
            return regret.design.ServiceLevelPolicy(*(_chance(word, text) for word in chances))
    raise ValueError(f"--policy {text!r} is not one of: {FORMS}")


def _chance(word: str, text: str) -> float:
    number = _number(word.removesuffix("%"), text)
    return number / 100 if "%" in word else number


def _number(word: str, text: str) -> Any:
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"--policy {text}: {word!r} is not a number") from None
