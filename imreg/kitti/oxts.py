"""A KITTI raw drive's true poses, from its OXTS records."""

import warnings
from pathlib import Path

import numpy as np

from imreg.arrays import Array, rigid
from imreg.errors import InputError
from imreg.files.cameras.calibration import Keyed
from imreg.files.cameras.settings import read_settings
from imreg.files.text import content_lines, numbers, read_text

EARTH_RADIUS = 6378137.0  # metres, as in KITTI's own conversion


def oxts_files(drive: Path, frames: list[int]) -> list[Path]:
    """The files that `oxts_poses` opens."""
    return [*filter(Path.exists, _mount_files(drive)), *_record_files(drive, frames).values()]


def _mount_files(drive: Path) -> list[Path]:
    day = drive if (drive / "calib_imu_to_velo.txt").exists() else drive.parent
    return [day / f"calib_{name}.txt" for name in ("cam_to_cam", "velo_to_cam", "imu_to_velo")]


def _record_files(drive: Path, frames: list[int]) -> dict[int, Path]:
    return {frame: path for frame in frames if (path := drive / "oxts" / "data" / f"{frame:010d}.txt").exists()}


def imu_to_camera(drive: Path) -> Array:
    """The 4x4 map from the IMU to rectified camera 0, from a raw recording day's three files."""
    cameras, *mounts = (Keyed(read_settings(path), path) for path in _mount_files(drive))
    chain = rigid(cameras.matrix((3, 3), "R_rect_00"), np.zeros(3))
    for file in mounts:
        chain = chain @ rigid(file.matrix((3, 3), "R"), file.matrix((3,), "T"))
    return chain


def read_oxts(path: Path) -> Array:
    """Latitude, longitude, altitude, roll, pitch and yaw."""
    values = numbers(" ".join(line for _, line in content_lines(read_text(path))), str(path))
    if len(values) < 6 or abs(values[0]) >= 90:
        raise InputError(f"{path}: an OXTS record starts with latitude, longitude, altitude, roll, pitch and yaw")
    return np.array(values[:6])


def oxts_pose(record: Array, origin: Array) -> Array:
    """The IMU's 4x4 pose in a Mercator projection that is true to scale at the record `origin`."""
    from scipy.spatial.transform import Rotation

    radius = EARTH_RADIUS * np.cos(np.radians(origin[0]))
    places = [
        np.array([radius * np.radians(lon), radius * np.log(np.tan(np.radians(90 + lat) / 2)), altitude])
        for lat, lon, altitude in (record[:3], origin[:3])
    ]
    return rigid(Rotation.from_euler("xyz", record[3:]).as_matrix(), places[0] - places[1])


def oxts_poses(drive: Path, frames: list[int]) -> dict[int, Array]:
    """Camera 0's poses, for the frames with a sound record. A bad file costs only ground truth, so it only warns."""
    files = _record_files(drive, frames)
    records = {}
    try:
        to_imu = np.linalg.inv(imu_to_camera(drive))
    except (InputError, np.linalg.LinAlgError) as error:
        if files:
            warnings.warn(f"OXTS cannot serve as ground truth: {error}", stacklevel=2)
        return {}
    for frame, path in files.items():
        try:
            records[frame] = read_oxts(path)
        except InputError as error:
            warnings.warn(f"frame {frame} has no ground truth: {error}", stacklevel=2)
    return {frame: oxts_pose(record, next(iter(records.values()))) @ to_imu for frame, record in records.items()}
