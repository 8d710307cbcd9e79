"""A stereo pose as plain data, for JSON and for people."""

from typing import Any

import cv2
import numpy as np

from imreg.results.records import as_rows
from imreg.stereo.match_stereo import StereoPose


def stereo_record(pose: StereoPose) -> dict[str, Any]:
    """The object that `match-stereo --json` prints. The pose is null without a camera, and all geometry on a miss."""
    geometry: dict[str, Any] = dict.fromkeys(("fundamental", "rotation", "translation"))
    if pose._geometry is not None:
        geometry["fundamental"] = pose.fundamental.tolist()
        if pose._geometry.pose is not None:
            geometry |= {"rotation": pose.rotation.tolist(), "translation": pose.translation.tolist()}
    verdict = {"found": pose.found, "reason": pose.reason, "attempt": pose.attempt, "inliers": len(pose.left_points)}
    return verdict | geometry | {"warnings": list(pose.warnings)}


def stereo_figures(pose: StereoPose) -> list[tuple[str, str]]:
    """Labelled figures of a pose that was found."""
    values, rows = stereo_record(pose), [("matches", f"{len(pose.left_points)}, by {pose.attempt}")]
    if values["rotation"] is not None:
        turn = np.degrees(cv2.Rodrigues(pose.rotation)[0].ravel())
        rows += [("turn", f"{np.linalg.norm(turn):.2f} degrees"), ("rotation", as_rows(pose.rotation, "z.6f"))]
        rows += [("translation", as_rows(pose.translation[None], "z.6f"))]
    return [*rows, ("fundamental", as_rows(pose.fundamental, "z.6e"))]
