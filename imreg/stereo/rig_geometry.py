"""Two calibrated cameras whose relative pose is known: triangulation, and the rectified rig that stands in for them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from imreg.arrays import Array, lengths
from imreg.errors import InputError
from imreg.geometry.cameras import Camera, EquirectangularCamera, WideCamera
from imreg.geometry.pose import Correspondences
from imreg.images.resample import dense_map

ALIGNED = 0.01  # radians between the baseline and an image axis; KITTI's rectified colour cameras are 0.006 apart
LATTICE = 250  # the places along an image's longer side at which a lens's map is worked out; it is smooth between them


@dataclass(frozen=True, eq=False)
class Rig:
    """x_right = rotation @ x_left + translation. `imreg.geometry.cameras` says what rays and depths are."""

    cameras: tuple[Camera, Camera]
    rotation: Array
    translation: Array

    @property
    def baseline(self) -> float:
        return float(np.linalg.norm(self.translation))

    @property
    def is_wide(self) -> bool:
        return isinstance(self.cameras[0], WideCamera)

    @property
    def fundamental(self) -> Array:
        """The fundamental matrix for undistorted pixels, with a norm of 1."""
        left, right = (np.linalg.inv(camera.matrix) for camera in self.cameras)
        matrix = right.T @ np.cross(self.translation, self.rotation.T).T @ left
        return matrix / np.linalg.norm(matrix)

    def rays(self, points: Array, side: int) -> Array:
        """The (n, 3) rays through (n, 2) pixels of the left (0) or right (1) image."""
        return self.cameras[side].rays(points)

    def pixels(self, points: Array, side: int) -> Array:
        """Where a camera shows (n, 3) points or rays that are given in its own coordinates."""
        return self.cameras[side].pixels(points)

    def inverse_depths(self, pairs: Correspondences) -> tuple[Array, Array]:
        """For each pair, the inverse depth on the left ray that projects nearest to the right point.

        Also returns the distance that remains, across the epipolar line, in signed pixels.
        """
        projections = self.cameras[1].local_projections(pairs.second)
        turned = self.rays(pairs.first, 0) @ self.rotation.T
        # The point at the inverse depth d has the homogeneous offset at_infinity + d * along, which should be zero.
        at_infinity = np.einsum("nab,nb->na", projections[:, :2], turned)
        along = np.einsum("nab,b->na", projections[:, :2], self.translation)
        length = lengths(along) + 1e-150
        across = (along[:, 1] * at_infinity[:, 0] - along[:, 0] * at_infinity[:, 1]) / length
        return -np.vecdot(at_infinity, along) / length**2, across

    def disparities(self, pairs: Correspondences) -> tuple[Array, Array]:
        """As `inverse_depths`, in pixels: what a rectified rig of this baseline and focal length would see."""
        inverse_depths, misses = self.inverse_depths(pairs)
        return inverse_depths * self.baseline * self.cameras[0].matrix[0, 0], misses

    def triangulate(self, pairs: Correspondences) -> Array:
        """(n, 3) in the left camera's coordinates; NaN where the two rays do not meet in front of it."""
        inverse_depths = self.inverse_depths(pairs)[0]
        return self.rays(pairs.first, 0) / np.where(inverse_depths > 0, inverse_depths, np.nan)[:, None]

    @cached_property
    def axis(self) -> Array:
        """The direction of the left image's axis that lies nearest to the baseline, such as (-1, 0, 0)."""
        direction = self.rotation.T @ self.translation
        index = int(np.abs(direction[:2]).argmax())
        return np.eye(3)[index] * (np.sign(direction[index]) or 1.0)

    @cached_property
    def is_rectified(self) -> bool:
        """Whether a point and its partner lie in one row, or in one column."""
        left, right = self.cameras
        if isinstance(left, EquirectangularCamera):  # only a rectification makes these
            return True
        is_plain = left.is_perfect_pinhole and right.is_perfect_pinhole and np.allclose(left.matrix, right.matrix)
        is_aligned = np.linalg.norm(self.translation / self.baseline - self.axis) < ALIGNED
        return bool(is_plain and is_aligned and np.allclose(self.rotation, np.eye(3), atol=1e-6))

    @cached_property
    def rectification(self) -> "Rectification":
        """Bouguet's method: each camera turns half way to the other, then both turn to put the baseline on an axis.

        The focal length and the middle of the view stay as they were, so it does not depend on the images' size.
        No pinhole can show both the middle and the edge of a fisheye's view, so that becomes equirectangular.
        """
        if self.is_rectified:
            return Rectification(self, self, (np.eye(3), np.eye(3)))
        half = cv2.Rodrigues(cv2.Rodrigues(self.rotation)[0] / 2)[0]
        direction = half.T @ self.translation / self.baseline
        normal = np.cross(direction, self.axis)
        cosine = float(direction @ self.axis)
        if abs(direction[2]) > 0.6 or np.trace(self.rotation) < 2:
            raise InputError(
                "this rig cannot be rectified: one camera stands in front of the other, or they look over 60 degrees "
                "apart; check the calibration, or give match_stereo the camera matrices alone"
            )
        sine = float(np.linalg.norm(normal))
        level = cv2.Rodrigues(normal * np.arctan2(sine, cosine) / (sine + 1e-300))[0]
        turns = (level @ half, level @ half.T)
        matrix = (self.cameras[0].matrix + self.cameras[1].matrix) / 2
        matrix[0, 0] = matrix[1, 1] = (matrix[0, 0] + matrix[1, 1]) / 2
        matrix[:2, 2] -= matrix[0, 0] * np.mean([turn[:2, 2] / turn[2, 2] for turn in turns], axis=0)
        poles = int(np.abs(self.axis).argmax())
        camera = EquirectangularCamera(matrix, poles=poles) if self.is_wide else Camera(matrix)
        return Rectification(self, Rig((camera, camera), np.eye(3), self.baseline * self.axis), turns)


