"""What every criterion offers, so that each question is written once for all of them."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Progress, WideBracketWarning
from regret.analysis.branches import BRACKET, Records
from regret.policies import Policy, Rule
from regret.problem import Newsvendor
from regret.tails.base import EPS

MAX_UNEQUAL_SAMPLES = 1_000_000
GENERAL_RTOL = 1e-3

_EQUAL_BATCH = 2048  # sizes between two reports of progress
_EXTREME_EDGE = 2e-6  # nearer than this to 0 or 1, the rounding of q can set a bracket's width

_QUICK_WITHOUT_FAST_PATH = 2_000  # samples of one rank


class Effort(NamedTuple):
    """The width to aim for, and whether that is worth a harder look for an exact P, or none."""

    rtol: float
    thorough: bool = False
    rough: bool = False


class Criterion(ABC):
    """A worst case of a rule on the unit problem, where smaller is better.

    A new criterion is a frozen dataclass with a `name` and a `search`; the other methods are units
    and fast paths. Curves, sample sizes, tuning and sensitivity work with it once `choice.choose`
    returns it. docs/contributing.md lists the steps, and where results get their labels.
    """

    exact_rtol: ClassVar[float] = 1e-6  # the default width where P is exact
    general_rtol: ClassVar[float] = GENERAL_RTOL
    floor: ClassVar[float] = 0.0  # below this value, a bracket's width is relative to this

    # What results record of their criterion.
    relative: bool = False
    service: bool = False
    slack: float | None = None
    confidence: float | None = None

    @property
    @abstractmethod
    def name(self) -> str:
        """What is measured, as a table's heading or an axis's label."""

    @abstractmethod
    def search(
        self,
        rule: Rule,
        d: Floats,
        q: float,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> np.void:
        """A `BRACKET` for any rule. It always holds, and nothing warns if it is wide.

        Set its "rtol" to the width aimed at, `effort(rule, rtol).rtol`: `narrow` judges by that.
        """

    def search_ranks(self, d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float) -> Records:
        """A `BRACKET` for rank `ranks[j]` of the first `sizes[j]` samples; sizes do not fall."""
        found = np.zeros(sizes.size, BRACKET)
        for j, (n, rank) in enumerate(zip(sizes.tolist(), ranks.tolist(), strict=True)):
            found[j] = self.search(Rule.ranks(n, np.arange(n), rank), d[:n], q, rtol)
        return found

    def of_rule(
        self,
        rule: Rule,
        d: Floats,
        q: float,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> np.void:
        """`search`, or the fast path if the rule is one rank."""
        if not (rank := rule.single_rank):
            return self.search(rule, d, q, rtol, progress)
        used = used_dissimilarities(rule, d)
        rtol = rtol or self.exact_rtol
        found = self.search_ranks(used, np.array([used.size]), np.array([rank]), q, rtol)[0]
        found["rtol"] = rtol
        return found

    def of_lone_rule(self, rule: Rule, d: Floats, q: float, rtol: float | None = None) -> np.void:
        """`of_rule`, for callers with only a few rules.

        It takes a millisecond more over a small rank, and spares seconds of compiling a fast path.
        """
        solve = self.search if rule.used.size <= _QUICK_WITHOUT_FAST_PATH else self.of_rule
        return solve(rule, d, q, rtol)

    def of_ranks(
        self,
        d: Floats,
        sizes: Ints,
        ranks: Ints,
        q: float,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> Records:
        """`search_ranks` for pairs in any order, each distinct one once."""
        pairs, repeats = np.unique(sizes * (d.size + 1) + ranks, return_inverse=True)
        sizes, ranks = np.divmod(pairs, d.size + 1)
        d = check_unequal(d[: sizes[-1]])
        rtol = rtol or self.exact_rtol
        batch = _EQUAL_BATCH if all_equal(d) else self.unequal_batch(d.size)
        found = np.empty(sizes.size, BRACKET)
        for start in range(0, sizes.size, batch):
            rows = slice(start, start + batch)
            found[rows] = self.search_ranks(d[: sizes[rows][-1]], sizes[rows], ranks[rows], q, rtol)
            if progress is not None:
                progress(min(rows.stop, sizes.size), sizes.size)
        found["rtol"] = rtol
        return found[repeats]

    def unequal_batch(self, samples: int) -> int:
        """How many sizes of up to so many unequal samples to solve between reports of progress."""
        return max(1, min(128, 2**16 // samples))

    def against(self, rule: Rule, d: Floats, q: float, found: np.void, rtol: float) -> float:
        """A quick lower bound for `rule`, from the adversary that was `found` for a similar one."""
        return 0.0

    def weight_sweep(self) -> Callable[..., Records] | None:
        """A function like `weight_sweep.sweep_weights`, if many sizes can share their work."""
        return None

    def worst_case(
        self,
        policy: Policy,
        d: Floats,
        problem: Newsvendor,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> Any:
        """What `regret.worst_case` returns, for checked inputs; it does not warn."""
        raise NotImplementedError(
            f"{type(self).__name__} has no worst_case method, which regret.worst_case needs; "
            "Regret.worst_case shows how to make a result from of_rule's bracket"
        )

    def warn(self, result: Any) -> None:
        """Say, to the caller's caller, that a result of `worst_case` is wider than asked."""
        warn_wide(result.lower, result.upper, self.why_wide(result.problem.q), stacklevel=4)

    def effort(self, rule: Rule, rtol: float | None) -> Effort:
        """What `rtol`, or its default, asks of the rule's P."""
        if rtol is None:
            return Effort(self.general_rtol if rule.finest() else self.exact_rtol)
        return Effort(rtol, rtol < self.general_rtol / 10, rtol > self.general_rtol)

    def narrow(self, found: Any) -> NDArray[np.bool_]:
        """Whether each `BRACKET` is as narrow as it aimed to be. One that is surely infinite is."""
        lower = found["lower"]
        return np.less_equal(found["upper"], lower + found["rtol"] * np.maximum(lower, self.floor))

    def warn_if_wide(self, found: Records, q: float, stacklevel: int = 3) -> bool:
        """Warn of the widest `BRACKET` that missed its aim; return whether none did."""
        wide = found[~self.narrow(found)]
        if wide.size:
            widest = wide[np.argmin(wide["lower"] / wide["upper"])]
            warn_wide(widest["lower"], widest["upper"], self.why_wide(q), stacklevel + 1)
        return not wide.size

    def why_wide(self, q: float) -> str:
        """A likely cause of a wide bracket, as a clause, if one is known."""
        edge = min(q, 1 - q)
        return f", since q is within {edge:.1g} of {round(q)}" if edge < _EXTREME_EDGE else ""

    def unit(self, problem: Newsvendor) -> float:
        """What 1 on the unit problem is worth to the user."""
        return 1.0 if self.relative or self.service else problem.scale

    def in_units(self, lower: Any, upper: Any, problem: Newsvendor) -> tuple[Any, Any]:
        """A bracket on the unit problem in the user's units, rounded outwards."""
        return (lower, upper) if self.relative or self.service else in_units(lower, upper, problem)

    def target(self, given: float | str, problem: Newsvendor, name: str = "target") -> float:
        """A value in the user's units. "25%" is of the no-data regret, unless values are shares."""
        whole = 1.0 if self.relative or self.service else problem.no_data_regret
        if isinstance(given, str) and given.rstrip().endswith("%"):
            return _checks.positive(given.rstrip()[:-1], name) / 100 * whole
        return _checks.positive(given, name)

    def unit_target(self, target: float, problem: Newsvendor) -> float:
        """The most that this criterion may be on the unit problem, for `target` to be met."""
        return target / self.unit(problem)

    def shared(self, d: Floats, q: float, rules: Iterable[Rule] = ()) -> Self:
        """This criterion in a form under which different rules, on all or some of `d`, compare.

        If it can, that form suits the `rules` given.
        """
        return self

    def slack_in_units(self, problem: Newsvendor) -> float | None:
        """The slack in regret's units, if there is one."""
        return None


