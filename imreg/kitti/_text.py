"""KITTI's text files: calibration, poses and OXTS."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imreg._arrays import Array
from imreg._errors import InputError
from imreg.files._text import content_lines, numbers, read_text

EARTH_RADIUS = 6378137.0  # metres, as in KITTI's own conversion


@dataclass(frozen=True)
class Rig:
    """Two rectified cameras.

    Attributes:
        camera: the intrinsics that they share.
        offset, translation: x_left = x_0 + offset and x_right = x_left + translation, in metres.
    """

    camera: Array
    offset: Array
    translation: Array


class Keyed:
    """A file of "key: numbers" lines. Only the keys that are asked for need to be sound."""

    def __init__(self, path: Path):
        self.path, self.lines = path, dict[str, list[tuple[int, str]]]()
        for index, line in content_lines(read_text(path)):
            if match := re.match(r'\s*"?([A-Za-z]\w*)"?\s*[:=,;\s](.*)', line):
                self.lines.setdefault(match[1].lower(), []).append((index, match[2]))

    def matrix(self, shape: tuple[int, int], *keys: str) -> Array:
        key = next((key for key in keys if key.lower() in self.lines), None)
        if key is None:
            raise InputError(f"{self.path}: it has no {' or '.join(keys)}")
        given = [(index, numbers(text, f"{self.path}, line {index}")) for index, text in self.lines[key.lower()]]
        index, values = given[-1]
        if values != given[0][1]:
            raise InputError(f"{self.path}, line {index}: {key} is given again, with other values")
        if len(values) != shape[0] * shape[1]:
            raise InputError(f"{self.path}, line {index}: {key} has {len(values)} numbers, not {shape[0] * shape[1]}")
        return np.reshape(values, shape)


def read_rig(path: Path, cameras: tuple[int, int]) -> Rig:
    """From P_i = K [I | t_i], which acts on rectified camera 0."""
    file = Keyed(path)
    left, right = (file.matrix((3, 4), f"P{camera}", f"P_rect_0{camera}") for camera in cameras)
    camera = left[:, :3].copy()
    if min(camera[0, 0], camera[1, 1]) <= 0 or not np.allclose(
        camera[[0, 1, 2, 2, 2], [1, 0, 0, 1, 2]], [0, 0, 0, 0, 1]
    ):
        raise InputError(f"{path}: the projection matrix of camera {cameras[0]} is not that of a rectified camera")
    if not np.allclose(camera, right[:, :3], rtol=1e-3):
        raise InputError(
            f"{path}: cameras {cameras[0]} and {cameras[1]} have different intrinsics; are they rectified?"
        )
    offsets = np.linalg.solve(camera, np.column_stack([left[:, 3], right[:, 3]])).T
    if np.allclose(*offsets):
        raise InputError(f"{path}: cameras {cameras[0]} and {cameras[1]} are at the same place")
    return Rig(camera, offsets[0], offsets[1] - offsets[0])


def read_poses(path: Path) -> Array:
    """(frames, 4, 4), each from camera 0 at that frame to camera 0 at frame 0."""
    lines = content_lines(read_text(path))
    while lines and not re.match(r'\s*["\[]?[-+.\d]', lines[0][1]):  # a title or a header
        lines.pop(0)
    if not lines:
        raise InputError(f"{path}: it holds no poses")
    poses = np.tile(np.eye(4), (len(lines), 1, 1))
    for pose, (index, line) in zip(poses, lines, strict=True):
        values = numbers(line, f"{path}, line {index}")
        if len(values) != 12 and values[12:] != [0, 0, 0, 1]:
            raise InputError(f"{path}, line {index}: a pose has 12 numbers, not {len(values)}")
        pose[:3] = np.reshape(values[:12], (3, 4))
        if np.abs(pose).max() > 1e12 or not np.allclose(pose[:3, :3] @ pose[:3, :3].T, np.eye(3), atol=0.02):
            raise InputError(f"{path}, line {index}: its first three columns are not a rotation")
    return poses


def format_poses(poses: Array) -> str:
    return "".join(" ".join(f"{value:.9e}" for value in pose[:3].ravel()) + "\n" for pose in poses)


def imu_to_camera(day: Path) -> Array:
    """The 4x4 map from the IMU to rectified camera 0, from a raw recording day's three files."""
    chain = np.eye(4)
    chain[:3, :3] = Keyed(day / "calib_cam_to_cam.txt").matrix((3, 3), "R_rect_00")
    for name in "calib_velo_to_cam.txt", "calib_imu_to_velo.txt":
        file = Keyed(day / name)
        chain = chain @ np.vstack([np.hstack([file.matrix((3, 3), "R"), file.matrix((3, 1), "T")]), [0, 0, 0, 1]])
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
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_euler("xyz", record[3:]).as_matrix(), places[0] - places[1]
    return pose
