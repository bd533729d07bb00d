"""Compile kernels with Numba, and spread them over the cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba

from regret import _kernel_cache

# Starting threads costs about as much as this many inner-loop steps.
_WORTH_THREADS = 2e6


def kernel(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached on disk where any cache folder is writable.

    Fusing a multiply with an add only removes a rounding; no other fast-math rewrite is
    allowed, since the certificates count roundings.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})(function)
    _kernel_cache.attach(dispatcher, function)
    return dispatcher


def spread(task: Callable[[int, int], object], count: int, steps: float) -> None:
    """Call `task(start, stop)` on slices of `range(count)`, in threads if `steps` of work pays.

    Plain threads over GIL-free kernels compile faster than `prange` and survive a fork.
    `NUMBA_NUM_THREADS` caps them.
    """
    threads = min(numba.config.NUMBA_NUM_THREADS, count)  # type: ignore[attr-defined]
    if threads < 2 or steps < _WORTH_THREADS:
        task(0, count)
        return
    slices = min(count, 4 * threads)
    edges = [count * i // slices for i in range(slices + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(task, edges[:-1], edges[1:]))
