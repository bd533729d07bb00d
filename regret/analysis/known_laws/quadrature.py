"""Adaptive Clenshaw–Curtis quadrature that evaluates all panels of a round in one call.

SciPy's adaptive rules call the integrand a panel at a time, and here each call is dear.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from regret._checks import Floats

Integrand = Callable[[Floats], tuple[Floats, Floats]]  # its values, and how far each may be off

_MOST_ROUNDS = 40
_MOST_PANELS = 20_000


def _rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes = chebyshev.chebpts2(order + 1)
    moments = [0.0 if k % 2 else 1 / (1 - k * k) for k in range(order + 1)]
    return (nodes + 1) / 2, np.linalg.solve(chebyshev.chebvander(nodes, order).T, moments)


_NODES, _FINE = _rule(12)
_COARSE = _rule(6)[1]
_NODES = _NODES.clip(1e-11, 1 - 1e-11)  # the integrand may jump exactly at a panel's end


def integrate(integrand: Integrand, breaks: Floats, rtol: float) -> tuple[float, float]:
    """The integral between the first and last of `breaks`, and an estimate of its error."""
    starts = breaks[:-1]
    lengths = np.diff(breaks)
    value = error = 0.0
    for round_ in range(_MOST_ROUNDS):
        points = starts[:, None] + lengths[:, None] * _NODES
        values, roundings = (each.reshape(points.shape) for each in integrand(points.ravel()))
        areas = lengths * (values @ _FINE)
        rounding = lengths * (roundings @ _FINE)
        errors = np.abs(areas - lengths * (values[:, ::2] @ _COARSE))
        allowed = max(rtol * abs(value + areas.sum()) - error, 0.0) / (2 * starts.size)
        rough = errors > np.maximum(allowed, 2 * rounding) + 1e-16 * lengths
        if round_ == _MOST_ROUNDS - 1 or rough.sum() > _MOST_PANELS:
            rough[:] = False
        value += areas[~rough].sum()
        error += (errors + rounding)[~rough].sum()
        if not rough.any():
            break
        quarters = lengths[rough] / 4
        starts = (starts[rough, None] + quarters[:, None] * np.arange(4)).ravel()
        lengths = np.repeat(quarters, 4)
    return float(value), float(error)
