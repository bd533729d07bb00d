"""Known demand laws, in one form whatever they were given as."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regret import _checks
from regret._checks import Floats
from regret.problem import TIE_RTOL, Newsvendor, quantile_rank

MAX_ATOMS = 1_000_000
NEGLIGIBLE_MASS = 1e-12  # outside a law's bulk
_MOST_MISMATCH = 1e-6


@dataclass(frozen=True)
class ShiftedLaw:
    """The law with CDF min(F + shift, 1): F's top `shift` of mass moves to the support's bottom.

    Attributes
    ----------
    law
        F: a SciPy distribution, or a sample of equally likely demands.
    shift : float
        The Kolmogorov distance moved.
    """

    law: Any
    shift: float

    def ppf(self, level: float) -> float:
        """The quantile at `level`.

        Parameters
        ----------
        level : float
            A chance.

        Returns
        -------
        float
            A demand; −∞ stands for the bottom of the support.

        Examples
        --------
        >>> import regret
        >>> regret.shifted([10, 20, 30, 40], 0.25).ppf(0.75)
        20.0
        """
        if level <= self.shift:
            return -np.inf
        if quantile := _quantile_function(self.law):
            return float(quantile(level - self.shift))
        values = np.sort(_checks.vector(np.atleast_1d(self.law), "demands"))
        return float(values[quantile_rank(level - self.shift, values.size) - 1])


def shifted(law: Any, zeta: float) -> ShiftedLaw:
    """`law`, moved down by a Kolmogorov distance (Besbes, Ma and Mouchtaki, Appendix E).

    Parameters
    ----------
    law
        A SciPy distribution, or a sample of equally likely demands.
    zeta : float
        The share of its mass that moves from the top to the bottom of the support.

    Returns
    -------
    ShiftedLaw
        A past or future law for `expected_regret`.

    Examples
    --------
    >>> import regret
    >>> from scipy.stats import uniform
    >>> round(regret.shifted(uniform(0, 100), 0.1).ppf(0.9), 6)
    80.0
    """
    return ShiftedLaw(law, _checks.non_negative(zeta, "zeta"))


def drifting(law: Any, rate: float, n: int) -> list[ShiftedLaw]:
    """Past laws that drift away from `law` (Besbes, Ma and Mouchtaki, Appendix E.1).

    Parameters
    ----------
    law
        The future's law: a SciPy distribution, or a sample of equally likely demands.
    rate : float
        The Kolmogorov distance added by each period of age.
    n : int
        The number of samples.

    Returns
    -------
    list of ShiftedLaw
        Newest first; the i-th is shifted by `rate` × i.

    Examples
    --------
    >>> import regret
    >>> [past.shift for past in regret.drifting([10, 20, 30], 0.25, 3)]
    [0.25, 0.5, 0.75]
    """
    rate = _checks.non_negative(rate, "drift")
    return [ShiftedLaw(law, rate * i) for i in range(1, _checks.whole(n, "n", most=MAX_ATOMS) + 1)]


@dataclass(frozen=True, eq=False)
class Base:
    """A law before any shift."""

    name: str
    cdf: Callable[[Floats], Floats]
    survival: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    ends: tuple[float, float]  # infinite where a continuous law is unbounded
    bulk: tuple[float, float]  # all of its mass but a negligible part lies here
    scale: float = math.inf  # the interquartile range, if it is continuous and unbounded
    atoms: Floats | None = None  # None if it is continuous
    mismatch: float = 0.0  # how far SciPy's own masses and CDF disagree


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
        bases: list[Base] = []
        index_of: dict[int, int] = {}
        which = []
        shifts = []
        for i, law in enumerate(laws):
            shift = 0.0
            while isinstance(law, ShiftedLaw):
                shift += law.shift
                law = law.law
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

    def beyond(self, y: Floats, below: bool) -> Floats:
        """`cdfs` if `below`; or else 1 less those, with the digits that a subtraction loses."""
        if below:
            return self.cdfs(y)
        values = np.column_stack([base.survival(y) for base in self.bases])
        return (values[:, self.which] - self.shifts).clip(0, 1)

    def quantiles(self, levels: Floats, laws: Any = slice(None)) -> Floats:
        """Column j of `levels` through the quantile function of the j-th of `laws`."""
        unshifted = levels - self.shifts[laws]
        which = self.which[laws]
        values = np.empty(unshifted.shape)
        for index in np.unique(which):
            own = which == index
            values[:, own] = self.bases[index].quantile(unshifted[:, own].clip(0, 1))
        return np.where(unshifted > 0, values, self.support[0]).clip(*self.support)


def leaves_the_support(name: str, support: tuple[float, float], why: str = "") -> ValueError:
    where = f"{name} leaves the support [{support[0]:g}, {support[1]:g}]"
    return ValueError(f"{where}{why and ', and '}{why}; truncate the law, or widen the support")


def _base(law: Any, name: str, problem: Newsvendor) -> Base:
    """A bounded law must fit the support. Whether an unbounded one must depends on the rule."""
    if not hasattr(law, "cdf"):
        return _empirical(law, name, problem)
    label = getattr(getattr(law, "dist", law), "name", None) or type(law).__name__
    name = f"the law {name} ({label})"
    if _quantile_function(law) is None or not hasattr(law, "support"):
        raise ValueError(f"{name} must be a SciPy distribution of one variable, or a sample")
    try:
        ends = np.array(law.support(), dtype=float)
    except TypeError:
        raise ValueError(f"{name} needs its parameters: call it first") from None
    if ends.shape != (2,) or np.isnan(ends).any():
        raise ValueError(f"{name} has invalid or several sets of parameters")
    margin = TIE_RTOL * problem.width
    room = (problem.support[0] - margin, problem.support[1] + margin)
    if np.isinf(ends).any():
        room = (-math.inf, math.inf)
    base = _tabulated(law, name, *room) if _is_discrete(law) else _continuous(law, name, ends, room)
    if base is None:
        raise leaves_the_support(name, problem.support)
    return base


def _continuous(law: Any, name: str, ends: Floats, room: tuple[float, float]) -> Base | None:
    """None if the law's bulk leaves `room`."""
    quantile = _quantile_function(law)
    bulk = ends
    scale = math.inf
    if np.isinf(ends).any() or ends[0] < room[0] or ends[1] > room[1]:
        levels = np.array([NEGLIGIBLE_MASS / 2, 0.25, 0.75, 1 - NEGLIGIBLE_MASS / 2])
        lowest, first_quartile, third_quartile, highest = quantile(levels)
        bulk = np.array([lowest, highest])
        scale = float(third_quartile - first_quartile)
        if not (np.isfinite(bulk).all() and scale > 0):
            raise ValueError(f"SciPy cannot find the far quantiles of {name}; truncate the law")
    if bulk[0] < room[0] or bulk[1] > room[1]:
        return None
    quantile = _inverse(law, bulk) or quantile
    return Base(name, law.cdf, _survival(law), quantile, tuple(ends), tuple(bulk), scale)