@dataclass(frozen=True, eq=False)
class Rectification:
    """A rig as `given` and as `rectified`. `turns` take each given camera's coordinates to the rectified one's."""

    given: Rig
    rectified: Rig
    turns: tuple[Array, Array]

    def scaled(self, resizing: Array) -> "Rectification":
        """With rectified images of another size. `resizing` is the 3x3 matrix into them."""
        camera = self.rectified.cameras[0]
        camera = replace(camera, matrix=resizing @ camera.matrix)
        return replace(self, rectified=replace(self.rectified, cameras=(camera, camera)))

    def to_given(self, points: Array, side: int) -> Array:
        """(n, 2) pixels of a rectified image, in the image as given."""
        return self.given.pixels(self.rectified.rays(points, side) @ self.turns[side], side)

    def to_rectified(self, points: Array, side: int) -> Array:
        return self.rectified.pixels(self.given.rays(points, side) @ self.turns[side].T, side)

    def maps(self, side: int, shape: tuple[int, int]) -> tuple[Array, Array]:
        """For `cv2.remap`: the given image's x and y at each pixel of a rectified one of this shape."""
        if self.given.is_wide:
            return pixel_map(lambda points: self.to_given(points, side), shape)
        camera = self.given.cameras[side]
        matrix = self.rectified.cameras[side].matrix
        return cv2.initUndistortRectifyMap(
            camera.matrix, camera.distortion, self.turns[side], matrix, shape[::-1], cv2.CV_32FC1
        )


def pixel_map(function: Callable[[Array], Array], shape: tuple[int, int]) -> tuple[Array, Array]:
    """For `cv2.remap`: the x and y that a function of (n, 2) points gives each pixel; far outside where it has none."""
    step = max(shape) // LATTICE + 1
    places = dense_map(lambda nodes: function(nodes.reshape(-1, 2)).reshape(nodes.shape), 0, 0, *shape[::-1], step)
    across, down = cv2.split(places)
    return across, down
