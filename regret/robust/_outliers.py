"""Keep far demands from drowning the others in a solver's tolerances.

A quantile fit asks only on which side of it a demand lies. So a far demand can be brought nearer
without changing the fit, as long as the fit does not get to it.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from regret._checks import Floats
from regret._dispersion import inlier_std, lower_median

Result = TypeVar("Result")

_NEAR = 1e3  # in standard deviations of the demands that are no outliers


def fit_from_near(
    demands: Floats,
    counts: Floats,
    fit: Callable[[Floats, float, float], tuple[Result, Floats]],
    largest: float,
) -> Result:
    """The result of `fit(targets, level, unit)`, where demands are level + unit · targets.

    `fit` also returns its fitted values of the targets, none of which exceeds `largest`.
    """
    level = float(lower_median(demands))
    unit = inlier_std(demands, counts) or 1.0
    targets = demands - level
    limits = np.full(len(demands), _NEAR * unit)
    while True:
        near = np.clip(targets, -limits, limits)
        unit = max(unit, np.abs(near).max() / largest)
        result, fitted = fit(near / unit, level, unit)
        touched = (near != targets) & (np.sign(near) * fitted * unit > limits / 2)
        if not touched.any():
            return result
        limits[touched] = _NEAR * np.maximum(limits, np.abs(fitted) * unit)[touched]
