"""`stereo_evaluate`."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import cv2

from imreg.errors import InputError, require_choice
from imreg.geometry.solvers import has_poselib
from imreg.kitti.baseline import USAC_VARIANTS
from imreg.kitti.evaluation import Evaluation, evaluate
from imreg.kitti.layouts import find_sequences
from imreg.kitti.sequence import Choices
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName, resolve

Name = str | os.PathLike[str]


def stereo_evaluate(
    path: Name,
    *,
    matcher: MatcherName | Matcher = "topology",
    form: str = "imreg",
    usac: str = "accurate",
    cameras: tuple[int, int] | None = None,
    frames: slice | range | tuple[int | None, int | None] | None = None,
    calib: Name | Sequence[Name] | None = None,
    poses: Name | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Compare a graph matcher with SIFT and USAC on stereo data, as `imreg stereo-evaluate` does.

    Args:
        path: a sequence or a folder of them, in one of the layouts that the manual lists.
        matcher: a name, an object from `imreg.matchers`, or your own.
        form: "imreg", or "paper" for the matcher as it was published.
        usac: the baseline's variant of OpenCV's USAC.
        cameras: the numbers of the left and the right one. By default the layout says.
        frames: the first frame's number and one past the last; a range or a slice will do. By default all.
        calib: a calibration file, or one for each camera, in place of those that the layout has.
        poses: a file of true poses, likewise.
        jobs, scheduler: the number of processes, or the address of a Dask scheduler.

    Returns:
        What the command's `--json` prints.

    Raises:
        InputError: if the layout is unknown, a file cannot be read, or an option is wrong.
    """
    require_choice("usac", usac, USAC_VARIANTS)
    if not isinstance(jobs, Integral) or jobs < 1:
        raise InputError(f"jobs must be a whole number, 1 or more, not {jobs!r}")
    ends = (frames.start, frames.stop) if isinstance(frames, slice | range) else frames or (None, None)
    for name, values in ("frames", ends), ("cameras", cameras or (0, 1)):
        is_pair = isinstance(values, tuple | list) and len(values) == 2
        if not is_pair or not all(isinstance(value, Integral | None) for value in values):
            raise InputError(f"{name} must be two whole numbers, not {values!r}")
    files = [calib] if isinstance(calib, str | os.PathLike) else calib or ()
    choices = Choices(
        cameras and (cameras[0], cameras[1]),
        slice(*ends),
        tuple(map(Path, files)),
        None if poses is None else Path(poses),
    )
    chosen = resolve(matcher, form)
    evaluations = evaluate(find_sequences(Path(path), choices), chosen, usac, jobs, scheduler)
    return record(evaluations, matcher if isinstance(matcher, str) else type(matcher).__name__, form, usac)


def record(evaluations: list[Evaluation], matcher: str, form: str, usac: str) -> dict[str, Any]:
    parts = [{"name": e.sequence.name, "frames": len(e.outcomes), "methods": e.summaries()} for e in evaluations]
    solvers = "PoseLib" if has_poselib() else "OpenCV"
    return {
        "matcher": matcher,
        "form": form,
        "usac": usac,
        "opencv": cv2.__version__,
        "sequences": parts,
        "pose_solvers": solvers,
    }
