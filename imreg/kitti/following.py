"""`Odometry` over a sequence on disk, and the files of its path."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.cameras.trajectories import interpolated, kitti_lines, tum_lines
from imreg.images.reading import masked, read_picture
from imreg.kitti.sequence import Sequence
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import resolve
from imreg.stereo.odometry import Odometry, Step, in_hindsight

MOST_LINES = 1_000_000  # in KITTI's format, which has one for every frame's number


class TrackedFrame(NamedTuple):
    """A frame's pose, from its mount to the first frame's. With a `reason` it was not found, and is only a guess."""

    pose: Array
    reason: str
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    step: Step | None = None


def followed(sequence: Sequence, matcher: str | Matcher, mask: Array | None = None) -> Iterator[TrackedFrame]:
    """Yield each frame's place. A frame that cannot be read counts as not found."""
    rig = sequence.frames[0].rig
    mount = sequence.frames[0].mount
    pose = np.eye(4)
    assert rig is not None
    odometry = Odometry(rig, matcher=resolve(matcher))
    for frame in sequence.frames:
        start = time.perf_counter()
        try:
            step = odometry.track(frame.left, frame.right, mask)
        except InputError as error:
            yield TrackedFrame(pose, str(error))
            continue
        pose = np.linalg.inv(mount) @ step.pose @ mount
        yield TrackedFrame(pose, step.reason, step.warnings, time.perf_counter() - start, step)


def joined(sequence: Sequence, places: list[TrackedFrame]) -> list[TrackedFrame]:
    """With hindsight: where a lost path was joined again, the frames in between are corrected too."""
    mount = sequence.frames[0].mount
    return [
        place if place.step is None else place._replace(pose=np.linalg.inv(mount) @ in_hindsight(place.step) @ mount)
        for place in places
    ]


def read_mask(path: Path, sequence: Sequence) -> Array:
    """A mask's file, read once: true where the left images count. It is checked on the first that can be read."""
    for frame in sequence.frames:
        try:
            picture = read_picture(frame.left, upright=False, warn=False)
        except InputError:
            continue
        valid = masked(picture, path).valid
        if valid is not None and not valid.any():
            raise InputError(f"{path}: the mask hides the whole image; it must be white where the image counts")
        return np.ones(picture.shape, bool) if valid is None else valid > 0
    raise InputError(f"{sequence.frames[0].left.parent}: none of its images can be read")


def path_of(sequence: Sequence, places: list[TrackedFrame], numbers: Array) -> Array:
    """The poses at these frames' numbers. Between frames that were found they are interpolated."""
    kept = [index for index, place in enumerate(places) if not place.reason or index in (0, len(places) - 1)]
    known = np.array([sequence.frames[index].number for index in kept])
    return interpolated(known, np.array([places[index].pose for index in kept]), numbers)


def in_format(sequence: Sequence, places: list[TrackedFrame], kind: str) -> str:
    """The path as text. TUM's format has a line per frame found; KITTI's has no times, so it needs one per number."""
    if kind == "kitti":
        return kitti_lines(
            path_of(sequence, places, np.arange(sequence.frames[0].number, sequence.frames[-1].number + 1))
        )
    is_found = [not place.reason for place in places]
    return tum_lines(sequence.times[is_found], np.array([place.pose for place in places])[is_found])
