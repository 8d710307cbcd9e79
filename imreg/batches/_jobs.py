"""Running many independent jobs: here, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from multiprocessing.connection import wait
from typing import TypeVar

from imreg._errors import ImregError, InputError, missing_extra, show_plainly

T = TypeVar("T")
R = TypeVar("R")
CONNECT_SECONDS = 10
WORKER_SECONDS = 60


def run_jobs(job: Callable[[T], R], items: Iterable[T], jobs: int, scheduler: str | None) -> Iterator[R]:
    """`map`, in order. Only a few items are in flight at a time, so memory does not grow with their number."""
    if jobs == 1 and scheduler is None:
        yield from map(job, items)
        return
    todo = iter(items)
    with _cluster(scheduler) if scheduler is not None else _processes(jobs) as (executor, workers):
        pending: deque[Future[R]] = deque(executor.submit(job, item) for item in islice(todo, 4 * workers))
        while pending:
            try:
                result = pending.popleft().result()
                pending.extend(executor.submit(job, item) for item in islice(todo, 1))
            except (BrokenExecutor, CancelledError):
                raise ImregError("a worker or the scheduler died, perhaps for want of memory") from None
            yield result


@contextmanager
def _processes(count: int) -> Iterator[tuple[Executor, int]]:
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool, count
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
    warnings.showwarning = show_plainly
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def follow_parent() -> None:
        assert parent is not None
        wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        try:
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except KilledWorker as error:
            raise ImregError(
                f"one job killed every worker that tried it, perhaps for want of memory: {error}"
            ) from None
