"""What an audit finds."""

from dataclasses import dataclass
from decimal import ROUND_CEILING

from regret._results import Result, bracket_text, round_down, round_up
from regret.analysis.instance import Instance


@dataclass(frozen=True, eq=False)
class Audit(Result):
    """Bounds on an estimator's worst-case expected regret at one context.

    Attributes
    ----------
    lower : float
        The estimator loses at least this on `instance`, in money.
    upper : float or None
        A proved bound on its worst case, if there is one.
    instance : Instance
        The worst laws found.
    method : str
        Where `lower` comes from. "theorem": the estimator is a weighted quantile, and the
        bracket is certified. "theorem, given the trees": the same, for the honest trees as they
        were grown. "enumeration": the expectation over every outcome of the instance.
        "simulation": a bound from fresh draws.
    confidence : float or None
        The chance that a bound by simulation holds.
    """

    lower: float
    upper: float | None
    instance: Instance
    method: str
    confidence: float | None = None

    rounding = ROUND_CEILING

    def __float__(self) -> float:
        if self.upper is None:
            raise ValueError("this audit proved no upper bound; `lower` is what it found")
        return self.upper

    def __repr__(self) -> str:
        if self.upper is not None and self.method.startswith("theorem"):
            return f"Audit(certified {bracket_text(self.lower, self.upper)} by {self.method})"
        sure = "" if self.confidence is None else f" at {100 * self.confidence:.10g} % confidence"
        upper = "no upper bound" if self.upper is None else f"proved at most {round_up(self.upper)}"
        return f"Audit(at least {round_down(self.lower)} by {self.method}{sure}, {upper})"
