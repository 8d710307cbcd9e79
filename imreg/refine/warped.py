"""The warped pair: the template and the scene resampled onto one grid, where their pixels can be compared."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from imreg.arrays import Array, affine, jacobians, project
from imreg.geometry.bend_fitting import Shifts
from imreg.geometry.limits import local_map, magnification
from imreg.geometry.transforms import Fit
from imreg.images.fields import regression
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.regions import content, reduced_mask
from imreg.images.resample import covered, interior, sampled, sampler, warped

LEAST_SIDE = 5  # pixels of a grid


@dataclass(frozen=True, eq=False)
class WarpedPair:
    """Both images on one grid, which is the template's, shrunk until it is no finer than either image.

    Attributes:
        to_grid: the matrix from the template.
        size: the grid's width and height.
        with_padding: whether black or white borders count. By default they do not, since the borders of
            unrelated images line up.
    """

    pair: Pair
    fit: Fit
    to_grid: Array
    size: tuple[int, int]
    with_padding: bool = False

    @cached_property
    def scene(self) -> Array:
        """8-bit grey."""
        return self.scene_viewer()(self.fit.matrix)

    @cached_property
    def template(self) -> Array:
        """8-bit grey. A glyph is shown on the ground that the scene has here."""
        if not self.is_glyph:
            image, to_octave = self._octave(self.pair.template, self.from_grid)
            return warped(image, self.to_grid @ np.linalg.inv(to_octave), self.size)
        basis = np.array([*map(self.values, self.layers), self.values(self.mask)])
        gains = regression(basis, self.values(self.scene).astype(np.float32), basis[-1])
        mixed = gains[0] * self.layers[0] + gains[1] * self.layers[1]
        return cv2.normalize(mixed, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)

    @cached_property
    def layers(self) -> list[Array]:
        """Float images of which a copy is a weighted sum: the template, or a glyph's colour and its coverage."""
        if self.is_glyph:
            return list(cv2.split(self.of_template(self.pair.template.cached(pattern).layers)))
        return [self.template / np.float32(255)]

    @cached_property
    def is_glyph(self) -> bool:
        template = self.pair.template
        return (template.valid is not None or template.cover is not None) and template.cached(pattern).is_glyph

    @cached_property
    def template_valid(self) -> Array:
        """255 where the template counts."""
        template = self.pair.template
        if template.valid is not None or template.cover is not None:
            valid = self.of_template(cv2.convertScaleAbs(template.cached(pattern).weight, alpha=255))
        elif self._leaves_out_padding and template.cached(content) is not None:
            counts, to_level = template.cached(reduced_mask, True, self._level(template, self.from_grid))
            valid = warped(counts, self.to_grid @ np.linalg.inv(to_level), self.size)
        else:
            return np.full(self.size[::-1], 255, np.uint8)
        return cv2.inRange(valid, 250, 255)

    @cached_property
    def valid(self) -> Array:
        """255 where both images count."""
        scene = self.pair.scene
        counts, from_scene = scene.cached(content) if self._leaves_out_padding else scene.valid, self._from_scene
        shown = covered(None, scene.shape, from_scene, self.size)
        if counts is not None:
            level = self._level(scene, self.fit.matrix @ self.from_grid)
            counts, to_level = scene.cached(reduced_mask, self._leaves_out_padding, level)
            shown[warped(counts, from_scene @ np.linalg.inv(to_level), self.size, self._anchor) < 250] = 0
        return self.template_valid & cv2.inRange(self._unbent(shown), 250, 255)

    def interior(self, margin: int) -> Array:
        """255 where a window reaching `margin` pixels each way is wholly valid."""
        return interior(self.valid, margin)

    def of_template(self, image: Array) -> Array:
        """An image of the template's size, on the grid."""
        return warped(image, self.to_grid, self.size)

    def of_scene(self, image: Array) -> Array:
        """An image of the scene's size, on the grid."""
        return self._unbent(warped(image, self._from_scene, self.size, self._anchor))

    def scene_viewer(self, tolerance: float = 0.0) -> Callable[[Array], Array]:
        """`scene` as a function of the matrix, for any within `tolerance` grid pixels of the fit's."""
        image, to_octave = self._octave(self.pair.scene, self.fit.matrix @ self.from_grid)
        start = to_octave @ self.fit.matrix @ self.from_grid
        sample = sampler(image, start, self.size, self._anchor, tolerance=tolerance)
        return lambda matrix: self._unbent(sample(to_octave @ matrix @ self.from_grid))

    def correspondences(self, points: Array, shifts: Array) -> tuple[Array, Array]:
        """Grid points and their shifts from `template` to `scene`, as points of the two images."""
        return project(self.from_grid, points), self.fit.forward(project(self.from_grid, points + shifts))

    def left_by(self, matrix: Array, on_grid: Shifts) -> Shifts:
        """Shifts measured on the grid, as those in the template's plane that `matrix` leaves unexplained."""
        source, image = self.correspondences(on_grid.points, on_grid.shifts)
        linear = self.to_grid[:2, :2]
        shifts = project(np.linalg.inv(matrix), image) - source
        return replace(on_grid, points=source, shifts=shifts, precisions=linear.T @ on_grid.precisions @ linear)

    @cached_property
    def pixel(self) -> float:
        """The side of a grid pixel in the scene."""
        return magnification(self.fit) / self.scale

    @property
    def scale(self) -> float:
        """From the template to the grid."""
        return float(np.linalg.det(self.to_grid)) ** 0.5

    @cached_property
    def mask(self) -> Array:
        """`valid` as 0 or 1."""
        return self.valid / np.float32(255)

    def smoothed(self, image: Array, blur: float) -> Array:
        """A Gaussian blur that reads only the valid pixels."""
        if blur not in self._normalisers:
            self._normalisers[blur] = 1 / (_blurred(self.mask, blur) + np.float32(1e-6))
        return _blurred(image * self.mask, blur) * self._normalisers[blur]

    def values(self, image: Array) -> Array:
        """The valid pixels, in one row."""
        return image.reshape(-1, *image.shape[2:]) if self._is_whole else image[self._is_valid]

    def image(self, values: Array) -> Array:
        """The inverse of `values`, with zeros where nothing is valid."""
        if self._is_whole:
            return values.astype(np.float32, copy=False).reshape(self.valid.shape)
        image = np.zeros(self.valid.shape, np.float32)
        image[self._is_valid] = values
        return image

    @cached_property
    def coordinates(self) -> Array:
        """(2, n) x and y of the valid pixels, from the grid's centre, in units of half its longer side."""
        rows, columns = np.nonzero(self.valid)
        centred = np.array([columns, rows]) - (np.array(self.size)[:, None] - 1) / 2
        return (2 * centred / max(self.size)).astype(np.float32)

    @property
    def _leaves_out_padding(self) -> bool:
        """Whether black or white borders are masked out.

        They are not for a small template, such as an icon or a part: its outline is evidence, and it may lie in a dark
        corner of the scene.
        """
        return not self.with_padding and min(self.pair.template.shape) >= 128

    @cached_property
    def from_grid(self) -> Array:
        return np.linalg.inv(self.to_grid)

    @cached_property
    def _from_scene(self) -> Array:
        return self.to_grid @ np.linalg.inv(self.fit.matrix)

    @cached_property
    def _anchor(self) -> Array:
        """A grid point that the fit is known to suit. Under a steep view the centre may lie beyond the horizon."""
        return project(self.to_grid, self.fit.template_points.mean(axis=0)[None])[0]

    @cached_property
    def _is_valid(self) -> Array:
        return self.valid > 0

    @cached_property
    def _is_whole(self) -> bool:
        return cv2.countNonZero(self.valid) == self.valid.size

    @cached_property
    def _normalisers(self) -> dict[float, Array]:
        return {}

    @cached_property
    def _bent_grid(self) -> Array:
        """(h, w, 2) where the bend takes each pixel. The grid of a bend is always upright."""
        assert self.fit.bend is not None
        steps, back = [np.arange(side) for side in self.size], self.from_grid
        shifts = self.fit.bend.on_grid(*(back[axis, axis] * at + back[axis, 2] for axis, at in enumerate(steps)))
        return (np.dstack(np.meshgrid(*steps)) + shifts * self.scale).astype(np.float32)

    def _unbent(self, image: Array) -> Array:
        return image if self.fit.bend is None else sampled(image, self._bent_grid)

    def _octave(self, picture: Picture, from_grid: Array) -> tuple[Array, Array]:
        """The pyramid level that `_level` chooses, and the matrix into it."""
        return reduced(picture, 2.0 ** -self._level(picture, from_grid))

    def _level(self, picture: Picture, from_grid: Array) -> int:
        """The coarsest level of the picture's pyramid that is still as fine as the grid."""
        least_step = np.linalg.svd(jacobians(from_grid, self._anchor[None])[0], compute_uv=False)[1]
        return int(math.log2(min(max(1.02 * least_step, 1), *picture.shape)))