def _survival(law: Any) -> Any:
    return getattr(law, "sf", None) or law.ccdf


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
    if hasattr(family, "xk"):
        inside = (low <= family.xk + loc) & (family.xk + loc <= high)
        if family.pk[~inside].sum() > NEGLIGIBLE_MASS:
            return None
        return _steps(name, family.xk[inside] + loc, family.pk[inside])
    start = max(law.support()[0], np.ceil(low - loc))
    end = min(law.support()[1], np.floor(high - loc))
    # Widen from the median: a heavy tail's far quantiles would take for ever to find.
    median = float(law.median())
    radius = 64
    while True:
        first = max(start, median - radius)
        last = min(end, median + radius)
        if not first <= last:
            return None
        if last - first > 2 * MAX_ATOMS:
            raise ValueError(
                f"{name} takes more values than the limit of {2 * MAX_ATOMS:,}; "
                "truncate the law, or use a continuous one"
            )
        if law.cdf(first - 1) + _survival(law)(last) <= NEGLIGIBLE_MASS:
            break
        if (first, last) == (start, end):
            return None
        radius *= 2
    atoms = np.arange(first, last + 1)
    masses = law.pmf(atoms)
    base = _steps(name, atoms + loc, masses)
    probes = atoms[:: atoms.size // 16 + 1]
    mismatch = np.abs([masses.sum() - 1, *(law.cdf(probes) - base.cdf(probes + loc))]).max()
    if not mismatch <= _MOST_MISMATCH:
        raise ValueError(f"{name} has masses that do not add up to its CDF; check its parameters")
    return replace(base, mismatch=float(mismatch))


def _unmoved(law: Any) -> tuple[Any, float]:
    """`law` without its `loc`, and that; SciPy finds no mass at 4.1 when `loc` is 0.1."""
    if not hasattr(law, "dist"):
        return law, 0.0
    count = law.dist.numargs
    named = dict(law.kwds)
    loc = named.pop("loc", law.args[count] if len(law.args) > count else 0.0)
    return (law.dist(*law.args[:count], **named) if loc else law), float(loc)


def _empirical(sample: Any, name: str, problem: Newsvendor) -> Base:
    try:
        values = problem.check_demands(np.atleast_1d(sample))
    except ValueError as error:
        raise ValueError(
            f"the law {name} must be a SciPy distribution or a sample: {error}"
        ) from None
    return _steps(f"the law {name}", *np.unique(values, return_counts=True))


def _steps(name: str, atoms: Floats, weights: Any) -> Base:
    """The law with mass on the sorted `atoms`, in proportion to `weights`."""
    sums = np.append(0, np.cumsum(weights, dtype=np.longdouble))
    heights = (sums / sums[-1]).astype(float)

    def cdf(y: Floats) -> Floats:
        return heights[atoms.searchsorted(y, "right")]

    def quantile(levels: Floats) -> Floats:
        return atoms[heights[1:].searchsorted(levels)]

    # A long table of an unbounded law may end in atoms of next to no mass.
    outer = heights[1:].searchsorted([NEGLIGIBLE_MASS / 2, 1 - NEGLIGIBLE_MASS / 2])
    bulk = tuple(atoms[outer])
    return Base(name, cdf, lambda y: 1 - cdf(y), quantile, (atoms[0], atoms[-1]), bulk, atoms=atoms)
