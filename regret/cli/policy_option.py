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
    "epanechnikov, tricubic, gaussian), weights:W1,W2,...[:THRESHOLD], weights:FILE, "
    "rank:R[:K], erm-dagger[:adjacent], kstar[:RTOL], minimax, service:LEVEL, "
    "or a mixture such as 0.3*erm+0.7*nearest:8"
)
_ALIASES = {"knn": "nearest", "dagger": "erm-dagger", "kstar-erm-dagger": "kstar", "ess": "kstar"}


def add_policies(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--policy", action="append", help=f"{FORMS} (default: erm); repeat it to compare several"
    )


def chosen(args: argparse.Namespace) -> dict[str, "Policy"]:
    """Each policy asked for, under the word that was typed."""
    return {text: parse(text) for text in args.policy or ["erm"]}


def parse(text: str) -> "Policy":
    if not re.match(r"\s*[\d.][^:]*\*", text):
        return _single(text.strip())
    terms = [term.partition("*") for term in re.split(r"(?<![\d.][eE])\+", text)]
    return regret.policies.Mixture(
        (_number(share, text), _single(rest.strip())) for share, _, rest in terms
    )


def _single(text: str) -> "Policy":
    from regret.policies.kernels import KERNELS

    policies = regret.policies
    name, _, rest = text.partition(":")
    name = _ALIASES.get(name.lower(), name.lower())
    match [name, *(rest.split(":") if rest else [])]:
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
            return regret.design.ERMDagger(*ranks)
        case ["kstar", *rtol] if len(rtol) < 2:
            return regret.design.KStarERMDagger(*(_number(value, text) for value in rtol))
        case ["minimax"]:
            return regret.design.MinimaxPolicy()
        case ["service", level]:
            share = _number(level.removesuffix("%"), text)
            return regret.design.ServiceLevelPolicy(share / 100 if "%" in level else share)
    raise ValueError(f"--policy {text!r} is not one of: {FORMS}")


def _number(word: str, text: str) -> Any:
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"--policy {text}: {word!r} is not a number") from None
