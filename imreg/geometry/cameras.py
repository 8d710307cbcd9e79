"""Cameras: the pinhole with OpenCV's lens distortion, OpenCV's fisheye, and the projection that fisheyes rectify to.

A *ray* is the direction that a pixel sees, in the camera's coordinates. A pinhole's is (x / z, y / z, 1). A wide lens
sees sideways and backwards too, so its rays have a length of 1. A point is its ray times its *depth*.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import cv2
import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from imreg.arrays import Array, determinants, inverses, lengths, project
from imreg.errors import InputError, require_choice

Lens = Literal["pinhole", "fisheye"]

COEFFICIENTS = 4, 5, 8, 12, 14  # the counts that OpenCV's model allows
FISHEYE_COEFFICIENTS = 4
ROUND_TRIP = 0.02  # pixels
LEAST_AHEAD = 0.02  # the z of a wide lens's ray, below which no pinhole shows it
TABLE_ROWS = 4000  # of a fisheye's angles; between them a straight line is exact to 1e-7 focal lengths
NUDGE = 0.01  # pixels; the step of a numerical derivative


@dataclass(frozen=True, eq=False)
class Camera:
    """A pinhole camera."""

    matrix: Array
    distortion: Array | None = None
    lens: ClassVar[str] = "pinhole"

    @property
    def is_perfect_pinhole(self) -> bool:
        return self.lens == "pinhole" and self.distortion is None

    def rays(self, points: Array) -> Array:
        """The (n, 3) rays through (n, 2) pixels; NaN beyond the range of the lens model."""
        return _on_image_plane(self.matrix, self.undistorted(points))

    def pixels(self, points: Array) -> Array:
        """Where (n, 3) points or rays are seen; NaN for those that are not."""
        return self.distorted(_through_pinhole(self.matrix, points, 0.0))

    def local_projections(self, points: Array) -> Array:
        """(n, 3, 3): for each of (n, 2) pixels, the matrix from a 3D point to its homogeneous offset from that pixel.

        Near one pixel any lens acts as a pinhole, so what is fitted with these holds for every lens. The offsets are
        in undistorted pixels for a pinhole, and in the image's own for a wide lens.
        """
        projections = np.tile(self.matrix, (len(points), 1, 1))
        projections[:, :2, 2] -= self.undistorted(points)
        return projections

    def undistorted(self, points: Array) -> Array:
        """Where a perfect pinhole would show (n, 2) points; NaN far out, where the model folds back on itself."""
        if self.distortion is None or not len(points):
            return points
        ideal = points
        for _ in range(12):  # Newton's method; OpenCV's own iteration diverges in the corners of a wide lens
            seen, *moved = (self.distorted(ideal + step) for step in ((0, 0), (NUDGE, 0), (0, NUDGE)))
            slopes = np.stack([(other - seen) / NUDGE for other in moved], axis=-1)
            if not (lengths(points - seen) > ROUND_TRIP / 100).any():
                break
            with np.errstate(all="ignore"):
                ideal = ideal + np.einsum("nab,nb->na", inverses(slopes), points - seen).clip(-500, 500)
        is_sound = (lengths(points - seen) < ROUND_TRIP) & (determinants(slopes) > 0)
        return np.where(is_sound[:, None], ideal, np.nan)

    def distorted(self, points: Array) -> Array:
        if self.distortion is None or not len(points):
            return points
        rays = _on_image_plane(self.matrix, points)
        return cv2.projectPoints(rays, np.zeros(3), np.zeros(3), self.matrix, self.distortion)[0].reshape(-1, 2)


class WideCamera(Camera):
    """A camera that may see half the sphere or more. A subclass gives `rays` and `pixels`."""

    def local_projections(self, points: Array) -> Array:
        rays = self.rays(points)
        across, down = ((self.rays(points + step) - rays) / NUDGE for step in NUDGE * np.eye(2))
        adjugates = np.cross(np.stack([down, rays, across], axis=1), np.stack([rays, across, down], axis=1))
        with np.errstate(all="ignore"):  # the inverse of the matrix whose columns are across, down and the ray
            return adjugates / np.vecdot(adjugates[:, 2], rays)[:, None, None]

    def undistorted(self, points: Array) -> Array:
        return _through_pinhole(self.matrix, self.rays(points), LEAST_AHEAD)

    def distorted(self, points: Array) -> Array:
        return self.pixels(_on_image_plane(self.matrix, points))


class FisheyeCamera(WideCamera):
    """The equidistant model of Kannala and Brandt, as in `cv2.fisheye`, and beyond 90 degrees too.

    A ray at the angle a from the axis is seen at the radius a (1 + k1 a^2 + k2 a^4 + k3 a^6 + k4 a^8), times f.
    """

    lens = "fisheye"

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Angles and their radii, as far as the radius grows. Beyond that the model folds back on itself."""
        angles = np.linspace(0, np.pi, TABLE_ROWS)
        radii = angles if self.distortion is None else angles * polyval(angles**2, [1, *self.distortion])
        is_growing = np.logical_and.accumulate(np.diff(radii, prepend=-1) > 0)
        return angles[is_growing], radii[is_growing]

    def rays(self, points: Array) -> Array:
        offsets = project(np.linalg.inv(self.matrix), points)
        radii = lengths(offsets)
        angles = np.interp(radii, self._table[1], self._table[0], right=np.nan)
        return np.column_stack([offsets * (np.sin(angles) / (radii + 1e-300))[:, None], np.cos(angles)])

    def pixels(self, points: Array) -> Array:
        sideways = lengths(points[:, :2])
        radii = np.interp(np.arctan2(sideways, points[:, 2]), *self._table, right=np.nan)
        return project(self.matrix, points[:, :2] * (radii / (sideways + 1e-300))[:, None])


