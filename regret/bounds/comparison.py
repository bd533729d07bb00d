"""Concentration bounds beside the exact worst case, and the samples that each asks for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from regret._checks import Floats, Ints
from regret._results import Plottable, Progress, stage
from regret.bounds import concentration, general
from regret.design import sample_size
from regret.design.curve import learning_curve, spaced_sizes
from regret.design.effective_size import smallest_meeting
from regret.policies import ERM, Policy
from regret.policies.base import check_policy, check_setting
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

TARGETS = ("100%", "50%", "25%")
EVERY_SIZE_TO = 1000
LABELS = {
    "chernoff": "Chernoff",
    "hoeffding": "Hoeffding",
    "mohri_medina_printed": "Mohri-Muñoz Medina, as printed",
    "mohri_medina_valid": "Mohri-Muñoz Medina, valid",
}

_MOST_SAMPLES = 10**15
_SPACED_POINTS = 200


@dataclass(frozen=True, eq=False)
class Comparison(Plottable):
    """The certified bracket [`lower`, `upper`] at each size `n`, and the upper `bounds` by name.

    For each of the `targets`, `samples` holds the first size at which "exact" or a bound meets it,
    and `factors` how many times the exact size that is. None means never if `unlimited`, and
    otherwise at none of the sizes `n`, which skip some past 1,000. No policy gets below `floor`.
    """

    n: Ints
    lower: Floats
    upper: Floats
    bounds: dict[str, Floats]
    floor: float
    targets: list[float]
    samples: dict[str, list[int | None]]
    factors: dict[str, list[float | None]]
    unlimited: bool
    distance: str
    policy: Policy
    problem: Newsvendor

    drawn_by = "design.comparison"

    def __float__(self) -> float:
        return float(self.upper[-1])

    def to_frame(self) -> "pd.DataFrame":
        """One row a size: `n`, `lower`, `upper`, and each one-sided bound by its name."""
        import pandas as pd

        return pd.DataFrame({"n": self.n, "lower": self.lower, "upper": self.upper, **self.bounds})

    def __repr__(self) -> str:
        bounds = "".join(f", {name} {values[-1]:.4g}" for name, values in self.bounds.items())
        return f"Comparison(at n={self.n[-1]}: certified upper {self.upper[-1]:.4g}{bounds})"


def compare(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    targets: float | str | Sequence[float | str] = TARGETS,
    *,
    distance: str = "kolmogorov",
    progress: Progress | None = None,
) -> Comparison:
    """Every bound that applies to `policy`, along its learning curve.

    For ERM at equal dissimilarities under the Kolmogorov distance, the samples needed are sought
    among all sizes, not just those of `d`.
    """
    d, problem = check_setting(d, problem)
    goals = [
        sample_size.check_target(target, problem) for target in np.array(targets, object).ravel()
    ]
    bounds: dict[str, Callable[[int], float]] = {}
    unlimited = check_policy(policy) == ERM() and d.min() == d.max() and distance == "kolmogorov"
    if unlimited:
        bounds["chernoff"] = partial(_erm_bound, concentration.chernoff_side, d[0], problem)
        bounds["hoeffding"] = partial(_erm_bound, concentration.hoeffding_side, d[0], problem)
    elif distance == "kolmogorov":
        bounds["chernoff"] = partial(_tail_bound, concentration.chernoff, policy, d, problem)
        bounds["hoeffding"] = partial(_tail_bound, concentration.hoeffding, policy, d, problem)
    if policy == ERM():
        for form in ("printed", "valid"):
            bounds[f"mohri_medina_{form}"] = partial(_mohri_medina, form, d, problem)
    if not bounds:
        raise ValueError("under the Wasserstein distance there is a bound to compare for ERM only")

    sizes = spaced_sizes(d.size, _SPACED_POINTS)
    if not unlimited:  # the curve is jagged, so a skipped size could be the first to meet a target
        sizes = np.union1d(sizes, np.arange(1, min(d.size, EVERY_SIZE_TO) + 1))
    curve = learning_curve(
        policy, d, problem, sizes=sizes, distance=distance, progress=stage(progress, 0, 2)
    )
    rows, report = [], stage(progress, 1, 2)
    for n in curve.n.tolist():
        rows.append([bound(n) for bound in bounds.values()])
        if report is not None:
            report(len(rows), curve.n.size)
    values = dict(zip(bounds, np.array(rows).T, strict=True))
    if unlimited:
        samples = {
            "exact": [sample_size.sample_complexity(policy, d[0], problem, g).first for g in goals]
        }
        samples |= {
            name: [_first_of_all(bound, g) for g in goals] for name, bound in bounds.items()
        }
    else:
        samples = {
            name: [next(iter(curve.n[curve_of <= goal].tolist()), None) for goal in goals]
            for name, curve_of in {"exact": curve.upper, **values}.items()
        }
    factors = {
        name: [
            n / exact if n and exact else None
            for n, exact in zip(samples[name], samples["exact"], strict=True)
        ]
        for name in bounds
    }
    floor = general.universal_lower(d, problem)
    return Comparison(
        curve.n,
        curve.lower,
        curve.upper,
        values,
        floor,
        goals,
        samples,
        factors,
        bool(unlimited),
        distance,
        policy,
        problem,
    )


def _tail_bound(
    bound: Callable[..., float], policy: Policy, d: Floats, problem: Newsvendor, n: int
) -> float:
    return bound(policy.on_first(n), d[:n], problem)


def _erm_bound(side: concentration.SideBound, zeta: float, problem: Newsvendor, n: int) -> float:
    return problem.scale * concentration.unit_erm_bound(side, n, zeta, problem.q)


def _mohri_medina(form: str, d: Floats, problem: Newsvendor, n: int) -> float:
    """Past the end of `d`, further samples are taken to be like its average."""
    return problem.scale * general.unit_mohri_medina(n, float(d[:n].mean()), problem.q, form)


def _first_of_all(falling: Callable[[int], float], goal: float) -> int | None:
    if falling(_MOST_SAMPLES) > goal:
        return None
    return smallest_meeting(lambda n: falling(n) <= goal, 1, _MOST_SAMPLES)
