"""Compile kernels with Numba, and share their work among the cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numba
from numba.extending import overload_method, register_jitable

from regret import _kernel_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Starting threads costs about as much as this many inner-loop steps.
_WORTH_THREADS = 2e6
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # Fusing a multiply with an add only removes a rounding. No other fast-math rewrite is allowed,
    # since the certificates count roundings.
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,  # no kernel is passed as a value, and this is a tenth of compiling
}
# Numba documents that `overload_method` passes these on, but its type stubs leave them out.
_FOR_OVERLOAD: dict[str, Any] = {"jit_options": _OPTIONS, "strict": False}


def kernel(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    _kernel_cache.attach(dispatcher, function)
    return dispatcher


def inner(function: _Function) -> _Function:
    """A step of kernels, which is compiled into them; called from Python, it runs as Python.

    It is quicker to compile than a kernel, as it needs no code to convert its arguments.
    """
    return register_jitable(**_OPTIONS)(function)


@overload_method(numba.types.BaseNamedTuple, "evaluate", **_FOR_OVERLOAD)
def _evaluate_in_kernels(self: Any, points: Any) -> Any:
    """Kernels may call a named tuple's method `evaluate(points)`.

    So one search, written as `inner` steps, serves compiled evaluators and Python objects alike.
    """
    return self.instance_class.evaluate


def in_threads(task: Callable[[int, int], object], count: int, steps: float) -> None:
    """Call `task(start, stop)` on slices of `range(count)`, in threads if `steps` of work pays.

    Plain threads over GIL-free kernels compile faster than `prange` and survive a fork.
    `NUMBA_NUM_THREADS` caps them.
    """
    threads = min(numba.config.NUMBA_NUM_THREADS, count)  # type: ignore[attr-defined]
    if threads < 2 or steps < _WORTH_THREADS:
        task(0, count)
        return
    slices = min(count, 4 * threads)
    waiting = iter(list(pairwise(count * i // slices for i in range(slices + 1))))

    def work() -> None:
        for ends in waiting:
            task(*ends)

    # The caller works too: waking a thread can take as long as the whole task.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        try:
            work()
        finally:
            list(waiting)  # after an error, the others take no more
    for other in others:
        other.result()