def in_units(lower: Any, upper: Any, problem: Newsvendor) -> tuple[Any, Any]:
    """A bracket on a regret of the unit problem in the problem's own units, rounded outwards."""
    return lower * problem.scale * (1 - 4 * EPS), upper * problem.scale * (1 + 4 * EPS)


def all_equal(d: Floats) -> bool:
    return bool(d[0] == d[-1] and d.min() == d.max())


def used_dissimilarities(rule: Rule, d: Floats) -> Floats:
    """Those of the samples that `rule` uses, refused if they are too many to analyze."""
    return check_unequal(d[rule.used])


def check_unequal(d: Floats) -> Floats:
    if d.size > MAX_UNEQUAL_SAMPLES and not all_equal(d):
        _checks.whole(d.size, "the number of unequal dissimilarities", most=MAX_UNEQUAL_SAMPLES)
    return d


def check_rtol(rtol: float | None, name: str = "rtol") -> float | None:
    if rtol is not None and not 0 < (rtol := _checks.number(rtol, name)) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {rtol:g}")
    return rtol


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | int | np.bool_) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_chance(given: float | str, name: str) -> float:
    """A chance strictly between 0 and 1, given as 0.95 or "95%"."""
    if isinstance(given, str) and given.rstrip().endswith("%"):
        chance = float(f"{_checks.number(given.rstrip()[:-1], name) / 100:.15g}")
    else:
        chance = _checks.number(given, name)
    if not 0 < chance < 1:
        hint = f"; for {chance:g} % give {chance / 100:g} or {chance:g}%" * (1 < chance < 100)
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {chance:g}{hint}")
    return chance


def at_confidence(confidence: float | None) -> str:
    """The end of a criterion's name."""
    return "" if confidence is None else f" with {100 * confidence:.12g} % confidence"


def warn_wide(lower: float, upper: float, cause: str = "", stacklevel: int = 3) -> None:
    width = f"{upper / lower - 1:.1e}" if lower > 0 else "unbounded"
    warnings.warn(
        f"the requested width is out of reach{cause}; "
        f"the bracket is valid, with relative width {width}",
        WideBracketWarning,
        stacklevel=stacklevel,
    )