@dataclass(frozen=True, eq=False)
class EquirectangularCamera(WideCamera):
    """Latitude and longitude, with the poles on the image's x axis (0) or its y axis (1).

    A pixel's offset from the principal point, over the focal length, is a pair of angles in radians: the latitude
    along that axis, and the longitude across it. With the poles on a rig's baseline each meridian is an epipolar line,
    and a degree has as many pixels at the edge as in the middle.
    """

    poles: int = 0
    lens: ClassVar[str] = "equirectangular"

    def rays(self, points: Array) -> Array:
        angles = project(np.linalg.inv(self.matrix), points)
        latitudes, longitudes = angles[:, self.poles], angles[:, 1 - self.poles]
        cosines = np.where(np.abs(latitudes) < np.pi / 2, np.cos(latitudes), np.nan)
        rays = np.empty((len(points), 3))
        rays[:, self.poles] = np.sin(latitudes)
        rays[:, 1 - self.poles] = cosines * np.sin(longitudes)
        rays[:, 2] = cosines * np.cos(longitudes)
        return rays

    def pixels(self, points: Array) -> Array:
        along, across, ahead = points[:, self.poles], points[:, 1 - self.poles], points[:, 2]
        angles = np.empty((len(points), 2))
        angles[:, self.poles] = np.arctan2(along, np.sqrt(across**2 + ahead**2))
        angles[:, 1 - self.poles] = np.arctan2(across, ahead)
        return project(self.matrix, angles)


def _on_image_plane(matrix: Array, points: Array) -> Array:
    rays = np.ones((len(points), 3))
    rays[:, :2] = (points - matrix[:2, 2]) / matrix.diagonal()[:2]
    return rays


def _through_pinhole(matrix: Array, points: Array, least_depth: float) -> Array:
    depths = np.where(points[:, 2:] > least_depth, points[:, 2:], np.nan)
    return points[:, :2] / depths * matrix.diagonal()[:2] + matrix[:2, 2]


def checked_cameras(
    matrix: ArrayLike,
    distortion: ArrayLike | None,
    right_matrix: ArrayLike | None,
    right_distortion: ArrayLike | None,
    lens: Lens = "pinhole",
) -> tuple[Camera, Camera]:
    """Both cameras, from a user's arguments. The right one takes the left's values where it has none."""
    right_matrix = matrix if right_matrix is None else right_matrix
    right_distortion = distortion if right_distortion is None else right_distortion
    return (
        checked_camera(matrix, distortion, lens, "camera_matrix", "distortion"),
        checked_camera(right_matrix, right_distortion, lens, "right_camera_matrix", "right_distortion"),
    )


def checked_camera(
    matrix: ArrayLike, distortion: ArrayLike | None, lens: str, matrix_name: str, distortion_name: str
) -> Camera:
    require_choice("lens", lens, ("pinhole", "fisheye"))
    kind = Camera if lens == "pinhole" else FisheyeCamera
    return kind(_checked_matrix(matrix, matrix_name), _checked_distortion(distortion, lens, distortion_name))


def _checked_matrix(value: ArrayLike, name: str) -> Array:
    try:
        camera = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a 3x3 array of numbers") from None
    if camera.shape != (3, 3) or not np.isfinite(camera).all():
        raise InputError(f"{name} must be 3x3 and finite; its shape is {camera.shape}")
    is_pinhole = np.allclose(camera[[1, 2, 2, 2], [0, 0, 1, 2]], [0, 0, 0, 1]) and min(camera[0, 0], camera[1, 1]) > 0
    if not is_pinhole or abs(camera[0, 1]) > 1e-3 * camera[0, 0]:
        hint = "; it may be transposed, as MATLAB's is" if camera[2, :2].any() else ""
        raise InputError(f"{name} must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx and fy positive{hint}")
    return camera


def _checked_distortion(value: ArrayLike | None, lens: str, name: str) -> Array | None:
    """The validated coefficients; None if none is given or all are zero."""
    try:
        coefficients = np.array([] if value is None else value, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        coefficients = np.array([np.nan])
    if lens == "fisheye" and len(coefficients) not in (0, FISHEYE_COEFFICIENTS):
        raise InputError(f"{name} must be a fisheye's four numbers, k1 to k4")
    if len(coefficients) not in (0, *COEFFICIENTS) or not np.isfinite(coefficients).all():
        raise InputError(f"{name} must be OpenCV's k1, k2, p1, p2 and so on: 4, 5, 8, 12 or 14 finite numbers")
    return coefficients if coefficients.any() else None
