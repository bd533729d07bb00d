"""One explicit choice of laws for the future and the samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regret._checks import Floats


@dataclass(frozen=True, eq=False)
class Instance:
    """Discrete laws of demand, one for the future and one for each sample.

    Attributes
    ----------
    points : ndarray of shape (values,)
        The values that demand takes, in units.
    future_masses : ndarray of shape (values,)
        Their chances in the future.
    past_masses : ndarray of shape (n, values)
        Their chances in each sample, in the order of `d`.
    """

    points: Floats
    future_masses: Floats
    past_masses: Floats

    def __repr__(self) -> str:
        atoms = zip(self.points, self.future_masses, strict=True)
        law = ", ".join(f"{point:.6g}: {chance:.4g}" for point, chance in atoms if chance > 0)
        return f"Instance(future {{{law}}}, {len(self.past_masses)} past laws)"

    @cached_property
    def future(self) -> Any:
        """The future's law, as a SciPy distribution."""
        return self._law(self.future_masses)

    @cached_property
    def past(self) -> list[Any]:
        """The samples' laws, as SciPy distributions."""
        distinct, which = np.unique(self.past_masses, axis=0, return_inverse=True)
        laws = [self._law(masses) for masses in distinct]
        return [laws[i] for i in which.ravel()]

    def _law(self, masses: Floats) -> Any:
        from scipy.stats import rv_discrete

        points, slots = np.unique(self.points, return_inverse=True)
        return rv_discrete(values=(points, np.bincount(slots, masses)))
