"""The mean, median or sigma-clipped mean of aligned frames, in memory that does not depend on their number."""

import tempfile
from collections.abc import Callable, Iterable
from itertools import chain, product
from pathlib import Path

import numpy as np

from imreg.arrays import Array
from imreg.threads import each

METHODS = "mean", "median", "clipped"
CHUNK = 2_000_000  # samples that one thread holds at a time, over all frames together
SIGMAS = 3.0  # a sample is clipped beyond this many standard deviations from its pixel's median
MAD_TO_SIGMA = 1.4826


def combined(
    layers: Iterable[Array], method: str, step: float, scratch: Path | None, advance: Callable[[], None] = lambda: None
) -> Array:
    """Combine float arrays of one shape, in which NaN marks a missing sample. The result is NaN where all are missing.

    Args:
        step: the quantisation step of the original frames; 0 for floats.
        scratch: a folder, or None for the system's. A median needs all frames at once, so they wait in a file there.
    """
    layers = iter(layers)
    first = next(layers)
    if method == "mean":
        total, counts = np.zeros(first.shape), np.zeros(first.shape, np.uint32)
        for layer in chain([first], layers):
            is_known = np.isfinite(layer)
            np.add(total, layer, out=total, where=is_known)
            counts += is_known
        return _quotient(total, counts).astype(first.dtype)
    planes = np.moveaxis(np.atleast_3d(first), 2, 0)  # each band has a noise of its own
    count = 0
    result = np.empty((len(planes), planes[0].size), first.dtype)
    with tempfile.TemporaryFile(dir=scratch) as file:
        for layer in chain([first], layers):
            file.writelines(np.ascontiguousarray(plane).data for plane in np.moveaxis(np.atleast_3d(layer), 2, 0))
            count += 1
        length = 2 * max(CHUNK // count, 256)
        for band, start in product(range(len(planes)), range(0, planes[0].size, length)):
            advance()
            part = np.empty((count, min(length, planes[0].size - start)), first.dtype)
            for index, row in enumerate(part):
                file.seek((index * first.size + band * planes[0].size + start) * first.itemsize)
                file.readinto(row.data)
            halves = each(lambda half: _robust(half, method, step), np.array_split(part.T, 2))
            result[band, start : start + length] = np.concatenate(halves)
    return np.ascontiguousarray(result.T).reshape(first.shape)


def _robust(samples: Array, method: str, step: float) -> Array:
    """The median or the sigma-clipped mean of each row of (pixels, frames) samples."""
    samples = np.array(samples, order="C")
    counts = np.count_nonzero(np.isfinite(samples), axis=1)
    centres = _medians(samples, counts)
    if method == "median":
        return centres
    distances = np.abs(samples - centres[:, None])
    # A few samples give a poor estimate of a pixel's noise, so the median noise of this chunk is a lower bound. In a
    # dark frame most samples may be equal, so half a quantisation step is another.
    sigmas = MAD_TO_SIGMA * _medians(distances.copy(), counts)
    usual = np.median(sigmas[counts > 0]) if counts.any() else 0.0
    is_kept = distances <= SIGMAS * np.maximum(sigmas, max(usual, step / 2))[:, None]
    return _quotient(np.where(is_kept, samples, 0).sum(axis=1), np.count_nonzero(is_kept, axis=1))


def _medians(samples: Array, counts: Array) -> Array:
    """The median of each row's `counts` finite samples. The rows are sorted in place, which puts their NaNs last."""
    samples.sort(axis=1)
    rows = np.arange(len(samples))
    return samples[rows, (counts - 1) // 2] / 2 + samples[rows, counts // 2 % samples.shape[1]] / 2


def _quotient(total: Array, counts: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.divide(total, counts, out=total)
