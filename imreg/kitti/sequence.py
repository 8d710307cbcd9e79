"""A stereo sequence on disk, whatever its layout: its frames, with their rig, times and true poses."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from PIL import Image

from imreg.arrays import Array, rigid
from imreg.errors import InputError
from imreg.files.cameras.rigs import read_rig
from imreg.files.cameras.trajectories import interpolated, read_times, read_trajectory
from imreg.stereo.rig import StereoRig, geometry_of, rig_from
from imreg.stereo.rig_geometry import Rig


@dataclass(frozen=True)
class Choices:
    """The user's options, with the meanings that they have in `stereo-evaluate`."""

    cameras: tuple[int, int] | None = None
    frames: slice = field(default_factory=lambda: slice(None))
    calib: tuple[Path, ...] = ()
    poses: Path | None = None

    def wants(self, number: int) -> bool:
        return (self.frames.start or 0) <= number and (self.frames.stop is None or number < self.frames.stop)


@dataclass(frozen=True)
class Frame:
    """One stereo pair. Either image may be missing, and the rest is None where it is unknown.

    Attributes:
        mount: 4x4, to the left camera from the body that the true poses describe: KITTI's camera 0, or EuRoC's body.
        pose: 4x4, the true one, from the mount to the world.
        fault: why its own calibration cannot be used.
    """

    number: int
    left: Path
    right: Path
    rig: StereoRig | None = None
    mount: Array = field(default_factory=lambda: np.eye(4))
    time: float | None = None
    disparity: Path | None = None
    pose: Array | None = None
    fault: str | None = None

    @property
    def rectified(self) -> Rig | None:
        return None if self.rig is None else geometry_of(self.rig).rectification.rectified

    @property
    def to_rectified(self) -> Array:
        """4x4, from the mount to the rectified left camera."""
        assert self.rig is not None
        return rigid(geometry_of(self.rig).rectification.turns[0], np.zeros(3)) @ self.mount


@dataclass(frozen=True)
class Sequence:
    """Frames from one folder. They follow each other in time only if `is_video`.

    Attributes:
        opened: the other files that were opened, even if they proved useless. The calibration is first.
        numbering: from the folder's first frame to its last, whichever of them were chosen.
        truth: where the true poses came from.
    """

    name: str
    frames: list[Frame]
    is_video: bool
    opened: list[Path]
    numbering: range
    truth: Path | None = None

    @property
    def files(self) -> list[Path]:
        """All the files that are read for this sequence."""
        images = (path for frame in self.frames for path in (frame.left, frame.right, frame.disparity))
        return [*self.opened, *filter(None, images)]

    @property
    def has_motion(self) -> bool:
        return self.is_video and len(self.frames) > 1 and self.frames[0].rig is not None

    @property
    def has_times(self) -> bool:
        return all(frame.time is not None for frame in self.frames)

    @property
    def times(self) -> Array:
        """The frames' times in seconds or, if any is unknown, their numbers."""
        return np.array(
            [frame.time for frame in self.frames] if self.has_times else [frame.number for frame in self.frames], float
        )

    def true_trajectory(self) -> tuple[Array, Array]:
        """Which frames have a true pose; and those poses, relative to the first of them."""
        known = np.array([frame.pose is not None for frame in self.frames])
        poses = np.array([frame.pose for frame in self.frames if frame.pose is not None]).reshape(-1, 4, 4)
        return known, np.linalg.inv(poses[:1]) @ poses

    def with_opened(self, *paths: Path) -> "Sequence":
        return replace(self, opened=[*self.opened, *paths])

    def with_poses(self, poses: Mapping[int, Array], source: Path) -> "Sequence":
        """The sequence with these true poses, given by frame number."""
        frames = [replace(frame, pose=poses.get(frame.number)) for frame in self.frames]
        has_truth = any(frame.pose is not None for frame in frames)
        return replace(self, frames=frames, truth=source if has_truth else None)

    def first_line(self, lines: int) -> int:
        """The number of the frame that a file of so many lines, one for each frame, starts with.

        That is 0, as in KITTI; unless the file has just enough lines for the frames that the folder has.
        """
        return self.numbering.start if lines == len(self.numbering) else 0


def mounted_rig(
    paths: tuple[Path, ...], cameras: tuple[int, int] | None, image: Path, is_on_imu: bool = False
) -> tuple[StereoRig | None, Array]:
    """The rig that took an image, and its mount. Without a file there is no rig.

    With `is_on_imu` the true poses are an inertial sensor's, so that is the mount if the file places it.
    """
    if not paths:
        return None, np.eye(4)
    try:
        with Image.open(image) as header:
            size = header.size
    except (OSError, ValueError, Image.DecompressionBombError):  # the frame is reported when it is read
        size = None
    file = read_rig(paths, cameras, size)
    return rig_from(file, paths[0]), file.imu if is_on_imu and file.imu is not None else file.mount


def with_times(sequence: Sequence, path: Path | None) -> Sequence:
    """The sequence with times from a file that has a line for each frame. A bad file gives a warning and no times."""
    if path is None or not sequence.frames:
        return sequence
    sequence = sequence.with_opened(path)
    try:
        times = _times_by_number(sequence, path)
    except InputError as error:
        warnings.warn(f"{error}; the frames' numbers stand in for their times", stacklevel=2)
        return sequence
    return replace(sequence, frames=[replace(frame, time=times[frame.number]) for frame in sequence.frames])


def _times_by_number(sequence: Sequence, path: Path) -> dict[int, float]:
    times = read_times(path)
    if (np.diff(times) <= 0).any():
        raise InputError(f"{path}: it does not give each frame a later time than the one before")
    by_number = dict(enumerate(times, sequence.first_line(len(times))))
    if sequence.frames[-1].number not in by_number:
        first, last = sequence.numbering[0], sequence.numbering[-1]
        raise InputError(f"{path}: it has {len(times)} times, and the frames' numbers run from {first} to {last}")
    return by_number


def with_truth(sequence: Sequence, path: Path) -> Sequence:
    """The sequence with true poses from a file. Timed poses are interpolated; otherwise each frame has a line."""
    if not sequence.frames:
        return sequence
    sequence = sequence.with_opened(path)
    poses, times = read_trajectory(path)
    if times is None:
        by_number = dict(enumerate(poses, sequence.first_line(len(poses))))
        if sequence.frames[-1].number not in by_number:
            warnings.warn(f"{path} has {len(poses)} poses, so the frames from {len(poses)} on have none", stacklevel=2)
        return sequence.with_poses(by_number, path)
    is_within = (sequence.times > times[0] - 1e-5) & (sequence.times < times[-1] + 1e-5)
    if not is_within.any():
        warnings.warn(f"{path}: its times are not those of any frame, so none has a true pose", stacklevel=2)
    found = interpolated(times, poses, sequence.times[is_within].clip(times[0], times[-1]))
    numbers = np.array([frame.number for frame in sequence.frames])
    return sequence.with_poses(dict(zip(numbers[is_within].tolist(), found, strict=True)), path)


def first_of(*paths: Path) -> Path | None:
    return next((path for path in paths if path.exists()), None)
