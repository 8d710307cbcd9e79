"""A rig's two images, rectified, and the search along their epipolar lines.

Semi-global matching on thumbnails gives each point a start. Patch tracking makes that exact, and tests it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, lengths, project
from imreg.caching import cached_property
from imreg.errors import InputError
from imreg.geometry.pose import Correspondences
from imreg.images.picture import Picture
from imreg.images.resample import VALID, interior, remapped, resized
from imreg.refine.klt import spread_corners
from imreg.refine.patches import smoothed, tracked
from imreg.stereo.rig_geometry import Rig

AREA, SEARCH_AREA = 1_200_000, 120_000  # pixels of an image at most, and of its thumbnail
MOST_MARGIN = 0.2  # by which a rectified image may grow on each side, as a fraction of the given one
RADIUS = 4  # pixels of a patch; a small one seldom straddles two depths
LEAST_CORRELATION = 0.85
OFF_LINE = 1.5  # pixels by which a match may miss its epipolar line
REACH = 1 / 6, 0.4  # the lower and upper bound on the disparity range, as fractions of the image's side
# For semi-global matching: JUMPS is the penalties P1 and P2, and LEAD is the uniqueness ratio in per cent.
JUMPS, LEAD = (72, 1500), 15


class Rectifier:
    """Rectifies a rig's pairs of one size, onto a canvas that holds the left image's view. Large images also shrink."""

    def __init__(self, rig: Rig, shape: tuple[int, int]):
        corner, size = _canvas(rig, shape)
        self.scale = min(1.0, (AREA / (shape[0] * shape[1])) ** 0.5)
        self.given_shape = shape
        self.shape = max(round(size[1] * self.scale), 1), max(round(size[0] * self.scale), 1)
        factors = np.divide(self.shape[::-1], size)
        self.rectification = rig.rectification.scaled(affine(np.diag(factors), (factors - 1) / 2 - factors * corner))
        self._maps = None if rig.is_rectified else [self.rectification.maps(side, self.shape) for side in (0, 1)]
        self._whole: dict[tuple[int, tuple[int, int]], Array] = {}

    def __call__(self, left: Picture, right: Picture) -> "RectifiedPair":
        if self._maps is None and left.shape != right.shape:
            raise InputError(f"{right.name}: its size differs from the left image's, though the rig is a rectified one")
        greys = self.rectified(left.grey, 0), self.rectified(right.grey, 1)
        return RectifiedPair(self.rectification.rectified, greys, (self._mask(left, 0), self._mask(right, 1)))

    def rectified(self, image: Array, side: int, border: int = cv2.BORDER_REPLICATE) -> Array:
        small, to_small = resized(image, self.scale)
        if self._maps is None:
            return small
        maps = self._maps[side]
        if small is not image:
            maps = (to_small[0, 0] * maps[0] + to_small[0, 2], to_small[1, 1] * maps[1] + to_small[1, 2])
        return remapped(small, *maps, border)

    def shown(self, picture: Picture, side: int) -> Array:
        """255 where the rectified image shows pixels that count."""
        valid = np.full(picture.shape, 255, np.uint8) if picture.valid is None else picture.valid
        return cv2.compare(self.rectified(valid, side, cv2.BORDER_CONSTANT), VALID, cv2.CMP_GT)

    def _mask(self, picture: Picture, side: int) -> Array:
        if picture.valid is not None:
            return interior(self.shown(picture, side), RADIUS + 1)
        if (side, picture.shape) not in self._whole:
            self._whole[side, picture.shape] = interior(self.shown(picture, side), RADIUS + 1)
        return self._whole[side, picture.shape]


def _canvas(rig: Rig, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The first pixel and the size of the box around what the left image sees ahead, within `MOST_MARGIN`."""
    size = np.array(shape[::-1])
    if rig.is_rectified:
        return np.zeros(2), size
    lattice = np.stack(np.meshgrid(*np.linspace(0, size - 1, 65).T), axis=-1).reshape(-1, 2)
    places = rig.rectification.to_rectified(lattice[rig.rays(lattice, 0)[:, 2] > 0], 0)
    places = np.vstack([places[np.isfinite(places).all(axis=1)], size / 2])
    places = places.clip(-MOST_MARGIN * size, (1 + MOST_MARGIN) * size)
    corner = np.floor(places.min(axis=0))
    return corner, np.maximum(np.ceil(places.max(axis=0)) + 1 - corner, 2 * RADIUS + 1)


