"""A stereo pose as plain data, for JSON and for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.files.stored import Record
from imreg.results.figures import Figures, as_rows
from imreg.results.records import verdict_record

if TYPE_CHECKING:
    from imreg.stereo.match_stereo import StereoPose


def stereo_record(pose: StereoPose) -> Record:
    """The object that `match-stereo --json` prints. The pose is null without a camera, and all geometry on a miss."""
    return verdict_record(pose) | {
        "inliers": len(pose.left_points),
        "fundamental": pose.fundamental.tolist() if pose else None,
        "rotation": pose.rotation.tolist() if _is_calibrated(pose) else None,
        "translation": pose.translation.tolist() if _is_calibrated(pose) else None,
    }


def stereo_figures(pose: StereoPose) -> Figures:
    """The figures of a pose that was found."""
    rows = [("matches", f"{len(pose.left_points)}, by {method_of(pose)}")]
    if _is_calibrated(pose):
        turn = np.degrees(np.linalg.norm(cv2.Rodrigues(pose.rotation)[0]))
        rows += [
            ("turn", f"{turn:.2f} degrees"),
            ("rotation", as_rows(pose.rotation, "z.6f")),
            ("translation", as_rows(pose.translation[None], "z.6f")),
            ("travel", _in_words(-pose.rotation.T @ pose.translation)),
        ]
    if pose._points is not None:
        rows.append(("depth", depth_range(*np.nanquantile(pose.points[:, 2], (0, 0.5, 1)))))
    return [*rows, ("fundamental", as_rows(pose.fundamental, "z.6e"))]


def _in_words(position: Array) -> str:
    """Where the second camera stands, in the first one's axes."""
    names = ("right", "left"), ("down", "up"), ("ahead", "back")
    steps = zip(position.tolist(), names, strict=True)
    return ", ".join(f"{abs(step):.2f} {opposite if step < 0 else along}" for step, (along, opposite) in steps)


def depth_range(near: float, median: float, far: float) -> str:
    return f"{near:.4g} to {far:.4g}, with a median of {median:.4g}, in the calibration's unit"


def method_of(pose: StereoPose) -> str:
    """What found the matches. A rig's come from its epipolar lines, and the matcher only tests those."""
    return f"{pose.attempt} and the {pose._matcher} matcher" if pose._matcher else str(pose.attempt)


def _is_calibrated(pose: StereoPose) -> bool:
    return pose._geometry is not None and pose._geometry.pose is not None
