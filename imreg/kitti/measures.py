"""Errors against ground truth."""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from imreg.arrays import Array, best_rotation, lengths
from imreg.geometry.pose import Correspondences

RIGHT_WITHIN = 3.0  # pixels
SEGMENTS = range(100, 801, 100)  # metres
SEGMENT_STEP = 10  # frames between the segments' starts


class Drift(NamedTuple):
    """KITTI's odometry measure, averaged over all segments."""

    translation_percent: float
    rotation_deg_per_m: float
    segments: int


def rotation_angle(rotation: Array) -> float:
    """The angle in degrees. The arctangent stays exact at small angles, where the arccosine of the trace does not."""
    sine = np.linalg.norm((rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]) / 2
    return float(np.degrees(np.arctan2(sine, (np.trace(rotation) - 1) / 2)))


def angle_between(first: Array, second: Array) -> float:
    """Degrees."""
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second)))


def pose_error(estimate: Array, truth: Array) -> tuple[float, float]:
    """Degrees and metres between two 4x4 poses."""
    error = np.linalg.inv(estimate) @ truth
    return rotation_angle(error[:3, :3]), float(np.linalg.norm(error[:3, 3]))


def right_matches(pairs: Correspondences, disparity: Array) -> tuple[int, int]:
    """How many pairs are right by a disparity map in pixels, and how many it has data for."""
    x, y = np.clip(np.rint(pairs.first).astype(int), 0, np.array(disparity.shape[::-1]) - 1).T
    known = disparity[y, x] > 0
    partners = pairs.first - np.outer(disparity[y, x], [1, 0])
    return int((known & (lengths(partners - pairs.second) <= RIGHT_WITHIN)).sum()), int(known.sum())


def drift(estimate: Array, truth: Array) -> Drift | None:
    """KITTI's drift between two (frames, 4, 4) trajectories; None if the true path is too short for any segment."""
    return _over_segments(estimate, truth, SEGMENTS, SEGMENT_STEP)


def short_drift(estimate: Array, truth: Array) -> tuple[Drift, float] | None:
    """For a path that is too short for `drift`: from every frame, with segments a tenth or a hundredth as long.

    Also returns the shortest segment's length. Short segments give larger figures, so the two do not compare.
    """
    for unit in 10, 100:
        if measured := _over_segments(estimate, truth, [length / unit for length in SEGMENTS], 1):
            return measured, SEGMENTS[0] / unit
    return None


def absolute_error(estimate: Array, truth: Array) -> float:
    """The absolute trajectory error: the root mean square distance of the positions, after the best rigid alignment."""
    ours, theirs = (poses[:, :3, 3] - poses[:, :3, 3].mean(axis=0) for poses in (estimate, truth))
    return float(np.sqrt(np.square(ours @ best_rotation(ours, theirs).T - theirs).sum(axis=1).mean()))


def path_errors(estimate: Array, truth: Array) -> dict[str, Any]:
    """The three measures as JSON gives them, each None if the path does not allow it."""
    long = drift(estimate, truth)
    short = None if long else short_drift(estimate, truth)
    return {
        "drift": long and long._asdict(),
        "short_drift": short and short[0]._asdict() | {"shortest_segment_m": short[1]},
        "ate_m": absolute_error(estimate, truth) if len(truth) > 1 else None,
    }


def _over_segments(estimate: Array, truth: Array, segments: Iterable[float], step: int) -> Drift | None:
    travelled = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(truth[:, :3, 3], axis=0), axis=1))])
    errors = []
    for first, length in product(range(0, len(truth), step), segments):
        last = np.searchsorted(travelled, travelled[first] + length, side="right")
        if last < len(truth):
            moves = (np.linalg.inv(poses[first]) @ poses[last] for poses in (estimate, truth))
            errors.append(np.array(pose_error(*moves)) / length)
    if not errors:
        return None
    degrees, metres = np.mean(errors, axis=0)
    return Drift(100 * float(metres), float(degrees), len(errors))
