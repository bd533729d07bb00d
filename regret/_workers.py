"""Send independent pieces of work to local processes or to a Dask cluster, through joblib."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from joblib import Parallel, ParallelBackendBase, delayed, parallel_config
from joblib.parallel import LokyBackend

from regret import _checks
from regret._results import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_JOBS = 1024
PATIENCE = 10  # seconds to wait for a scheduler, and then for its first worker; twice for a new one


@contextmanager
def workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Inside, `parallel_map` uses `jobs` processes (-1: every core) or the cluster at `scheduler`.

    With neither, the caller's own `joblib.parallel_config` stays in force: by default, no workers.
    """
    if scheduler is not None:
        if jobs is not None:
            raise ValueError("give either jobs or a scheduler, not both")
        with (
            _connect(scheduler) as client,
            closing(_Cluster(client)) as cluster,
            parallel_config(backend=cluster, n_jobs=-1),
        ):
            yield
    elif jobs is not None:
        if jobs != -1:
            jobs = _checks.whole(jobs, "jobs (or -1, for every core)", most=MAX_JOBS)
        with parallel_config(backend=_Processes(initializer=_leave_ctrl_c_to_parent), n_jobs=jobs):
            yield
    else:
        yield


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], progress: Progress | None = None
) -> list[Result]:
    """`[function(item) for item in items]`, on the workers in force.

    `function` must give the same result if run twice: a cluster repeats a lost worker's work.
    """
    items = list(items)
    results: list[Result] = []
    if progress and items:
        progress(0, len(items))
    stream = Parallel(return_as="generator")(delayed(function)(item) for item in items)
    with closing(stream):
        for result in stream:
            results.append(result)
            if progress:
                progress(len(results), len(items))
    return results


class _Processes(LokyBackend):
    """joblib's local processes, which it starts as work is submitted, with Ctrl-C held back.

    A terminal sends it to the workers too. One that had yet to ignore it would print a traceback.
    """

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
            return super().submit(func, callback)
        resource_tracker.ensure_running()  # first, since starting it lifts the block
        # Another thread may still receive the signal, and must not cut a worker's start short.
        pressed = threading.Event()
        handler = signal.signal(signal.SIGINT, lambda *_: pressed.set())
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # the workers inherit it
        try:
            return super().submit(func, callback)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            signal.signal(signal.SIGINT, handler)
            if pressed.is_set():
                signal.raise_signal(signal.SIGINT)


def _leave_ctrl_c_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs Dask: pip install 'newsvendor-regret[dask]'") from None
    if not address.strip():
        raise ValueError("the scheduler's address is empty; it looks like tcp://HOST:8786")
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise RuntimeError(
                f"the scheduler at {address} has no workers; start one with: dask worker {address}"
            ) from None
        yield client


class _Cluster(ParallelBackendBase):
    """A joblib back end on a Dask client.

    joblib's own scatters large arguments to a single worker, so they die with it, and it waits
    for ever on a task that the scheduler has given up. Here the scheduler keeps the arguments.
    The scheduler would also wait for ever once every worker has gone, so a thread watches for that.
    """

    supports_retrieve_callback = True

    def __init__(self, client: Any) -> None:
        super().__init__()
        self.client = client
        self._pending: set[Any] = set()
        self._deserted = False
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        # At 1, joblib would keep the work in this process.
        return max(2, sum(self.client.nthreads().values()))

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        future = self.client.submit(func, pure=False)
        self._pending.add(future)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except (KilledWorker, CancelledError) as error:
            if self._deserted:
                address = self.client.scheduler.address
                raise RuntimeError(
                    f"the cluster has no worker left; start one with: dask worker {address}"
                ) from None
            raise RuntimeError(f"the cluster could not finish the work: {error}") from None
        finally:  # not before: a finished result can be lost with its worker
            self._pending.discard(future)

    def _watch(self) -> None:
        seen = time.monotonic()
        while not self._closed.wait(PATIENCE / 10):
            # A scheduler that has gone cancels the work by itself.
            with suppress(Exception):
                if not self._pending or self.client.nthreads():
                    seen = time.monotonic()
                    self._deserted = False
                elif time.monotonic() - seen > 2 * PATIENCE:
                    self._deserted = True
                    self.client.cancel(list(self._pending))
