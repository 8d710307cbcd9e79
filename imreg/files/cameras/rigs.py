"""A stereo rig's calibration: two cameras from the camera reader, and their pose in each tool's convention."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, is_rotation, rigid
from imreg.errors import InputError
from imreg.files.cameras.calibration import (
    Calibration,
    Keyed,
    Label,
    Size,
    cameras_in,
    is_kitti,
    kitti_camera,
    kitti_projection,
    left_and_right,
)
from imreg.files.cameras.camera_keys import Key, label_of, squeezed, understood
from imreg.files.cameras.settings import Setting, read_settings

NO_POSE = (
    "it does not say how the two cameras stand; expected R and T, two projection matrices, T_cn_cnm1 or T_BS. "
    "If the right camera or the extrinsics have a file of their own, give that too"
)


class RigFile(NamedTuple):
    """The two cameras, and two 4x4 poses.

    Attributes:
        pose: from the left camera's coordinates to the right's.
        mount: from the coordinates of a data set's true poses (KITTI's camera 0, EuRoC's body) to the left camera's.
    """

    cameras: tuple[Calibration, Calibration]
    pose: Array
    mount: Array = np.eye(4)


def read_rig(paths: Sequence[Path], numbers: tuple[int, int] | None = None, size: Size | None = None) -> RigFile:
    """Read a rig from one file, or from two, of which the second holds the right camera or OpenCV's extrinsics.

    Args:
        numbers: which of KITTI's four cameras.
        size: the images' width and height, where a file has cameras for several sizes.
    """
    files = [(read_settings(path), path) for path in paths]
    with_cameras = [(settings, path) for settings, path in files if _has_camera(settings, path)]
    if is_kitti(files[0][0]) or (numbers and not with_cameras):
        return _of_kitti(Keyed(*files[0]), numbers, size)
    sides = []
    for side, (settings, path) in enumerate(
        with_cameras if len(with_cameras) == 2 else (with_cameras or files)[:1] * 2
    ):
        cameras = cameras_in(settings, path)
        label = left_and_right(cameras, size, path)[side]
        sides.append((cameras[label], _keys([(settings, path)], label)))
    (left, own), (right, other) = sides
    pose = _pose(own, other, _keys(files, Label()), left, right)
    if pose is None or not pose[:3, 3].any():
        raise InputError(f"{' and '.join(map(str, paths))}: {NO_POSE}")
    return RigFile((left, right), pose, np.linalg.inv(_transform(body)) if (body := own.find("tbs")) else np.eye(4))


class _Keys(list[Key]):
    def find(self, spelling: str) -> Key | None:
        """The key whose name, in lower case and without punctuation, matches the pattern `spelling`."""
        found = [key for key in self if re.fullmatch(spelling, squeezed(key.setting.names[-1]))]
        if len({key.setting.text for key in found}) > 1:
            raise InputError(f"{found[0].where} and {found[-1].setting.key} both give the rig's pose; keep one")
        return found[0] if found else None


def _keys(files: list[tuple[list[Setting], Path]], label: Label) -> _Keys:
    """The keys of the camera with this label or, if the label is empty, the keys of the rig itself."""
    return _Keys(
        Key("", label, setting, f"{path}: {setting.key}")
        for settings, path in files
        for setting in settings
        if setting.names and setting.text and label_of(setting) - {"extrinsics", "extrinsic"} == label
    )


def _has_camera(settings: list[Setting], path: Path) -> bool:
    return any(key.quantity in ("matrix", "fx") for key in understood(settings, path)[0])


def _pose(own: _Keys, other: _Keys, shared: _Keys, left: Calibration, right: Calibration) -> Array | None:
    rotation, translation = shared.find("r|rot(ation)?(matrix|vector)?"), shared.find("t|trans(lation)?(vector)?")
    if rotation and translation:  # OpenCV's
        return rigid(_rotation(rotation), np.array(translation.numbers(3)))
    if key := other.find("tcncnm1"):  # Kalibr's, from the camera before
        return _transform(key)
    if key := shared.find("tc1c2"):  # ORB-SLAM's, from the second camera to the first
        return np.linalg.inv(_transform(key))
    if (first := own.find("tbs")) and (second := other.find("tbs")):  # EuRoC's, from each sensor to the body
        return np.linalg.inv(_transform(second)) @ _transform(first)
    if (first := own.find("tcamimu")) and (second := other.find("tcamimu")):
        return _transform(second) @ np.linalg.inv(_transform(first))
    if (ours := _to_rectified(own)) is not None and (theirs := _to_rectified(other)) is not None:
        return np.linalg.inv(theirs) @ ours
    is_rectified = np.array_equal(left.matrix, right.matrix) and not any(left.distortion)
    if is_rectified and (key := shared.find("bf|b|baseline")):  # "bf" is the baseline times the focal length
        unit = left.matrix[0, 0] if squeezed(key.setting.names[-1]) == "bf" else 1.0
        return rigid(np.eye(3), np.array([-key.numbers(1)[0] / unit, 0, 0]))
    return None


def _to_rectified(keys: _Keys) -> Array | None:
    """The pose from a camera's coordinates to the left rectified camera's, from ROS's matrices R and P."""
    rotation, projection = keys.find("r|rectification(matrix)?"), keys.find("p|projection(matrix)?")
    if rotation is None or projection is None:
        return None
    matrix = np.reshape(projection.numbers(12), (3, 4))
    if np.linalg.matrix_rank(matrix[:, :3]) < 3:
        raise InputError(f"{projection.where} is no camera's; the rig has not been calibrated")
    return rigid(_rotation(rotation), -np.linalg.solve(matrix[:, :3], matrix[:, 3]))


