"""Check the vectors and matrices of a problem, and name the one at fault."""

from typing import Any

import numpy as np
from scipy import sparse

from regret._checks import Floats


def numbers(values: Any, name: str, unlimited: float | None = None) -> Floats:
    """A fresh array of finite floats. Bounds may be infinite, or None for `unlimited`."""
    infinite = unlimited is not None
    try:
        array = np.asarray(values.toarray() if sparse.issparse(values) else values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"got {array.dtype}")
        if infinite and array.dtype == object:
            array = np.reshape([unlimited if x is None else x for x in array.flat], array.shape)
        array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers ({error})") from None
    if (np.isnan(array) if infinite else ~np.isfinite(array)).any():
        raise ValueError(f"{name} must not hold NaN{'' if infinite else ' or infinity'}")
    return array


def vector(values: Any, name: str, unlimited: float | None = None) -> Floats:
    array = np.atleast_1d(numbers(values, name, unlimited))
    if array.ndim != 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    return array


def matrix(values: Any, name: str, shape: tuple[int, int], meaning: str) -> Floats:
    """A matrix of this `shape`; None stands for zeros."""
    if values is None:
        return np.zeros(shape)
    array = np.atleast_2d(numbers(values, name))
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but needs {shape}: {meaning}")
    return array


def one_each(values: Any, name: str, size: int, unlimited: float | None = None) -> Floats:
    """`size` numbers, given in full or as one for all."""
    array = numbers(values, name, unlimited)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} must be one number or {size}, but has shape {array.shape}")
    return np.broadcast_to(array, size).copy()


def finite_rows(limits: Floats, name: str) -> Any:
    """Which rows of an inequality ≤ `limits` say anything."""
    if (limits == -np.inf).any():
        raise ValueError(f"{name} leaves no room: nothing is below minus infinity")
    return np.isfinite(limits)


def box_rows(lower: Floats, upper: Floats, name: str) -> tuple[Floats, Floats]:
    """The finite bounds as rows G v ≤ e."""
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise ValueError(f"{name} leave no room: a lower bound is above its upper bound")
    identity = np.eye(lower.size)
    rows = np.vstack([-identity, identity])
    limits = np.concatenate([-lower, upper])
    return rows[np.isfinite(limits)], limits[np.isfinite(limits)]


def samples(values: Any, name: str, width: int | None) -> Floats:
    """A table with one row a sample. A vector is one column, or one row if `width` fits it."""
    array = numbers(values, name)
    if array.size == 0 or array.ndim == 0:
        raise ValueError(f"{name} must hold at least one sample, one row each")
    one_row = array.ndim == 1 and width not in (None, 1)
    table = array.reshape(1 if one_row else len(array), -1)
    if width is not None and table.shape[1] != width:
        raise ValueError(
            f"{name} has shape {array.shape}, but each row needs {width} uncertain values"
        )
    return table
