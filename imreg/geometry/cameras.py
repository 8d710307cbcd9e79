"""A pinhole camera with OpenCV's model of lens distortion."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, determinants, inverses, lengths, project
from imreg.errors import InputError

COEFFICIENTS = 4, 5, 8, 12, 14  # the counts that OpenCV's model allows
ROUND_TRIP = 0.02  # pixels


@dataclass(frozen=True, eq=False)
class Camera:
    matrix: Array
    distortion: Array | None = None

    def undistorted(self, points: Array) -> Array:
        """Where a perfect lens would show (n, 2) points; NaN far out, where the model folds back on itself."""
        if self.distortion is None or not len(points):
            return points
        ideal = points
        for _ in range(12):  # Newton's method; OpenCV's own iteration diverges in the corners of a wide lens
            seen, *moved = (self.distorted(ideal + step) for step in ((0, 0), (0.01, 0), (0, 0.01)))
            slopes = np.stack([(other - seen) / 0.01 for other in moved], axis=-1)
            if not (lengths(points - seen) > ROUND_TRIP / 100).any():
                break
            with np.errstate(all="ignore"):
                ideal = ideal + np.einsum("nab,nb->na", inverses(slopes), points - seen).clip(-500, 500)
        is_sound = (lengths(points - seen) < ROUND_TRIP) & (determinants(slopes) > 0)
        return np.where(is_sound[:, None], ideal, np.nan)

    def distorted(self, points: Array) -> Array:
        if self.distortion is None or not len(points):
            return points
        rays = np.column_stack([project(np.linalg.inv(self.matrix), points), np.ones(len(points))])
        return cv2.projectPoints(rays, np.zeros(3), np.zeros(3), self.matrix, self.distortion)[0].reshape(-1, 2)


def checked_cameras(
    matrix: ArrayLike, distortion: ArrayLike | None, right_matrix: ArrayLike | None, right_distortion: ArrayLike | None
) -> tuple[Camera, Camera]:
    """Both cameras, from a user's arguments. The right one takes the left's values where it has none."""
    left = Camera(checked_matrix(matrix, "camera_matrix"), checked_distortion(distortion, "distortion"))
    return left, Camera(
        left.matrix if right_matrix is None else checked_matrix(right_matrix, "right_camera_matrix"),
        left.distortion if right_distortion is None else checked_distortion(right_distortion, "right_distortion"),
    )


def checked_matrix(value: ArrayLike, name: str) -> Array:
    try:
        camera = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a 3x3 array of numbers") from None
    if camera.shape != (3, 3) or not np.isfinite(camera).all():
        raise InputError(f"{name} must be 3x3 and finite; its shape is {camera.shape}")
    is_pinhole = np.allclose(camera[[1, 2, 2, 2], [0, 0, 1, 2]], [0, 0, 0, 1]) and min(camera[0, 0], camera[1, 1]) > 0
    if not is_pinhole or abs(camera[0, 1]) > 1e-3 * camera[0, 0]:
        hint = "; it may be transposed, as MATLAB's is" * bool(camera[2, :2].any())
        raise InputError(f"{name} must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx and fy positive{hint}")
    return camera


def checked_distortion(value: ArrayLike | None, name: str) -> Array | None:
    """The validated coefficients; None if none is given or all are zero."""
    try:
        coefficients = np.array([] if value is None else value, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        coefficients = np.array([np.nan])
    if len(coefficients) not in (0, *COEFFICIENTS) or not np.isfinite(coefficients).all():
        raise InputError(f"{name} must be OpenCV's k1, k2, p1, p2 and so on: 4, 5, 8, 12 or 14 finite numbers")
    return coefficients if coefficients.any() else None
