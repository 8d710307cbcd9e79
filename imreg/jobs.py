"""Running many independent jobs: here, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from multiprocessing import connection
from typing import Any, TypeVar

from imreg.errors import ImregError, InputError, missing_extra, speak_plainly
from imreg.threads import lone_blas_in_children

T = TypeVar("T")
R = TypeVar("R")
CONNECT_SECONDS = 10
WORKER_SECONDS = 60  # how long to wait for a cluster that has no workers
POLL_SECONDS = 2.0
MOST_ON_WINDOWS = 61  # Windows cannot wait on more processes than this
_AHEAD = 4  # jobs in flight for each worker


def _give_up(item: object) -> Any:
    raise ImregError("a worker died, perhaps for want of memory")


def run_jobs(
    job: Callable[[T], R], items: Iterable[T], jobs: int, scheduler: str | None, if_killed: Callable[[T], R] = _give_up
) -> Iterator[R]:
    """`map`, in order. Only a few items are in flight at a time, so memory does not grow with their number.

    `if_killed` gives the result for an item that kills the worker that tries it.
    """
    if scheduler is not None:
        return _on_cluster(job, iter(items), scheduler, if_killed)
    count = min(jobs, MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    if count == 1 or multiprocessing.current_process().daemon:  # a pool's worker may start no processes of its own
        return map(job, items)
    return _in_processes(job, iter(items), count, if_killed)


def _in_processes(job: Callable[[T], R], todo: Iterator[T], count: int, if_killed: Callable[[T], R]) -> Iterator[R]:
    """A worker's death breaks the pool without saying which job caused it, so the oldest job is retried alone."""
    owed: deque[T] = deque()
    while True:
        try:
            with _processes(count) as pool:
                pending = deque(pool.submit(job, item) for item in owed)
                while True:
                    for item in islice(todo, _AHEAD * count - len(owed)):
                        owed.append(item)
                        pending.append(pool.submit(job, item))
                    if not pending:
                        return
                    result = pending.popleft().result()
                    owed.popleft()
                    yield result
        except BrokenExecutor:
            suspect = owed.popleft()
        try:
            with _processes(1) as pool:
                result = pool.submit(job, suspect).result()
        except BrokenExecutor:
            result = if_killed(suspect)
        yield result


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        with lone_blas_in_children():
            yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - before:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Set up a process that is imreg's own: one core's worth of OpenCV, and no life beyond its parent's."""
    import cv2

    cv2.setNumThreads(1)
    speak_plainly()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def follow_parent() -> None:
        assert parent is not None
        connection.wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _on_cluster(job: Callable[[T], R], todo: Iterator[T], address: str, if_killed: Callable[[T], R]) -> Iterator[R]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        pending = deque[tuple[T, Any]]()  # Dask's own futures: its `get_executor` fails if a result's worker dies
        try:
            ahead = _AHEAD * _await_workers(client, address)
            while True:
                for item in islice(todo, ahead - len(pending)):
                    pending.append((item, client.submit(job, item, pure=False)))
                if not pending:
                    return
                item, future = pending.popleft()
                try:
                    result = _result(future, client, address)
                except KilledWorker:
                    result = if_killed(item)
                yield result
        except CancelledError:
            raise ImregError(f"the Dask scheduler at {address} has gone") from None


def _result(future: Any, client: Any, address: str) -> Any:
    """Wait for a future's result for as long as the cluster has workers."""
    while True:
        try:
            return future.result(POLL_SECONDS)
        except TimeoutError:
            if future.status == "error":  # the job itself raised the TimeoutError
                return future.result()
        _await_workers(client, address)


def _await_workers(client: Any, address: str) -> int:
    """The number of the cluster's threads, once it has any."""

    def threads() -> int:
        try:
            return sum(client.nthreads().values())
        except (OSError, AttributeError):  # the connection has closed
            raise CancelledError from None

    deadline = time.monotonic() + WORKER_SECONDS
    if not threads():
        warnings.warn(
            f"the Dask scheduler at {address} has no workers; waiting {WORKER_SECONDS} s for one", stacklevel=2
        )
    while not (count := threads()):
        if time.monotonic() > deadline:
            raise ImregError(f"the Dask scheduler at {address} has no workers; run the command again to resume")
        time.sleep(POLL_SECONDS / 10)
    return count
