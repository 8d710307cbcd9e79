"""Timing and tables."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import cv2
import numpy as np

import imreg
from imreg.threads import lone_blas_in_children

T = TypeVar("T")
FORMS = "the paper's claim", "its form here", "ours"  # the columns of a table that reproduces a paper's
TIMES = "its form's time", "ours"


def datasets() -> Path:
    """The folder of real data."""
    if "IMREG_DATASETS" not in os.environ:
        raise SystemExit("this study needs real data: set IMREG_DATASETS to its folder (see docs/benchmarks.md)")
    return Path(os.environ["IMREG_DATASETS"])


def peer_script(name: str) -> Path:
    """A peer that `peers_python` runs."""
    return Path(__file__).with_name("peers") / f"{name}.py"


def peers_python() -> str:
    """The interpreter of the peers that cannot share an environment with imreg's OpenCV."""
    if "IMREG_PEERS" not in os.environ:
        raise SystemExit("this study needs peers: set IMREG_PEERS to a Python that has them (see docs/benchmarks.md)")
    return os.environ["IMREG_PEERS"]


@lru_cache(maxsize=4)  # each keeps all that searches have computed for it, some 50 MB
def prepared(path: Path) -> imreg.PreparedImage:
    """For an image that a study uses many times, and does not time."""
    return imreg.prepare(path)


def timed(function: Callable[..., T], *arguments: Any, repeats: int = 1, **options: Any) -> tuple[T, float]:
    """A call's result, and its median duration in seconds."""
    durations = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        durations.append(time.perf_counter() - start)
    return result, float(np.median(durations))


def in_processes(function: Callable[..., T], calls: Sequence[Sequence[Any]]) -> list[T]:
    """The results of many calls, with one process and one OpenCV thread for each core."""
    context = multiprocessing.get_context("spawn")
    with lone_blas_in_children(), ProcessPoolExecutor(mp_context=context, initializer=_one_thread) as pool:
        futures = [pool.submit(function, *arguments) for arguments in calls]
        return [future.result() for future in futures]


def _one_thread() -> None:
    cv2.setNumThreads(1)


def table_lines(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """In Markdown."""
    for row in chain([header, ["---"] * len(header)], rows):
        yield "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Row by row, as they come."""
    for line in table_lines(header, rows):
        print(line, flush=True)


def milliseconds(seconds: Iterable[Any]) -> str:
    """The median, for a table."""
    return f"{1000 * np.median(list(seconds)):,.0f} ms"