class Matched(NamedTuple):
    """Points of the left image that were found in the right.

    Attributes:
        rows: their indices among the points that were sought.
        slopes: (n, 2) how the disparity changes with x and y.
    """

    rows: Array
    pairs: Correspondences
    disparities: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class RectifiedPair:
    """The `greys` are 8-bit. The `masks` are 255 where a whole patch shows pixels that count."""

    rig: Rig
    greys: tuple[Array, ...]
    masks: tuple[Array, ...]

    @cached_property
    def smooth(self) -> list[Array]:
        """Both images, as `tracked` takes them."""
        return [smoothed(grey) for grey in self.greys]

    @property
    def turns(self) -> int:
        """The quarter turns of `np.rot90` after which a point's partner lies to its left, as OpenCV's matcher needs."""
        return {(-1, 0): 0, (0, -1): 1, (1, 0): 2, (0, 1): 3}[tuple(self.rig.axis[:2].astype(int))]

    def corners(self, count: int) -> Array:
        """About so many well-spread points of the left image."""
        return spread_corners(self.greys[0], self.masks[0], count, RADIUS, faint=2e-3)[0]

    def shows(self, points: Array, side: int) -> Array:
        """Which of (n, 2) points have a whole patch in that image."""
        mask = self.masks[side]
        x, y = np.rint(np.nan_to_num(points).clip(0, np.array(mask.shape[::-1]) - 1)).astype(int).T
        return mask[y, x] > 0

    def rough_disparities(self, reach: float = math.inf, area: float = SEARCH_AREA) -> "RoughDisparities":
        """Every pixel's disparity, up to about `reach` pixels, by semi-global matching on thumbnails.

        The penalties for jumps are high, so that the border of a chessboard decides which period matches.
        """
        (left, to_small), (right, _) = (resized(grey, min(1, (area / grey.size) ** 0.5)) for grey in self.greys)
        left, right = np.rot90(left, self.turns), np.rot90(right, self.turns)
        scale = to_small[0, 0]
        count = 16 * int(np.clip(reach * scale / left.shape[1], *REACH) * left.shape[1] / 16 + 1)
        # The matcher leaves out the columns in which not all disparities can be tried, so they are added.
        padded = [cv2.copyMakeBorder(image, 4, 4, count, 8, cv2.BORDER_REPLICATE) for image in (left, right)]
        matcher = cv2.StereoSGBM_create(-2, count, 3, *JUMPS, 1, 31, LEAD, mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY)
        sixteenths = np.rot90(matcher.compute(*padded)[4:-4, count:-8], -self.turns)
        return RoughDisparities(np.where(sixteenths < -32, np.nan, sixteenths / np.float32(16 * scale)), to_small)

    def matched(self, points: Array, disparities: Array, slopes: Array) -> Matched:
        """Track left points into the right image, starting from rough disparities (or NaN) and their slopes."""
        direction = self.rig.axis[:2]
        rows = np.flatnonzero(np.isfinite(disparities))
        points, guesses = points[rows], points[rows] + disparities[rows, None] * direction
        linear = np.eye(2) + direction[:, None] * slopes[rows, None]
        found = tracked(self.smooth[0], self.smooth[1], points, guesses, linear, RADIUS, direction)
        pairs = Correspondences(points, found.ends)
        exact, misses = self.rig.disparities(pairs)
        variances = found.covariances @ direction @ direction
        holds = (found.correlations > LEAST_CORRELATION) & (lengths(found.ends - guesses) < 3)
        holds &= (np.abs(misses) < OFF_LINE) & self.shows(found.ends, 1) & (variances < 0.2**2)
        slopes = slopes[rows] + np.einsum("ni,nij->nj", found.slopes, linear)
        if self.rig.is_wide:  # a pixel along the line is worth more disparity towards the poles
            beside = (
                Correspondences(points + step, found.ends + step + np.outer(slopes @ step, direction))
                for step in np.eye(2)
            )
            slopes = np.column_stack([self.rig.disparities(moved)[0] - exact for moved in beside])
        return Matched(rows[holds], pairs.take(holds), exact[holds], slopes[holds])


class RoughDisparities(NamedTuple):
    """A thumbnail of the left image's disparities, NaN where there is none; and the matrix into it."""

    values: Array
    to_small: Array

    def at(self, points: Array) -> tuple[Array, Array]:
        """The disparities at (n, 2) points, and their slopes.

        A disparity is NaN on a depth edge, where a patch would follow neither surface.
        """
        steps = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) * 2
        places = np.rint(project(self.to_small, points)[:, None] + steps).astype(int)
        x, y = places.clip(0, np.array(self.values.shape[::-1]) - 1).T
        middle, *around = self.values[y, x]
        sides = np.reshape(around, (2, 2, -1)) - middle
        is_edge = (np.abs(sides.sum(axis=1)) > 2 / self.to_small[0, 0]).any(axis=0)
        slopes = np.nan_to_num((sides[:, 0] - sides[:, 1]).T * self.to_small[0, 0] / 4).clip(-0.5, 0.5)
        return np.where(is_edge, np.nan, middle), slopes
