"""SIFT's orientations and descriptors, for many blobs at once."""

import cv2
import numpy as np

from imreg.arrays import Array, as_linear
from imreg.keypoints.keypoints import NO_KEYPOINTS, Keypoints, joined
from imreg.keypoints.scale_space import Blobs, ScaleSpace
from imreg.threads import product

VOTERS = 11, 0.8  # the sampling grid for a blob's orientation: samples per side, and their step in blob sizes
SAMPLES = 14, 1.15  # the same for its descriptor
BINS, BIN_BLUR = 72, 0.2  # the orientation histogram's bins, and its smoothing in radians
RUNNER_UP = 0.8  # another peak of that histogram gives a keypoint too if it exceeds this fraction of the highest
CELL = 3.0  # the side of a descriptor's cell, in blob sizes; a descriptor has 4 x 4 cells
MOST_SHARE = 0.2  # each entry is clipped to this fraction of the descriptor's norm, so that a glint cannot dominate
_BLOCK = 256  # blobs at a time, which stay in the cache


def _grid(side: int, step: float) -> Array:
    steps = step * (np.arange(side) - (side - 1) / 2)
    return (steps + 1j * steps[:, None]).ravel()


def _window(side: int, step: float, blur: float) -> tuple[Array, Array]:
    """Where a grid's gradients lie, between four samples each, and their Gaussian weights."""
    places, last = _grid(side, step) + step * (1 + 1j) / 2, step * (side - 1) / 2
    return places, np.exp(-(np.abs(places / blur) ** 2) / 2) * (np.maximum(places.real, places.imag) < last)


def _cells() -> Array:
    places, weights = _window(*SAMPLES, 2 * CELL)
    gaps = places[:, None] / CELL - _grid(4, 1.0)
    return (weights[:, None] * (1 - np.abs(gaps.real)).clip(0) * (1 - np.abs(gaps.imag)).clip(0)).astype(np.float32)


_ANGLES = 2 * np.pi * (np.arange(BINS) + 0.5) / BINS
_SMOOTHING = np.exp((np.cos(_ANGLES[:, None] - _ANGLES) - 1) / BIN_BLUR**2)
_VOTES, _CELLS = _window(*VOTERS, 1.5)[1], _cells()


def keypoints_at(space: ScaleSpace, blobs: Blobs, limit: int) -> Keypoints:
    """At most `limit` keypoints with RootSIFT descriptors, taken from the blobs in their order."""
    found = [NO_KEYPOINTS]
    for start in range(0, len(blobs.sizes), _BLOCK):
        if limit <= 0:
            break
        rows, turns = (values[:limit] for values in _orientations(space, blobs.take(np.s_[start : start + _BLOCK])))
        if not len(rows):
            continue
        oriented, limit = blobs.take(start + rows), limit - len(rows)
        zooms = 2.0**oriented.octaves
        frames = as_linear(zooms * oriented.sizes * np.exp(1j * turns))
        found.append(Keypoints(zooms[:, None] * oriented.places, frames, _descriptors(space, oriented, turns)))
    return joined(found)


def _gradients(space: ScaleSpace, blobs: Blobs, turns: Array, side: int, step: float) -> Array:
    """(2, n, samples) gradients along the grid's two diagonals. Those in its last row and column are meaningless."""
    values = space.patches(blobs, turns, _grid(side, step)).ravel()
    gradients = np.zeros((2, len(values)), np.float32)
    np.subtract(values[side + 1 :], values[: -side - 1], out=gradients[0, : -side - 1])
    np.subtract(values[side:-1], values[1:-side], out=gradients[1, : -side - 1])
    return gradients.reshape(2, len(turns), -1)


def _orientations(space: ScaleSpace, blobs: Blobs) -> tuple[Array, Array]:
    """The dominant orientations of the blobs: for each one, its blob's row and its angle in radians."""
    count = len(blobs.sizes)
    strengths, angles = cv2.cartToPolar(*_gradients(space, blobs, np.zeros(count), *VOTERS))
    bins = (angles * np.float32(0.99999 * BINS / (2 * np.pi))).astype(np.intp) + BINS * np.arange(count)[:, None]
    votes = np.bincount(bins.ravel(), (strengths * _VOTES).ravel(), count * BINS).reshape(count, BINS)
    votes = product(votes, _SMOOTHING)
    before, after = np.roll(votes, 1, axis=1), np.roll(votes, -1, axis=1)
    peaks = np.nonzero((votes > before) & (votes >= after) & (votes > RUNNER_UP * votes.max(axis=1, keepdims=True)))
    shifts = (before[peaks] - after[peaks]) / (2 * (before[peaks] - 2 * votes[peaks] + after[peaks]))
    return peaks[0], _ANGLES[peaks[1]] + 2 * np.pi * shifts / BINS + np.pi / 4


def _descriptors(space: ScaleSpace, blobs: Blobs, turns: Array) -> Array:
    """RootSIFT descriptors of blobs at the orientations `turns`.

    Each gradient is written as a weighted sum of the two nearest of eight directions, and the weights are its votes.
    """
    x, y = _gradients(space, blobs, turns, *SAMPLES)
    halves = np.maximum(np.array([x, y, -x, -y]), 0)
    diagonal = np.minimum(halves, halves[[1, 2, 3, 0]])
    halves, diagonal = (
        product(votes.reshape(-1, len(_CELLS)), _CELLS).reshape(4, len(x), -1) for votes in (halves, diagonal)
    )
    entries = np.hstack([*(halves - diagonal - diagonal[[3, 0, 1, 2]]).clip(0), *(np.float32(2**0.5) * diagonal)])
    entries = np.minimum(entries, MOST_SHARE * np.linalg.norm(entries, axis=1, keepdims=True))
    return np.sqrt(entries / (entries.sum(axis=1, keepdims=True) + np.float32(1e-9)))