def _rotation(key: Key) -> Array:
    values = np.array(key.numbers(9, 3))
    return cv2.Rodrigues(values)[0] if len(values) == 3 else _checked(values.reshape(3, 3), key)


def _transform(key: Key) -> Array:
    matrix = np.reshape(key.numbers(16, 12), (-1, 4))
    if len(matrix) == 4 and matrix[3].tolist() != [0, 0, 0, 1]:
        raise InputError(f"{key.where} does not end with the row 0 0 0 1; it may be transposed")
    return rigid(_checked(matrix[:3, :3], key), matrix[:3, 3])


def _checked(rotation: Array, key: Key) -> Array:
    if not is_rotation(rotation):
        raise InputError(f"{key.where} holds no rotation")
    return rotation


def _of_kitti(file: Keyed, numbers: tuple[int, int] | None, size: Size | None) -> RigFile:
    """A KITTI rig. By default it has the cameras whose images lie beside the file, or else 2 and 3 if present."""
    if numbers is None:
        folder = file.path.parent
        is_grey = (folder / "image_0").is_dir() and not (folder / "image_2").is_dir()
        numbers = (0, 1) if is_grey or not file.name("P3", "P_rect_03") else (2, 3)
    left, right = (kitti_camera(file, number, size) for number in numbers)
    if left.size is not None:
        own, other = (rigid(file.matrix((3, 3), f"R_0{n}"), file.matrix((3,), f"T_0{n}")) for n in numbers)
        from_rectified = rigid(file.matrix((3, 3), "R_rect_00").T, np.zeros(3))
        return RigFile((left, right), other @ np.linalg.inv(own), own @ from_rectified)
    (fx, skew, _), (below, fy, _), last = left.matrix
    if min(fx, fy) <= 0 or not np.allclose([skew, below, *last], [0, 0, 0, 0, 1]):
        raise InputError(f"{file.path}: the projection matrix of camera {numbers[0]} is not that of a rectified camera")
    both = f"{file.path}: cameras {numbers[0]} and {numbers[1]}"
    if not np.allclose(left.matrix, right.matrix, rtol=1e-3):
        raise InputError(f"{both} have different intrinsics; are they rectified?")
    own, other = (np.linalg.solve(left.matrix, kitti_projection(file, number)[:, 3]) for number in numbers)
    if np.allclose(own, other):
        raise InputError(f"{both} are at the same place")
    return RigFile((left, right._replace(matrix=left.matrix)), rigid(np.eye(3), other - own), rigid(np.eye(3), own))
