"""Files of poses and of time stamps: KITTI's, TUM's and EuRoC's."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, is_rotation
from imreg.errors import InputError
from imreg.files.text import content_lines, numbers, read_text


class Trajectory(NamedTuple):
    """(n, 4, 4) poses, each from a frame's coordinates to the world's; and their times in seconds, if they have any."""

    poses: Array
    times: Array | None = None


def read_trajectory(path: Path) -> Trajectory:
    """Read poses, one a line, in the format of KITTI, TUM or EuRoC.

    KITTI's has 12 numbers. TUM's has a time, a position and a quaternion. EuRoC's 17 numbers start with those three.
    """
    rows = [(f"{path}, line {index}", numbers(line, f"{path}, line {index}")) for index, line in _data_lines(path)]
    if not rows:
        raise InputError(f"{path}: it holds no poses")
    count = len(rows[0][1])
    if count not in (8, 17):
        return Trajectory(np.array([_matrix(values, where) for where, values in rows]))
    for where, values in rows:
        if len(values) != count or abs(np.linalg.norm(values[4:8]) - 1) > 0.02 or np.abs(values[1:4]).max() > 1e12:
            raise InputError(f"{where}: expected {count} numbers: a time, a position, and a quaternion of length 1")
    from scipy.spatial.transform import Rotation

    table = np.array([values for _, values in rows])
    if (late := np.flatnonzero(np.diff(table[:, 0]) <= 0)).size:
        raise InputError(f"{rows[late[0] + 1][0]}: its time is not later than that of the line before")
    is_scalar_first = count == 17 or float(table[0, 0]) > 1e15  # EuRoC's, whose times are in nanoseconds
    poses = np.tile(np.eye(4), (len(table), 1, 1))
    poses[:, :3, :3] = Rotation.from_quat(np.roll(table[:, 4:8], -is_scalar_first, axis=1)).as_matrix()
    poses[:, :3, 3] = table[:, 1:4]
    return Trajectory(poses, np.array([in_seconds(time) for time in table[:, 0]]))


def read_times(path: Path) -> list[float]:
    """Read times in seconds, one a line: a number, or a date and a time of day as in KITTI's raw drives."""
    return [_time(line, f"{path}, line {index}") for index, line in _data_lines(path)]


def in_seconds(time: float) -> float:
    """Convert a Unix time to seconds. Its magnitude shows whether it is in seconds, milli-, micro- or nanoseconds."""
    return time / next(unit for unit in (1e9, 1e6, 1e3, 1) if unit == 1 or time > 1e8 * unit)


def interpolated(times: Array, poses: Array, at: Array) -> Array:
    """The poses at other times within the same span. Positions go in straight lines, and rotations by Slerp."""
    from scipy.spatial.transform import Rotation, Slerp

    result = np.tile(poses[0], (len(at), 1, 1))
    if len(poses) > 1 and len(at):
        result[:, :3, :3] = Slerp(times, Rotation.from_matrix(poses[:, :3, :3]))(at).as_matrix()
        result[:, :3, 3] = np.column_stack([np.interp(at, times, column) for column in poses[:, :3, 3].T])
    return result


def kitti_lines(poses: Array) -> str:
    return "".join(" ".join(f"{value:.9e}" for value in pose[:3].ravel()) + "\n" for pose in poses)


def tum_lines(times: Array, poses: Array) -> str:
    from scipy.spatial.transform import Rotation

    table = np.column_stack([poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat(canonical=True)])
    return "".join(
        f"{time:.6f} " + " ".join(f"{value:z.9f}" for value in row) + "\n"
        for time, row in zip(times, table, strict=True)
    )


def _data_lines(path: Path) -> list[tuple[int, str]]:
    lines = content_lines(read_text(path))
    first = next((place for place, (_, line) in enumerate(lines) if re.match(r'\s*["\[]?[-+.\d]', line)), len(lines))
    return lines[first:]  # without a title or a header


def _time(line: str, where: str) -> float:
    if ":" not in line:
        if len(values := numbers(line, where)) != 1:
            raise InputError(f"{where}: expected one time, not {len(values)} numbers")
        return in_seconds(values[0])
    try:
        return datetime.fromisoformat(line.strip(' \t,;"')).replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise InputError(f"{where}: {line[:40]!r} is no date and time") from None


def _matrix(values: list[float], where: str) -> Array:
    if len(values) != 12 and values[12:] != [0, 0, 0, 1]:
        raise InputError(f"{where}: a pose has 12 numbers, not {len(values)}")
    pose = np.reshape([*values[:12], 0, 0, 0, 1], (4, 4))
    if np.abs(pose).max() > 1e12 or not is_rotation(pose[:3, :3]):
        raise InputError(f"{where}: its first three columns are not a rotation")
    return pose
