"""The relative pose of two calibrated views, from correspondences."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from imreg._arrays import Array, lengths, project, spread

SAMPLED = 300  # pairs that the sampling sees; all of them refine its result
LOSS_SCALE = 0.25  # of the tolerance


@dataclass(frozen=True)
class Correspondences:
    """(n, 2) points of the first view and of the second."""

    first: Array
    second: Array

    def __len__(self) -> int:
        return len(self.first)

    def take(self, rows: Array) -> "Correspondences":
        return Correspondences(self.first[rows], self.second[rows])


class RelativePose(NamedTuple):
    """x_second = rotation @ x_first + translation, with a translation of length 1; and which pairs agree."""

    rotation: Array
    translation: Array
    inliers: Array


def pinhole(camera: Array) -> dict[str, Any]:
    """A camera matrix in PoseLib's form."""
    return {"model": "PINHOLE", "width": 0, "height": 0, "params": camera[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()}


def relative_pose(pairs: Correspondences, camera: Array, tolerance: float, seed: int = 0) -> RelativePose | None:
    """Five-point sampling, then robust refinement on all pairs. `tolerance` is in pixels."""
    import poselib

    if len(pairs) < 8:
        return None
    sample, model = pairs.take(spread(len(pairs), SAMPLED)), pinhole(camera)
    sampling = {"max_epipolar_error": tolerance, "min_iterations": 30, "max_iterations": 1000, "seed": seed}
    pose, _ = poselib.estimate_relative_pose(
        sample.first, sample.second, model, model, sampling, {"max_iterations": 10}
    )
    for _ in range(2):
        near = pairs.take(epipolar_distances(pairs, camera, pose.R, pose.t) < 2 * tolerance)
        if len(near) < 8:
            return None
        loss = {"loss_type": "CAUCHY", "loss_scale": LOSS_SCALE * tolerance, "max_iterations": 15}
        pose, _ = poselib.refine_relative_pose(near.first, near.second, pose, model, model, loss)
    rotation, translation = np.array(pose.R), np.array(pose.t) / np.linalg.norm(pose.t)
    agree = epipolar_distances(pairs, camera, rotation, translation) < tolerance
    return RelativePose(rotation, translation, agree & (parallax(pairs, camera, rotation, translation) > -tolerance))


def epipolar_inliers(pairs: Correspondences, tolerance: float) -> Array:
    """Without a calibration: which pairs agree on one fundamental matrix."""
    import poselib

    if len(pairs) < 8:
        return np.zeros(len(pairs), bool)
    sampling = {"max_epipolar_error": tolerance, "min_iterations": 30, "max_iterations": 1000}
    return np.array(poselib.estimate_fundamental(pairs.first, pairs.second, sampling, {})[1]["inliers"], dtype=bool)


def epipolar_distances(pairs: Correspondences, camera: Array, rotation: Array, translation: Array) -> Array:
    """Sampson's distance of each pair, in pixels."""
    inverse = np.linalg.inv(camera)
    fundamental = inverse.T @ np.cross(translation, rotation.T).T @ inverse
    first, second = (np.column_stack([points, np.ones(len(points))]) for points in (pairs.first, pairs.second))
    lines, back = first @ fundamental.T, second @ fundamental
    with np.errstate(all="ignore"):
        distances = np.abs((second * lines).sum(axis=1)) / np.hypot(lengths(lines), lengths(back))
    return np.nan_to_num(distances, nan=np.inf)


def parallax(pairs: Correspondences, camera: Array, rotation: Array, translation: Array) -> Array:
    """Pixels from where a point at infinity would be seen, towards where nearer ones are; negative if behind."""
    at_infinity = project(camera @ rotation @ np.linalg.inv(camera), pairs.first)
    epipole = camera @ translation
    nearer = epipole[:2] - epipole[2] * at_infinity
    return ((pairs.second - at_infinity) * nearer).sum(axis=1) / np.maximum(lengths(nearer), 1e-12)
