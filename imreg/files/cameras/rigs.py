"""A stereo rig's calibration: two cameras from the camera reader, and their pose in each tool's convention."""

import re
from collections.abc import Sequence
from functools import reduce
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
    camera_settings,
    cameras_in,
    is_kitti,
    kitti_camera,
    kitti_folder,
    kitti_projection,
    rig_labels,
)
from imreg.files.cameras.camera_keys import Key, label_of, squeezed, understood
from imreg.files.cameras.settings import Setting

NO_POSE = (
    "it does not say how the two cameras stand; expected R and T, two projection matrices, T_cn_cnm1, T_imu_cam or "
    "T_BS, or a baseline if they are rectified. If the right camera or the extrinsics have a file of their own, give "
    "that too"
)
PAIRS = {0, 1}, {2, 3}  # the numbers that a rig of two cameras answers to: its own, and those of KITTI's colour pair


class RigFile(NamedTuple):
    """The two cameras, and 4x4 poses.

    Attributes:
        pose: from the left camera's coordinates to the right's.
        mount: from the coordinates of a data set's true poses (KITTI's camera 0, EuRoC's body) to the left camera's.
        imu: from an inertial sensor's coordinates to the left camera's, if the file has one.
    """

    cameras: tuple[Calibration, Calibration]
    pose: Array
    mount: Array = np.eye(4)
    imu: Array | None = None


def read_rig(
    paths: Sequence[Path], numbers: tuple[int, int] | None = None, size: Size | None = None, images: Sequence[Path] = ()
) -> RigFile:
    """Read a rig from one file, or from two, of which the second holds the right camera or OpenCV's extrinsics.

    Args:
        numbers: the left and the right camera, among KITTI's four or a chain's. (1, 0) exchanges any rig's two.
        size: the images' width and height, where a file has cameras for several sizes.
        images: the left and the right one, whose folders may name KITTI's cameras.
    """
    files = [(camera_settings(path), path) for path in paths]
    with_cameras = [(settings, path) for settings, path in files if _has_camera(settings, path)]
    if is_kitti(files[0][0]) or (numbers and not with_cameras):
        return _of_kitti(Keyed(*files[0]), numbers or _named_by(images), size)
    members = _members(with_cameras or files[:1], size)
    names = " and ".join(map(str, paths))
    left, right = _chosen(members, numbers, names)
    pose = _pose(members[min(left, right) : max(left, right) + 1], _keys(files, Label()))
    if pose is None or not pose[:3, 3].any():
        raise InputError(f"{names}: {NO_POSE}")
    body = members[left].keys.find("tbs")
    return RigFile(
        (members[left].camera, members[right].camera),
        pose if left < right else np.linalg.inv(pose),
        np.eye(4) if body is None else np.linalg.inv(_transform(body)),
        _from_body(members[left].keys),
    )


class _Keys(list[Key]):
    def find(self, spelling: str) -> Key | None:
        """The key whose name, in lower case and without punctuation, matches the pattern `spelling`."""
        found = [key for key in self if re.fullmatch(spelling, squeezed(key.setting.names[-1]))]
        if len({key.setting.text for key in found}) > 1:
            raise InputError(f"{found[0].where} and {found[-1].setting.key} both give the rig's pose; keep one")
        return found[0] if found else None


class _Member(NamedTuple):
    """One camera of a rig, with the keys that are its own."""

    camera: Calibration
    label: Label
    keys: _Keys


def _members(files: list[tuple[list[Setting], Path]], size: Size | None) -> list[_Member]:
    """The rig's cameras in order: all of one file's, or the left one of the first and the right one of the second."""
    members = []
    for side, (settings, path) in enumerate(files):
        cameras = cameras_in(settings, path)
        labels = rig_labels(cameras, settings, size, path)
        for label in labels if len(files) == 1 else [labels[side]]:
            members.append(_Member(cameras[label], label, _keys([(settings, path)], label)))
    return members


def _chosen(members: list[_Member], numbers: tuple[int, int] | None, names: str) -> tuple[int, int]:
    """The places of the left and the right camera. The numbers in the file's own names come first, as in K1 and K2."""
    if numbers is None:
        return 0, 1
    places = {int(word): place for place, member in enumerate(members) for word in member.label if word.isdecimal()}
    left, right = numbers
    if left in places and right in places and places[left] != places[right]:
        return places[left], places[right]
    if len(members) == 2 and {left, right} in PAIRS:
        return left % 2, right % 2
    known = ", ".join(map(str, places if len(places) == len(members) else range(len(members))))
    raise InputError(f"{names}: it has no pair of cameras {left} and {right}; its cameras are {known}")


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


def _pose(chain: list[_Member], shared: _Keys) -> Array | None:
    """From the first camera's coordinates to the last one's."""
    first, last = chain[0], chain[-1]
    translation = shared.find("t|trans(lation)?(vector)?")
    # OpenCV's. An R without a T is a ROS message's rectification.
    if translation and (rotation := shared.find("r|rot(ation)?(matrix|vector)?")):
        return rigid(_rotation(rotation), np.array(translation.numbers(3)))
    links = [key for member in chain[1:] if (key := member.keys.find("tcncnm1"))]
    if len(links) == len(chain) - 1:  # Kalibr's, each from the camera before
        return reduce(np.matmul, map(_transform, reversed(links)))
    if key := shared.find("tc1c2|tlr"):  # ORB-SLAM's, from the second camera to the first
        return np.linalg.inv(_transform(key))
    if (ours := _from_body(first.keys)) is not None and (theirs := _from_body(last.keys)) is not None:
        return theirs @ np.linalg.inv(ours)
    if (ours := _to_rectified(first.keys)) is not None and (theirs := _to_rectified(last.keys)) is not None:
        return np.linalg.inv(theirs) @ ours
    if _are_rectified(first.camera, last.camera) and (key := shared.find("bf|b|baseline")):
        # "bf" is the baseline times the focal length.
        unit = first.camera.matrix[0, 0] if squeezed(key.setting.names[-1]) == "bf" else 1.0
        return rigid(np.eye(3), np.array([-key.numbers(1)[0] / unit, 0, 0]))
    return None


def _are_rectified(left: Calibration, right: Calibration) -> bool:
    """Whether a baseline alone can give their pose. Their principal points may differ in x, as Middlebury's do."""
    has_same_rows = left.matrix[0, 0] == right.matrix[0, 0] and np.array_equal(left.matrix[1], right.matrix[1])
    return has_same_rows and not any(left.distortion) and left.lens == "pinhole"


def _from_body(keys: _Keys) -> Array | None:
    """The pose from the body, or its inertial sensor, to a camera. T_a_b takes b's coordinates to a's."""
    if key := keys.find("tbs"):
        return np.linalg.inv(_transform(key))
    if key := keys.find("tcamimu"):
        return _transform(key)
    if key := keys.find("timucam"):
        return np.linalg.inv(_transform(key))
    return None


def _to_rectified(keys: _Keys) -> Array | None:
    """The pose from a camera's coordinates to the left rectified camera's, from ROS's matrices R and P."""
    rotation = keys.find("r|rectification(matrix)?")
    projection = keys.find("p|projection(matrix)?")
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


def _named_by(images: Sequence[Path]) -> tuple[int, int] | None:
    """The two KITTI cameras that the images' folders name, the left one first. Exchanged images then stay so."""
    numbers = sorted({number for number in map(kitti_folder, images) if number is not None})
    return (numbers[0], numbers[1]) if len(numbers) == 2 and numbers[0] % 2 < numbers[1] % 2 else None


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
