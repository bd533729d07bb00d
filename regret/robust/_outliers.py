"""Keep far demands from drowning the others in a solver's tolerances.

A quantile fit asks only on which side of it a demand lies. So a far demand can be brought nearer
without changing the fit, as long as the fit does not reach it.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from regret._checks import Floats
from regret._dispersion import inlier_std, lower_median

Result = TypeVar("Result")

_NEAR = 1e3  # in units of the ordinary demands' spread


def fit_from_near(
    demands: Floats,
    counts: Floats,
    fit: Callable[[Floats, float, float], tuple[Result, Floats]],
    largest: float,
) -> Result:
    """The result of `fit(targets, level, unit)`, where demands are level + unit · targets.

    `fit` also returns its fitted values of the targets, none of which exceeds `largest`.
    """
    level, unit = float(lower_median(demands)), inlier_std(demands, counts) or 1.0
    targets, reach = demands - level, np.full(len(demands), _NEAR * unit)
    while True:
        near = np.clip(targets, -reach, reach)
        unit = max(unit, np.abs(near).max() / largest)
        result, fitted = fit(near / unit, level, unit)
        reached = (near != targets) & (np.sign(near) * fitted * unit > reach / 2)
        if not reached.any():
            return result
        reach[reached] = _NEAR * np.maximum(reach, np.abs(fitted) * unit)[reached]
