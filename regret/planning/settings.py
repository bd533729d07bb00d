"""Everything that `order` and `backtest` are told, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from regret import _checks
from regret.policies.base import Policy, check_policy
from regret.problem import Newsvendor
from regret.sales.items import Salvage, check_salvage, check_service
from regret.sales.options import Reading, check_context

MAX_HORIZON = 366
# The kinds of forecast.
AUTO = "auto"
NONE = "none"
GIVEN = "given"

Support = float | tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Settings:
    """`problem` is None if the costs are left to the items, and `policy` if none was named."""

    problem: Newsvendor | None
    service: float | None
    support: tuple[float, float] | None
    per: str | None
    drift: float | None
    same: str | None
    context: dict[str, float]
    policy: Policy | None
    weighs_the_past: bool  # whether any of the last four is given
    forecast: str  # AUTO, NONE or GIVEN
    forecasts: Any  # the user's own: a column's name, or tables
    pool: bool | None  # None leaves it to the number of products and of their errors
    horizon: int
    items: Any
    sold_out: str | None
    reading: Reading
    salvage: Salvage | None = None

    @classmethod
    def check(cls, given: Mapping[str, Any]) -> "Settings":
        """From the arguments of `order` or `backtest`, by name."""
        drift = given["drift"]
        policy = given["policy"]
        sold_out = given["sold_out"]
        context = check_context(given["context"])
        if sold_out is not None and not isinstance(sold_out, str):
            raise ValueError(f"sold_out must name a column, not be {type(sold_out).__name__}")
        weighs = bool(context) or any(x is not None for x in (drift, given["same"], policy))
        pool = _pool(given["pool"])
        forecast = _kind(given["forecast"], NONE if weighs and not pool else AUTO)
        if pool and forecast == NONE:
            raise ValueError("--pool yes pools a forecast's errors; drop it or --forecast none")
        if pool and (context or policy is not None):
            other = "--context" if context else "--policy"
            raise ValueError(f"--pool yes weighs periods by their age alone; drop it or {other}")
        return cls(
            *_goal(given),
            support=_support(given["support"]),
            drift=None if drift is None else _checks.non_negative(drift, "drift"),
            per=given["per"],
            same=given["same"],
            context=context,
            policy=None if policy is None else check_policy(policy),
            weighs_the_past=weighs,
            forecast=forecast,
            forecasts=given["forecast"],
            pool=False if pool is None and weighs else pool,
            horizon=_checks.whole(given["horizon"], "horizon", most=MAX_HORIZON),
            items=given["items"],
            salvage=check_salvage(given["salvage"]),
            sold_out=sold_out,
            reading=Reading(**given["reading"]),
        )


def _goal(given: Mapping[str, Any]) -> tuple[Newsvendor | None, float | None]:
    q, underage, overage, service = (given[key] for key in ("q", "underage", "overage", "service"))
    priced = any(value is not None for value in (q, underage, overage))
    if service is None:
        if priced:
            return Newsvendor(q, underage=underage, overage=overage), None
        if given["items"] is None:
            raise ValueError("give either q, or both underage and overage, or a service level")
        return None, None
    service = check_service(service)
    if priced:
        raise ValueError(
            "--service stands in place of costs; to put a price on a service level, give the "
            f"costs with --policy service:{service:g} --forecast auto"
        )
    if given["policy"] is not None:
        raise ValueError("--service chooses the policy itself; drop --policy, or give costs")
    return Newsvendor(service), service


def _support(support: Any) -> tuple[float, float] | None:
    return None if support is None else Newsvendor(0.5, support=support).support


def _kind(forecast: Any, default: str) -> str:
    if forecast is None:
        return default
    if isinstance(forecast, str) and forecast.strip().lower() in (AUTO, NONE):
        return forecast.strip().lower()
    return GIVEN


def _pool(pool: Any) -> bool | None:
    choices = {"auto": None, "yes": True, "true": True, "no": False, "false": False}
    word = str(pool).strip().lower()
    if word not in choices:
        raise ValueError(f'pool must be "auto", True or False, not {pool!r}')
    return choices[word]
