"""Threads for work that releases the GIL. No thread outlives its call, so forking and nesting are safe."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

import numpy as np

from imreg.arrays import Array
from imreg.deadline import checkpoint

_UNSHARED = 400_000  # multiplications in a single-threaded product; OpenBLAS starts to use threads at 2**19
_LANES = 16  # a tile's width is a multiple of this, to fill the processor's vectors
T = TypeVar("T")
R = TypeVar("R")


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def both(first: Callable[[], T], second: Callable[[], R], at_once: bool = True) -> tuple[T, R]:
    """Run two calls concurrently. Pass `at_once=False` if one is too short to be worth a thread."""
    if not at_once:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(copy_context().run, first)
        result = second()
        return pending.result(), result


def each(function: Callable[[T], R], items: Iterable[T], most: int = 4) -> list[R]:
    """`map` on up to `most` threads; the limit bounds the memory of the calls in flight."""
    todo = list(items)
    context = copy_context()

    def call(item: T) -> R:
        checkpoint()
        return function(item)

    if len(todo) < 2 or core_count() < 2:
        return [call(item) for item in todo]
    pool = ThreadPoolExecutor(min(core_count(), most))
    try:
        return list(pool.map(lambda item: context.copy().run(call, item), todo))
    finally:
        pool.shutdown(cancel_futures=True)


def ahead(items: Iterable[T]) -> Generator[T, None, None]:
    """Yield the items, while a background thread prepares the next one.

    Close this generator before closing any file that `items` reads from.
    """
    following = iter(items)
    context = copy_context()

    def make() -> list[T]:
        return context.run(lambda: list(islice(following, 1)))

    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(make)
        while made := pending.result():
            pending = pool.submit(make)
            yield made[0]


@contextmanager
def lone_blas_in_children() -> Iterator[None]:
    """Give each process that starts within the block one BLAS thread.

    With one process on each core, further threads would only compete with each other.
    """
    added = [name for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS") if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def product(left: Array, right: Array) -> Array:
    """`left @ right` for two matrices, on the calling thread alone.

    After a threaded product OpenBLAS's workers spin for a tenth of a second, which on two cores slows all that
    follows by a third. Its thread count is global state, so the product is instead computed in tiles that are too
    small for OpenBLAS to use threads.
    """
    rows, inner = left.shape
    columns = right.shape[1]
    if rows * inner * columns <= _UNSHARED:
        return left @ right
    square_side = int((_UNSHARED / inner) ** 0.5)
    width = min(columns, max(square_side // _LANES, 1) * _LANES)
    height = max(1, min(rows, _UNSHARED // (inner * width)))
    whole = rows - rows % height
    result = np.empty((rows, columns), np.result_type(left, right))
    strips = left[:whole].reshape(-1, height, inner)
    tiles = result[:whole].reshape(-1, height, columns)
    for start in range(0, columns, width):
        band = right[:, start : start + width]
        np.matmul(strips, band, out=tiles[..., start : start + width])
        np.matmul(left[whole:], band, out=result[whole:, start : start + width])
    return result
