"""Known demand laws, in one form whatever they were given as."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regret import _checks
from regret._checks import Floats
from regret.problem import TIE_RTOL, Newsvendor, quantile_rank

MAX_ATOMS = 1_000_000
NEGLIGIBLE_MASS = 1e-12  # outside the support
_MOST_DOUBT = 1e-6


@dataclass(frozen=True)
class ShiftedLaw:
    """The law with CDF min(F + shift, 1): F's top `shift` of mass moves to the support's bottom."""

    law: Any
    shift: float

    def ppf(self, level: float) -> float:
        """The quantile at `level`; −∞ stands for the bottom of the support."""
        if level <= self.shift:
            return -np.inf
        if quantile := _quantile_function(self.law):
            return float(quantile(level - self.shift))
        values = np.sort(_checks.vector(np.atleast_1d(self.law), "demands"))
        return float(values[quantile_rank(level - self.shift, values.size) - 1])


def shifted(law: Any, zeta: float) -> ShiftedLaw:
    """`law` moved down a Kolmogorov distance of `zeta` (Besbes, Ma and Mouchtaki, Appendix E)."""
    return ShiftedLaw(law, _checks.non_negative(zeta, "zeta"))


def drifting(law: Any, rate: float, n: int) -> list[ShiftedLaw]:
    """`n` past laws, newest first, the i-th shifted by `rate` · i (Appendix E.1)."""
    rate = _checks.non_negative(rate, "drift")
    return [ShiftedLaw(law, rate * i) for i in range(1, _checks.whole(n, "n", most=MAX_ATOMS) + 1)]


@dataclass(frozen=True, eq=False)
class Base:
    """A law on the support; `atoms` is None if it is continuous."""

    cdf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    atoms: Floats | None
    doubt: float = 0.0  # how far SciPy's own masses and CDF disagree


@dataclass(frozen=True)
class Laws:
    """The future's law and then the samples': law i is `bases[which[i]]` shifted by `shifts[i]`."""

    bases: list[Base]
    which: np.ndarray
    shifts: Floats
    support: tuple[float, float]

    @classmethod
    def read(cls, future: Any, past: Any, problem: Newsvendor) -> "Laws":
        if isinstance(past, ShiftedLaw) or hasattr(past, "cdf") or not np.iterable(past):
            raise ValueError("past must list one law for each sample, such as [law] * n")
        laws = [future, *past]
        if len(laws) == 1:
            raise ValueError("past is empty: at least one sample is needed")
        bases, index_of, which, shifts = list[Base](), dict[int, int](), [], []
        for i, law in enumerate(laws):
            shift = 0.0
            while isinstance(law, ShiftedLaw):
                law, shift = law.law, shift + law.shift
            if id(law) not in index_of:
                index_of[id(law)] = len(bases)
                bases.append(_base(law, f"past[{i - 1}]" if i else "future", problem))
            which.append(index_of[id(law)])
            shifts.append(shift)
        return cls(bases, np.array(which), np.array(shifts), problem.support)

    @property
    def discrete(self) -> bool:
        return all(base.atoms is not None for base in self.bases)

    def only(self, samples: np.ndarray) -> "Laws":
        """The future and these samples."""
        kept = np.append(0, samples + 1)
        needed, which = np.unique(self.which[kept], return_inverse=True)
        return replace(
            self, bases=[self.bases[i] for i in needed], which=which, shifts=self.shifts[kept]
        )

    def cdfs(self, y: Floats) -> Floats:
        """One row a point of the support, one column a law."""
        values = np.column_stack([base.cdf(y) for base in self.bases])
        return (values[:, self.which] + self.shifts).clip(0, 1)

    def quantiles(self, levels: Floats, laws: Any = slice(None)) -> Floats:
        """Column j of `levels` through the quantile function of the j-th of `laws`."""
        left, which = levels - self.shifts[laws], self.which[laws]
        values = np.empty(left.shape)
        for index in np.unique(which):
            values[:, which == index] = self.bases[index].quantile(
                left[:, which == index].clip(0, 1)
            )
        return np.where(left > 0, values, self.support[0]).clip(*self.support)


def _base(law: Any, name: str, problem: Newsvendor) -> Base:
    if not hasattr(law, "cdf"):
        return _empirical(law, name, problem)
    label = getattr(getattr(law, "dist", law), "name", None) or type(law).__name__
    name = f"the law {name} ({label})"
    quantile = _quantile_function(law)
    if quantile is None or not hasattr(law, "support"):
        raise ValueError(f"{name} must be a SciPy distribution of one variable, or a sample")
    try:
        ends = np.array(law.support(), dtype=float)
    except TypeError:
        raise ValueError(f"{name} needs its parameters: call it first") from None
    if ends.shape != (2,) or np.isnan(ends).any():
        raise ValueError(f"{name} has invalid or several sets of parameters")
    slack = TIE_RTOL * problem.width
    low, high = problem.support[0] - slack, problem.support[1] + slack
    base: Base | None = None
    if _is_discrete(law):
        base = _tabulated(law, name, low, high)
    else:
        if ends[0] < low or ends[1] > high:
            # Not the ends themselves: an unbounded law may have no mass to speak of out there.
            ends = quantile(np.array([NEGLIGIBLE_MASS / 2, 1 - NEGLIGIBLE_MASS / 2]))
        if low <= ends[0] and ends[1] <= high:
            base = Base(law.cdf, _inverse(law, ends) or quantile, None)
    if base is None:
        raise ValueError(
            f"{name} leaves the support [{problem.support[0]:g}, {problem.support[1]:g}]; "
            "truncate it, or widen the support"
        )
    return base


def _quantile_function(law: Any) -> Any:
    return getattr(law, "ppf", None) or getattr(law, "icdf", None)


def _inverse(law: Any, ends: Floats) -> Callable[[Floats], Floats] | None:
    """For a family without a formula for its quantiles, which SciPy finds one at a time."""
    from scipy.optimize.elementwise import find_root
    from scipy.stats import rv_continuous

    if getattr(type(getattr(law, "dist", law)), "_ppf", None) is not rv_continuous._ppf:
        return None

    def quantile(levels: Floats) -> Floats:
        reached = levels.clip(*law.cdf(ends))
        close = {"xatol": 1e-13 * (ends[1] - ends[0])}
        return find_root(lambda y, p: law.cdf(y) - p, ends, args=(reached,), tolerances=close).x

    return quantile


def _is_discrete(law: Any) -> bool:
    from scipy.stats import rv_discrete

    if hasattr(law, "icdf") and hasattr(law, "pdf"):
        # SciPy's newer laws have no public base class, and the pmf of a transformed one recurses
        # without end. A discrete one has an infinite density wherever it has mass.
        return bool(np.isinf(law.pdf(law.icdf(np.array([0.3, 0.5, 0.7])))).all())
    return isinstance(getattr(law, "dist", law), rv_discrete)


def _tabulated(law: Any, name: str, low: float, high: float) -> Base | None:
    """A discrete law from its masses, or None if it leaves [low, high].

    Between atoms some of SciPy's CDFs interpolate, and others are NaN.
    """
    law, loc = _unmoved(law)
    family = getattr(law, "dist", law)
    above = getattr(law, "sf", None) or law.ccdf
    if hasattr(family, "xk"):
        inside = (low <= family.xk + loc) & (family.xk + loc <= high)
        if family.pk[~inside].sum() > NEGLIGIBLE_MASS:
            return None
        return _steps(family.xk[inside] + loc, family.pk[inside])
    start, end = law.support()
    start, end = max(start, np.ceil(low - loc)), min(end, np.floor(high - loc))
    # Widen from the median: a heavy tail's far quantiles would take for ever to find.
    middle, radius = float(law.median()), 64
    while True:
        first, last = max(start, middle - radius), min(end, middle + radius)
        if not first <= last:
            return None
        _checks.whole(last - first, f"the number of values of {name}", 0, 2 * MAX_ATOMS)
        if law.cdf(first - 1) + above(last) <= NEGLIGIBLE_MASS:
            break
        if (first, last) == (start, end):
            return None
        radius *= 2
    atoms = np.arange(first, last + 1)
    masses = law.pmf(atoms)
    base = _steps(atoms + loc, masses)
    probes = atoms[:: atoms.size // 16 + 1]
    doubt = np.abs([masses.sum() - 1, *(law.cdf(probes) - base.cdf(probes + loc))]).max()
    if not doubt <= _MOST_DOUBT:
        raise ValueError(f"{name} has masses that do not add up to its CDF; check its parameters")
    return replace(base, doubt=float(doubt))


def _unmoved(law: Any) -> tuple[Any, float]:
    """`law` without its `loc`, and that; SciPy finds no mass at 4.1 when `loc` is 0.1."""
    if not hasattr(law, "dist"):
        return law, 0.0
    count, named = law.dist.numargs, dict(law.kwds)
    loc = named.pop("loc", law.args[count] if len(law.args) > count else 0.0)
    return (law.dist(*law.args[:count], **named) if loc else law), float(loc)


def _empirical(sample: Any, name: str, problem: Newsvendor) -> Base:
    try:
        values = problem.check_demands(np.atleast_1d(sample))
    except ValueError as error:
        raise ValueError(
            f"the law {name} must be a SciPy distribution or a sample: {error}"
        ) from None
    return _steps(*np.unique(values, return_counts=True))


def _steps(atoms: Floats, weights: Any) -> Base:
    """The law with mass on the sorted `atoms`, in proportion to `weights`."""
    sums = np.append(0, np.cumsum(weights, dtype=np.longdouble))
    heights = (sums / sums[-1]).astype(float)

    def cdf(y: Floats) -> Floats:
        return heights[atoms.searchsorted(y, "right")]

    def quantile(levels: Floats) -> Floats:
        return atoms[heights[1:].searchsorted(levels)]

    return Base(cdf, quantile, atoms)
