"""Threads for work that releases the GIL. None outlives its call, so forking and nesting are safe."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def both(first: Callable[[], T], second: Callable[[], R]) -> tuple[T, R]:
    """Run two calls at once."""
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(first)
        result = second()
        return pending.result(), result


def each(function: Callable[[T], R], items: Iterable[T], most: int = 4) -> list[R]:
    """`map` on up to `most` threads; the limit bounds the memory of the calls in flight."""
    todo = list(items)
    if len(todo) < 2:
        return [function(item) for item in todo]
    pool = ThreadPoolExecutor(min(core_count(), most))
    try:
        return list(pool.map(function, todo))
    finally:
        pool.shutdown(cancel_futures=True)
