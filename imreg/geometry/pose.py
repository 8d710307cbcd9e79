"""The relative pose of two calibrated views, from correspondences."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, lengths, project, spread
from imreg.geometry.solvers import (
    LEAST_PAIRS,
    Pose,
    fundamental_of,
    refined_relative_pose,
    sampled_fundamental,
    sampled_relative_pose,
    sampson,
)

REFINEMENTS = 2  # each on the pairs that lie near the last result,
NEAR = 2.0  # within this many tolerances
SAMPLED = 300  # pairs given to RANSAC; its result is then refined on all pairs
LOSS_SCALE = 0.25  # the scale of the Cauchy loss, as a fraction of the tolerance


@dataclass(frozen=True)
class Correspondences:
    """(n, 2) points of the first view and of the second."""

    first: Array
    second: Array

    def __len__(self) -> int:
        return len(self.first)

    def take(self, rows: Array) -> "Correspondences":
        return Correspondences(self.first[rows], self.second[rows])

    def __add__(self, other: "Correspondences") -> "Correspondences":
        return Correspondences(np.vstack([self.first, other.first]), np.vstack([self.second, other.second]))

    def distances(self, fundamental: Array) -> Array:
        """Each pair's Sampson distance, in pixels."""
        return np.nan_to_num(np.abs(sampson(self.first, self.second, fundamental)), nan=np.inf)


NO_PAIRS = Correspondences(np.empty((0, 2)), np.empty((0, 2)))


class RelativePose(NamedTuple):
    """x_second = rotation @ x_first + translation, with a translation of length 1; and which pairs agree."""

    rotation: Array
    translation: Array
    inliers: Array

    @property
    def pose(self) -> Pose:
        return self.rotation, self.translation

    @property
    def inlier_count(self) -> int:
        return int(np.count_nonzero(self.inliers))


def relative_pose(pairs: Correspondences, camera: Array, tolerance: float, seed: int = 0) -> RelativePose | None:
    """Five-point sampling, then robust refinement on all pairs. `tolerance` is in pixels."""
    if len(pairs) < LEAST_PAIRS:
        return None
    sample = pairs.take(spread(len(pairs), SAMPLED))
    pose = sampled_relative_pose(sample.first, sample.second, camera, tolerance, seed)
    return None if pose is None else refined_pose(pairs, camera, pose, tolerance)


def refined_pose(pairs: Correspondences, camera: Array, pose: Pose, tolerance: float) -> RelativePose | None:
    for _ in range(REFINEMENTS):
        near = pairs.take(pairs.distances(fundamental_of(camera, pose)) < NEAR * tolerance)
        if len(near) < LEAST_PAIRS:
            return None
        pose = refined_relative_pose(near.first, near.second, camera, pose, LOSS_SCALE * tolerance)
    pose = pose[0], pose[1] / np.linalg.norm(pose[1])
    agree = pairs.distances(fundamental_of(camera, pose)) < tolerance
    return RelativePose(*pose, agree & (parallax(pairs, camera, *pose) > -tolerance))


def epipolar_inliers(pairs: Correspondences, tolerance: float) -> Array:
    """Without a calibration: which pairs agree on one fundamental matrix."""
    fundamental = sampled_fundamental(pairs.first, pairs.second, tolerance) if len(pairs) >= LEAST_PAIRS else None
    if fundamental is None:
        return np.zeros(len(pairs), bool)
    return pairs.distances(fundamental) < tolerance


def parallax(pairs: Correspondences, camera: Array, rotation: Array, translation: Array) -> Array:
    """Each pair's parallax in pixels, measured from where a point at infinity would be seen.

    It is positive towards where nearer points are seen, and negative for a point behind the camera.
    """
    at_infinity = project(camera @ rotation @ np.linalg.inv(camera), pairs.first)
    epipole = camera @ translation
    nearer = epipole[:2] - epipole[2] * at_infinity
    return ((pairs.second - at_infinity) * nearer).sum(axis=1) / np.maximum(lengths(nearer), 1e-12)
