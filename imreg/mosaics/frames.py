"""A video as a mosaic's images: a few sharp frames that overlap enough, and no more."""

import copy
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, lengths
from imreg.caching import cached_property
from imreg.errors import InputError
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.sequences import open_stack
from imreg.files.rasters.stack import Stack
from imreg.images.resample import resized
from imreg.images.tone import luminance
from imreg.refine.klt import follow, spread_corners

AREA = 360**2  # pixels at which the frames are followed
CORNERS, RADIUS, LEVELS = 120, 7, 4
LEAST_TRACKS = 6
# If this share of the corners has moved by so many pixels, the others are fixed in the frame, as a window's bars are.
MOVING_SHARE, MOVED = 0.25, 0.3
# The next frame is the farthest sharp one that has moved between these shares of a side from the last one.
NEAREST, FARTHEST = 0.15, 0.3
AS_SHARP = 0.85  # of the greatest variance of the Laplacian among them
NEW = 0.01  # the share of a side from which a frame shows anything new


class Video:
    """A video that is opened once, since that decodes it all. Any thread may read it."""

    def __init__(self, path: Path, max_megapixels: float):
        self._path = path
        self._max_megapixels = max_megapixels

    @cached_property
    def _stack(self) -> Stack:
        stack = open_stack(self._path, self._max_megapixels)
        if stack is None:
            raise InputError(f"{self._path}: {'it is not a video' if self._path.exists() else 'there is no such file'}")
        return stack

    @property
    def notes(self) -> list[str]:
        return [f"{self._path} {note}" for note in self._stack.notes]

    def frame(self, number: int) -> Raster:
        if number >= self._stack.count:
            raise InputError(f"{self._path}: it has no frame {number}; it has {self._stack.count}, counted from 0")
        with copy.copy(self._stack) as stack:
            return stack.frame(number)

    def frames(self) -> Iterator[Raster]:
        with copy.copy(self._stack) as stack:
            yield from map(stack.frame, range(stack.count))


class VideoFrame(NamedTuple):
    video: Video
    number: int

    def raster(self) -> Raster:
        return self.video.frame(self.number)


def key_frames(frames: Iterable[Raster]) -> list[int]:
    """The numbers of the frames to stitch."""
    places, sharpness = [np.zeros(2)], []
    before = None
    for frame in frames:
        intensities = luminance(frame)
        grey = resized(intensities, min((AREA / intensities.size) ** 0.5, 1.0))[0]
        if grey.dtype != np.uint8:
            grey = cv2.normalize(grey, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        sharpness.append(float(cv2.Laplacian(grey, cv2.CV_32F).var()))
        if before is not None:
            places.append(places[-1] + _motion(before, grey))
        before = grey
    return _chosen(np.array(places), np.array(sharpness))


def _motion(before: Array, after: Array) -> Array:
    """The view's (x, y) step, as shares of the frame's sides. Where it is lost, a step that keeps both frames."""
    corners, _ = spread_corners(before, np.full_like(before, 255), CORNERS, RADIUS)
    if len(corners) < LEAST_TRACKS:  # a blank frame
        return np.zeros(2)
    tracks = follow(before, after, corners, corners, RADIUS, LEVELS).alike()
    steps = tracks.ends - tracks.starts
    has_moved = lengths(steps) > MOVED
    if np.count_nonzero(has_moved) >= max(MOVING_SHARE * tracks.count, LEAST_TRACKS):
        return np.median(steps[has_moved], axis=0) / before.shape[::-1]
    if tracks.count < (1 - MOVING_SHARE) * len(corners):
        return np.full(2, NEAREST)
    return np.median(steps, axis=0) / before.shape[::-1]


def _chosen(places: Array, sharpness: Array) -> list[int]:
    """From each frame's (x, y) along the camera's path, as shares of a side, and its sharpness."""

    def distances_from(frame: int) -> Array:
        """Of the later frames, until the first that is too far."""
        distances = np.abs(places[frame + 1 :] - places[frame]).max(axis=1)
        too_far = np.flatnonzero(distances > FARTHEST)
        return distances[: max(too_far[0], 1)] if len(too_far) else distances

    def are_sharp(options: Array) -> Array:
        return options & (sharpness >= AS_SHARP * sharpness[options].max())

    is_at_start = np.logical_and.accumulate(np.abs(places).max(axis=1) < NEW)
    chosen = [int(are_sharp(is_at_start).argmax())]
    while len(ahead := distances_from(chosen[-1])):
        later = slice(chosen[-1] + 1, chosen[-1] + 1 + len(ahead))
        is_last_step = later.stop == len(places)
        if is_last_step and ahead.max() < NEW:
            break
        distances = np.full(len(places), -np.inf)
        distances[later] = ahead
        # The last step goes as far as it can, so that the picture has all that the video shows.
        least = ahead.max() - NEW / 2 if is_last_step else min(NEAREST, ahead.max())
        chosen.append(int(np.where(are_sharp(distances >= least), distances, -np.inf).argmax()))
    return chosen
