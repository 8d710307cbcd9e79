"""A rig's own recording: folders named left and right, or EuRoC's cam0 and cam1. A name's last number is its frame."""

import re
from pathlib import Path

from imreg.errors import InputError
from imreg.files.cameras.trajectories import in_seconds
from imreg.kitti.sequence import Choices, Frame, Sequence, first_of, mounted_rig, with_times, with_truth

_NUMBERED = re.compile(r"(?!\.).*?(\d+(?:\.\d+)?)\D*\.(png|jpe?g|tiff?|bmp|p[gp]m|webp)", re.IGNORECASE)
_CALIBRATIONS = ("left.y*ml", "right.y*ml"), ("intrinsics.*", "extrinsics.*"), ("calib*.*",), ("*cam*chain*.y*ml",)
_IMU_TRUTHS = "state_groundtruth_estimate0", "mocap0"  # EuRoC's folder, and TUM-VI's
LEAST_STAMP = 1e7  # a larger number in a name is a time


def rig_folders(folder: Path, cameras: tuple[int, int] | None) -> list[Path]:
    """The left and the right camera's folders, if both hold images; otherwise an empty list."""
    named = {child.name.casefold(): child for child in folder.iterdir() if child.is_dir()}
    plain = [named.get(side, folder / side) for side in ("left", "right")]
    numbered = [folder / f"cam{camera}" for camera in cameras or (0, 1)]
    options = plain, [view / "data" for view in numbered], numbered
    return next((views for views in options if all(view.is_dir() and _images(view) for view in views)), [])


def rig_sequence(name: str, folder: Path, choices: Choices) -> Sequence:
    views = rig_folders(folder, choices.cameras)
    lefts, rights = map(_images, views)
    if not lefts.keys() & rights.keys():
        raise InputError(f"{views[0]} and {views[1]}: no number is in a name of both, so their images cannot be paired")
    keys = sorted(lefts | rights)
    calib = choices.calib or _sensor_files(views) or _calibration(folder)
    cameras = None if calib == _sensor_files(views) else choices.cameras  # those files are in the chosen order already
    of_imu = first_of(*(folder / name / "data.csv" for name in _IMU_TRUTHS))
    are_times = keys[0] > LEAST_STAMP or not all(key.is_integer() for key in keys)
    first_image = lefts[min(lefts)]
    mounted = mounted_rig(calib, cameras, first_image, is_on_imu=of_imu is not None)
    frames = []
    for index, key in enumerate(keys):
        number = index if are_times else int(key)
        known = lefts.get(key) or rights[key]
        images = lefts.get(key, views[0] / known.name), rights.get(key, views[1] / known.name)
        if choices.wants(number):
            frames.append(Frame(number, *images, *mounted, time=in_seconds(key) if are_times else None))
    times = None if are_times else first_of(folder / "times.txt", folder / "timestamps.txt")
    numbering = range(len(keys)) if are_times else range(int(keys[0]), int(keys[-1]) + 1)
    sequence = with_times(Sequence(name, frames, True, [*calib, first_image], numbering), times)
    truth = choices.poses or of_imu or first_of(folder / "groundtruth.txt", folder / "poses.txt")
    return sequence if truth is None else with_truth(sequence, truth)


def _images(folder: Path) -> dict[float, Path]:
    found: dict[float, Path] = {}
    for path in sorted(folder.iterdir()):
        if (match := _NUMBERED.fullmatch(path.name)) and found.setdefault(float(match[1]), path) != path:
            raise InputError(
                f"{path} and {found[float(match[1])].name} end in the same number, which must be the frame's"
            )
    return found


def _sensor_files(views: list[Path]) -> tuple[Path, ...]:
    """EuRoC's file for each camera, if both have one."""
    sensors = tuple(view.parent / "sensor.yaml" for view in views)
    return sensors if sensors[0] != sensors[1] and all(path.exists() for path in sensors) else ()


def _calibration(folder: Path) -> tuple[Path, ...]:
    """The calibration files, found under the names that their tools give them. If several fit, the user must choose."""
    for patterns in _CALIBRATIONS:
        found = [sorted(path for path in folder.glob(pattern) if path.is_file()) for pattern in patterns]
        if several := next((paths for paths in found if len(paths) > 1), None):
            raise InputError(
                f"{folder}: both {several[0].name} and {several[1].name} may be the rig's; choose with --calib"
            )
        if all(found):
            return tuple(paths[0] for paths in found)
    return ()