def warped_pair(
    pair: Pair, fit: Fit, area: float, box: Array | None = None, with_padding: bool = False
) -> WarpedPair | None:
    """The overlap on a grid of at most `area` pixels. None if the two images barely overlap.

    Under a steep view the scene is the coarser image along one direction only, and the grid is squeezed to suit.
    `box` is the low and high corner of a part of the template, to which the grid is cut down.
    """
    outline = pair.overlap_outline(fit.matrix)
    outline = outline if box is None else outline.clip(*box)
    if len(outline) < 3 or not np.isfinite(local := local_map(fit)).all():
        return None
    _, steps, axes = np.linalg.svd(local)
    if steps[1] < 0.55 * min(steps[0], 1) and not pair.may_bend:
        linear = axes.T @ np.diag(steps.clip(max=1)) @ axes
    else:
        linear = np.eye(2) * (1 if steps.prod() > 0.8 else steps.prod() ** 0.5)
    linear *= min(1.0, (area / np.prod(np.ptp(outline @ linear.T, axis=0) + 1)) ** 0.5)
    low, high = (np.rint(extreme(outline @ linear.T, axis=0)) for extreme in (np.min, np.max))
    width, height = (high - low + 1).astype(int).tolist()
    if min(width, height) < LEAST_SIDE:
        return None
    result = WarpedPair(pair, fit, affine(linear, -low), (width, height), with_padding)
    return result if cv2.countNonZero(result.valid) >= LEAST_SIDE**2 else None


def _blurred(image: Array, blur: float) -> Array:
    side = 2 * int(2.5 * blur + 0.5) + 1
    return cv2.GaussianBlur(image, (side, side), blur, borderType=cv2.BORDER_CONSTANT)
