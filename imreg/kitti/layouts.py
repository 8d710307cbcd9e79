"""Finding the frames, calibration and ground truth in whichever folder a user points at; and KITTI's own layouts."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from imreg.errors import InputError
from imreg.kitti.oxts import oxts_files, oxts_poses
from imreg.kitti.rig_folders import rig_folders, rig_sequence
from imreg.kitti.sequence import Choices, Frame, Sequence, first_of, mounted_rig, with_times, with_truth

_IMAGE_NAME = re.compile(r"(\d+)(_\d+)?\.(png|jpe?g|tiff?|bmp|p[gp]m|webp)", re.IGNORECASE)
_DISPARITY_FOLDERS = "disp_noc_0", "disp_noc", "disp_occ_0", "disp_occ"
_DEPTH = 3  # folders below the given one that are searched


def find_sequences(path: Path, choices: Choices) -> list[Sequence]:
    """Every sequence at or below `path`."""
    if not path.is_dir():
        raise InputError(f"{path}: no such folder")
    root = path.resolve()
    cameras = choices.cameras
    folders = list(_search(root, cameras, _DEPTH))
    if not folders:
        wanted = "2 and 3, or 0 and 1" if cameras is None else f"{cameras[0]} and {cameras[1]}"
        raise InputError(
            f"{path}: no stereo images here or up to {_DEPTH} folders below. Looked for numbered images of cameras "
            f"{wanted}, in KITTI's image_N, image_0N/data or colored_N and in EuRoC's camN/data; and in left and right"
        )
    if choices.poses is not None and len(folders) > 1:
        raise InputError(f"{path} holds {len(folders)} sequences, but --poses is for one; point at that one's folder")
    found = []
    for folder, views in folders:
        name = folder.name if folder == root else folder.relative_to(root).as_posix()
        found.append(_sequence(name, folder, views, choices) if views else rig_sequence(name, folder, choices))
    if not any(sequence.frames for sequence in found):
        raise InputError(f"{path}: no frame has a number in the range that --frames gives")
    return [sequence for sequence in found if sequence.frames]


def _search(folder: Path, cameras: tuple[int, int] | None, depth: int) -> Iterator[tuple[Path, dict[int, Path]]]:
    """Yield each folder that has images of both cameras, with each camera's own folder if the layout is KITTI's."""
    for pair in [cameras] if cameras else [(2, 3), (0, 1)]:
        for pattern in "image_{}", "image_0{}/data", "image_0{}", "colored_{}":
            views = {camera: folder / pattern.format(camera) for camera in pair}
            if all(view.is_dir() and _images(view) for view in views.values()):
                yield folder, views
                return
    if rig_folders(folder, cameras):
        yield folder, {}
        return
    if not depth:
        return
    for child in sorted(folder.iterdir()):
        if child.is_dir() and not child.name.startswith((".", "__")):
            yield from _search(child, cameras, depth - 1)


def _images(folder: Path) -> dict[int, str]:
    """File names by frame number. In KITTI's stereo sets only the frame "_10" has ground truth, and counts."""
    matches = filter(None, (_IMAGE_NAME.fullmatch(path.name) for path in sorted(folder.iterdir())))
    return {int(match[1]): match[0] for match in matches if match[2] in (None, "_10")}


def _sequence(name: str, folder: Path, views: dict[int, Path], choices: Choices) -> Sequence:
    left, right = views
    left_folder, right_folder = views.values()
    left_names, right_names = _images(left_folder), _images(right_folder)
    names = right_names | left_names
    numbers = [number for number in sorted(names) if choices.wants(number)]
    own_folder = next((folder / kind for kind in ("calib_cam_to_cam", "calib") if (folder / kind).is_dir()), None)
    is_video = choices.poses is not None or (own_folder is None and not any("_" in name for name in names.values()))
    found = first_of(folder / "calib.txt", folder / "calib_cam_to_cam.txt", folder.parent / "calib_cam_to_cam.txt")
    shared = choices.calib or ((found,) if found else ())
    disparities = first_of(*(folder / kind for kind in _DISPARITY_FOLDERS)) if left < right else None
    first_image = left_folder / left_names[min(left_names)]
    rig_in = cache(lambda paths: mounted_rig(paths, (left, right), first_image))

    frames, files = [], [*shared, first_image]
    for number in numbers:
        rig, mount = rig_in(shared)
        fault = None
        if not shared and own_folder and (own := first_of(own_folder / f"{number:06d}.txt")):
            files.append(own)
            try:
                rig, mount = rig_in((own,))
            except InputError as error:
                fault = str(error)
        images = left_folder / names[number], right_folder / right_names.get(number, names[number])
        disparity = first_of(disparities / f"{Path(names[number]).stem}.png") if disparities else None
        frames.append(Frame(number, *images, rig, mount, disparity=disparity, fault=fault))

    times = first_of(folder / "times.txt", left_folder.parent / "timestamps.txt")
    sequence = with_times(Sequence(name, frames, is_video, files, range(min(names), max(names) + 1)), times)
    beside = (up / "poses" / f"{folder.name}.txt" for up in folder.parents[:2])
    if poses := choices.poses or first_of(folder / "poses.txt", *beside):
        return with_truth(sequence, poses)
    return sequence.with_opened(*oxts_files(folder, numbers)).with_poses(oxts_poses(folder, numbers), folder / "oxts")
