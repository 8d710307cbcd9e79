"""Finding the frames, calibration and ground truth in whichever KITTI folder a user points at."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from imreg._arrays import Array
from imreg._errors import InputError
from imreg.kitti._text import Rig, imu_to_camera, oxts_pose, read_oxts, read_poses, read_rig

_IMAGE_NAME = re.compile(r"(\d+)(_\d+)?\.(png|jpe?g|tiff?|bmp|p[gp]m|webp)", re.IGNORECASE)
_DISPARITY_FOLDERS = "disp_noc_0", "disp_noc", "disp_occ_0", "disp_occ"
_DEPTH = 3  # folders below the given one that are searched


@dataclass(frozen=True)
class Frame:
    """One stereo pair. Either image may be missing, and the rest is None where it is unknown."""

    number: int
    left: Path
    right: Path
    rig: Rig | None
    disparity: Path | None = None
    pose: Array | None = None  # 4x4, from camera 0 to the world
    fault: str | None = None  # why its own calibration cannot be used


@dataclass(frozen=True)
class Sequence:
    """Frames from one folder. They follow each other in time only if `is_video`."""

    name: str
    frames: list[Frame]
    is_video: bool
    text_files: list[Path]

    @property
    def files(self) -> list[Path]:
        """Those that are read."""
        images = (path for frame in self.frames for path in (frame.left, frame.right, frame.disparity))
        return [*self.text_files, *filter(None, images)]


def find_sequences(
    path: Path, cameras: tuple[int, int] | None, frames: slice, calib: Path | None, poses: Path | None
) -> list[Sequence]:
    """Every sequence at or below `path`, cut to the frame numbers in `frames`."""
    if not path.is_dir():
        raise InputError(f"{path}: no such folder")
    root = path.resolve()
    folders = list(_search(root, cameras, _DEPTH))
    if not folders:
        wanted = "2 and 3, or 0 and 1" if cameras is None else f"{cameras[0]} and {cameras[1]}"
        raise InputError(
            f"{path}: no KITTI stereo images here or up to {_DEPTH} folders below. Looked for numbered images of "
            f"cameras {wanted}, in image_N (odometry, stereo, object), image_0N/data (raw) or colored_N (stereo 2012)"
        )
    if poses is not None and len(folders) > 1:
        raise InputError(f"{path} holds {len(folders)} sequences, but --poses is for one; point at that one's folder")
    found = [
        _sequence(
            folder.name if folder == root else folder.relative_to(root).as_posix(), folder, views, frames, calib, poses
        )
        for folder, views in folders
    ]
    if not any(sequence.frames for sequence in found):
        raise InputError(f"{path}: no frame has a number in the range that --frames gives")
    return [sequence for sequence in found if sequence.frames]


def _search(folder: Path, cameras: tuple[int, int] | None, depth: int) -> Iterator[tuple[Path, dict[int, Path]]]:
    """Folders with images of both cameras, and each camera's own folder."""
    for pair in [cameras] if cameras else [(2, 3), (0, 1)]:
        for pattern in "image_{}", "image_0{}/data", "image_0{}", "colored_{}":
            views = {camera: folder / pattern.format(camera) for camera in pair}
            if all(view.is_dir() and _images(view) for view in views.values()):
                yield folder, views
                return
    for child in sorted(folder.iterdir()) if depth else ():
        if child.is_dir() and not child.name.startswith((".", "__")):
            yield from _search(child, cameras, depth - 1)


def _images(folder: Path) -> dict[int, str]:
    """File names by frame number. Of a stereo set's several moments, only the one with ground truth counts."""
    matches = filter(None, (_IMAGE_NAME.fullmatch(path.name) for path in sorted(folder.iterdir())))
    return {int(match[1]): match[0] for match in matches if match[2] in (None, "_10")}


def _sequence(
    name: str, folder: Path, views: dict[int, Path], wanted: slice, calib: Path | None, poses: Path | None
) -> Sequence:
    (left, right), (left_folder, right_folder) = views, views.values()
    left_names, right_names = _images(left_folder), _images(right_folder)
    names = right_names | left_names
    numbers = [n for n in sorted(names) if (wanted.start or 0) <= n and (wanted.stop is None or n < wanted.stop)]
    own_folder = next((folder / kind for kind in ("calib_cam_to_cam", "calib") if (folder / kind).is_dir()), None)
    is_video = poses is not None or (own_folder is None and not any("_" in name for name in names.values()))
    shared = calib or _first(
        folder / "calib.txt", folder / "calib_cam_to_cam.txt", folder.parent / "calib_cam_to_cam.txt"
    )
    poses = poses or _first(folder / "poses.txt", *(up / "poses" / f"{folder.name}.txt" for up in folder.parents[:2]))
    truth = dict(enumerate(read_poses(poses))) if poses else _oxts_poses(folder, numbers)
    if poses and numbers and numbers[-1] >= len(truth):
        warnings.warn(f"{poses} has {len(truth)} poses, so the frames from {len(truth)} on have none", stacklevel=2)
    disparities = _first(*(folder / kind for kind in _DISPARITY_FOLDERS)) if left < right else None
    rig_in = cache(lambda file: read_rig(file, (left, right)))

    frames, files = [], [file for file in (shared, poses) if file]
    for number in numbers:
        rig, fault = rig_in(shared) if shared else None, None
        if shared is None and own_folder and (own := _first(own_folder / f"{number:06d}.txt")):
            files.append(own)
            try:
                rig = rig_in(own)
            except InputError as error:
                fault = str(error)
        images = left_folder / names[number], right_folder / right_names.get(number, names[number])
        disparity = _first(disparities / f"{Path(names[number]).stem}.png") if disparities else None
        frames.append(Frame(number, *images, rig, disparity, truth.get(number), fault))
    return Sequence(name, frames, is_video, files)


def _oxts_poses(drive: Path, numbers: list[int]) -> dict[int, Array]:
    files = {number: path for number in numbers if (path := _first(drive / "oxts" / "data" / f"{number:010d}.txt"))}
    records = {}
    try:
        to_imu = np.linalg.inv(imu_to_camera(drive if (drive / "calib_imu_to_velo.txt").exists() else drive.parent))
    except (InputError, np.linalg.LinAlgError) as error:
        if files:
            warnings.warn(f"OXTS cannot serve as ground truth: {error}", stacklevel=2)
        return {}
    for number, path in files.items():
        try:
            records[number] = read_oxts(path)
        except InputError as error:
            warnings.warn(f"frame {number} has no ground truth: {error}", stacklevel=2)
    return {number: oxts_pose(record, next(iter(records.values()))) @ to_imu for number, record in records.items()}


def _first(*paths: Path) -> Path | None:
    return next((path for path in paths if path.exists()), None)
