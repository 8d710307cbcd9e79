"""What the stereo commands share: the options that choose the rig and the data, and their warnings by frame."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

from imreg.cli.options import PATH, Command, file_option
from imreg.cli.terminal import note, warn
from imreg.files.cameras.rigs import read_rig
from imreg.files.stored import Record
from imreg.images.picture import Picture
from imreg.keypoints.prepared import PreparedImage
from imreg.kitti.sequence import Sequence
from imreg.stereo.rig import geometry_of, rig_from, views_of
from imreg.stereo.rig_geometry import Rig

MOST_WARNINGS = 3  # warnings shown of each kind
SAME_PATH = 1e-5  # an error under this fraction of the path's extent is only that of a file's rounding


def _cameras(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*0?(\d)\s*[, ]\s*0?(\d)\s*", text)
    if match is None or match[1] == match[2]:
        raise click.BadParameter("give the left and the right camera, such as 2,3")
    return int(match[1]), int(match[2])


def _frames(_context: click.Context, _option: click.Parameter, text: str | None) -> slice:
    match = re.fullmatch(r"\s*(\d*)\s*:\s*(\d*)\s*", text or ":")
    if match is None:
        raise click.BadParameter("give the first frame's number and one past the last, such as 0:100, 50: or :20")
    return slice(*(int(end) if end else None for end in match.groups()))


def _calib(_context: click.Context, _option: click.Parameter, paths: tuple[Path, ...]) -> tuple[Path, ...]:
    if len(paths) > 2:
        raise click.BadParameter("give one file, or two: the left camera's and the right's, or OpenCV's pair")
    return paths


def rig_options(purpose: str, required: bool = False) -> Callable[[Command], Command]:
    """The options `--calib` and `--cameras`."""
    calib = click.option(
        "--calib",
        type=PATH,
        multiple=True,
        required=required,
        callback=_calib,
        metavar="FILE",
        help=f"{purpose}; twice if it is in two files.",
    )
    cameras = click.option("--cameras", callback=_cameras, metavar="L,R", help="By default KITTI's 2,3, else 0,1.")
    return lambda command: calib(cameras(command))


def data_options(command: Command) -> Command:
    """The options that make a `Choices`."""
    for option in (
        file_option("--poses", "True poses, instead of those found."),
        click.option("--frames", callback=_frames, metavar="A:B", help="Frame numbers from A up to, not including, B."),
        rig_options("Calibration, instead of the one found"),
    ):
        command = option(command)
    return command


def rig_of_views(calib: tuple[Path, ...], cameras: tuple[int, int] | None, pictures: tuple[Picture, Picture]) -> Rig:
    """The rig that `rig_options` name, if it suits the two images."""
    height, width = pictures[0].shape
    rig = rig_from(read_rig(calib, cameras, (width, height), [Path(own.name) for own in pictures]), calib[0])
    views_of(rig, *map(PreparedImage, pictures))
    note(f"{rig!r}, from {calib[0]}")
    return geometry_of(rig)


def warn_if_own_output(sequence: Sequence, errors: Record) -> None:
    """Warn if a path equals the true one, by its `path_errors`. No estimate is that good."""
    if errors["ate_m"] is None:
        return
    positions = sequence.true_trajectory()[1][:, :3, 3]
    if errors["ate_m"] < SAME_PATH * np.ptp(positions, axis=0).max():
        warn(
            f"{sequence.truth} was taken for the truth, but holds the same path as this run's, so the errors mean "
            "nothing; it may be the output of an earlier run"
        )


class FrameWarnings:
    """Prints warnings about frames, only a few of each kind, since a fault of the rig would repeat in every frame."""

    def __init__(self) -> None:
        self._counts = Counter[str]()

    def add(self, sequence: str, frame: int, *texts: str | None) -> None:
        for text in dict.fromkeys(filter(None, texts)):
            kind = re.sub(r"[\d.]+", "", text)
            self._counts[kind] += 1
            if self._counts[kind] < MOST_WARNINGS:
                warn(f"{sequence}, frame {frame}: {text}")
            elif self._counts[kind] == MOST_WARNINGS:
                warn(f"{sequence}, frame {frame}: {text} (further frames like this are not named)")
