"""Turn what callers pass into plain numbers and arrays, or say what is wrong with it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def number(value: Any, name: str) -> float:
    """A finite float."""
    try:
        # A float32 0.9 means 0.9: widening it bit for bit would move a tie.
        result = float(str(value) if isinstance(value, np.float32 | np.float16) else value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number, not {value!r}") from None
    if not math.isfinite(result):
        raise ValueError(
            f"{name} must be a finite number, not {'NaN' if result != result else result}"
        )
    return result


def positive(value: Any, name: str) -> float:
    result = number(value, name)
    if result <= 0:
        raise ValueError(f"{name} must be positive, not {result:g}")
    return result


def non_negative(value: Any, name: str) -> float:
    result = number(value, name)
    if result < 0:
        raise ValueError(f"{name} must not be negative, but is {result:g}")
    return result


def whole(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    result = number(value, name)
    if result != int(result) or result < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value}")
    if most is not None and result > most:
        raise ValueError(f"{name} is {int(result):,}, above the limit of {most:,}")
    return int(result)


def vector(values: ArrayLike, name: str) -> Floats:
    """A non-empty 1-D array of finite floats."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"got {array.dtype}")
        if array.dtype.kind == "f" and array.itemsize < 8:
            array = array.astype(str)  # as in `number`
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers, none missing ({error})") from None
    if array.ndim != 1:
        raise ValueError(
            f"{name} must be one-dimensional, one value a sample; got shape {array.shape}"
        )
    if array.size == 0:
        raise ValueError(f"{name} are empty: at least one sample is needed")
    if not np.isfinite(array).all():
        index = int(np.argmin(np.isfinite(array)))
        kind = "NaN" if np.isnan(array[index]) else "infinite"
        raise ValueError(f"{name} must be finite, but the one at index {index} is {kind}")
    return np.ascontiguousarray(array)


def non_negative_vector(values: ArrayLike, name: str) -> Floats:
    array = vector(values, name)
    if array.min() < 0:
        index = int(np.argmax(array < 0))
        raise ValueError(
            f"{name} must not be negative, but the one at index {index} is {array[index]:g}"
        )
    return array


def same_length(count: int, name: str, samples: int) -> None:
    if count != samples:
        raise ValueError(f"lengths do not match: {count} {name} for {samples} dissimilarities")
