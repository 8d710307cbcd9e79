"""The relative pose of two views from their rays, whose errors are angles. It holds for a lens of any width."""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, rigid
from imreg.geometry.pose import LOSS_SCALE, NEAR, REFINEMENTS
from imreg.geometry.solvers import LEAST_PAIRS, Pose


def facing(rays: Array) -> Array:
    """The rotation that brings the mean of (n, 3) rays onto the optical axis, where a pinhole sees most of them."""
    x, y, z = np.nansum(rays, axis=0)
    sideways = np.hypot(x, y) + 1e-12
    return rigid(np.array([y, -x, 0]) * np.arctan2(sideways, z) / sideways, np.zeros(3))[:3, :3]


class Bearings(NamedTuple):
    """(n, 3) rays of length 1, of the first view and of the second."""

    first: Array
    second: Array

    def errors(self, pose: Pose) -> Array:
        """Sampson's signed distance on the two spheres, in radians."""
        rotation, translation = pose
        turned = self.first @ rotation.T
        normals = np.cross(translation, turned)
        other_normals = np.cross(translation, self.second)
        slopes = np.sqrt(np.vecdot(normals, normals) + np.vecdot(other_normals, other_normals))
        return np.vecdot(self.second, normals) / (slopes + 1e-300)

    def parallax(self, pose: Pose) -> Array:
        """About the angle between each pair's rays; negative if they meet behind the cameras."""
        rotation, translation = pose
        nearer = translation - self.second * (self.second @ translation)[:, None]
        return -np.vecdot(self.first @ rotation.T, nearer) / (np.linalg.norm(nearer, axis=1) + 1e-300)

    def refined(self, pose: Pose, tolerance: float) -> tuple[Pose, Array]:
        """The pose that minimises a Cauchy loss near this one, and which pairs agree with it."""
        for _ in range(REFINEMENTS):
            is_near = np.abs(self.errors(pose)) < NEAR * tolerance
            if np.count_nonzero(is_near) >= LEAST_PAIRS:
                pose = Bearings(self.first[is_near], self.second[is_near])._fitted(pose, LOSS_SCALE * tolerance)
        return pose, (np.abs(self.errors(pose)) < tolerance) & (self.parallax(pose) > -tolerance)

    def _fitted(self, start: Pose, loss_scale: float) -> Pose:
        from scipy.optimize import least_squares

        sideways = np.linalg.svd(start[1][None])[2][1:]

        def moved(change: Array) -> Pose:
            translation = start[1] + change[3:] @ sideways
            return cv2.Rodrigues(change[:3])[0] @ start[0], translation / np.linalg.norm(translation)

        def residuals(change: Array) -> Array:
            return self.errors(moved(change)) / loss_scale

        return moved(least_squares(residuals, np.zeros(5), loss="cauchy", x_scale="jac", max_nfev=30).x)
