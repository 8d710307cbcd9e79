"""The warped pair: the template and the scene resampled onto one grid, where their pixels can be compared."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, determinants, jacobians, project
from imreg.caching import cached_property
from imreg.geometry.bend_fitting import Shifts
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import Fit
from imreg.images.fields import regression
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.picture import Picture
from imreg.images.pyramid import octave
from imreg.images.regions import content, reduced_mask
from imreg.images.resample import VALID, Point, filled, interior, sampled, sampler, spacing_of, visible_outline

LEAST_SIDE = 5  # pixels of a grid
LEAST_PADDED = 128  # pixels on the shorter side of a template whose black or white borders are taken for padding
SAME_SIZE = 0.8  # from this ratio of areas on the grid keeps the template's pixels, which then need no resampling
STEEP = 0.55  # a view that squeezes one direction by more than this gets a squeezed grid
LEVEL_SLACK = 1.02  # an octave that is this much too coarse still serves
BLUR_REACH = 2.5  # in sigmas
ORIGIN = 0.0, 0.0  # serves as the anchor of an affine map, which is the same everywhere


class _Grid(NamedTuple):
    """All that the template's side of a warped pair depends on, in a form that can be a key."""

    from_grid: tuple[float, ...]
    size: tuple[int, int]
    leaves_out_padding: bool


@dataclass(frozen=True, eq=False)
class WarpedPair:
    """Both images on one grid, which is the template's, shrunk until it is no finer than either image.

    Attributes:
        to_grid: the matrix from the template.
        size: the grid's width and height.
        anchor: a grid point that the fit is known to suit. Under a steep view the centre may lie beyond the horizon.
        with_padding: whether black or white borders count. By default they do not, since the borders of
            unrelated images line up.
    """

    pair: Pair
    fit: Fit
    to_grid: Array
    size: tuple[int, int]
    anchor: Point
    with_padding: bool = False

    @cached_property
    def scene(self) -> Array:
        """8-bit grey."""
        return self.scene_viewer()(self.fit.matrix)

    @cached_property
    def template(self) -> Array:
        """8-bit grey, and not to be changed. A glyph is shown on the ground that the scene has here."""
        if not self.is_glyph:
            return self._from_template(_grey_on_grid)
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
        return self._from_template(_valid_on_grid)

    @cached_property
    def valid(self) -> Array:
        """255 where both images count."""
        scene = self.pair.scene
        shown = filled(visible_outline(scene.shape, self._to_scene, self.size), self.size)
        has_mask = (scene.cached(content) if self._leaves_out_padding else scene.valid) is not None
        if has_mask:
            counts = scene.cached(reduced_mask, self._leaves_out_padding, _level(scene, self._to_scene, self.anchor))
            shown &= cv2.inRange(_resampled(*counts, self._to_scene, self.size, self.anchor), VALID, 255)
        if self.fit.bend is not None:
            shown = cv2.inRange(self._unbent(shown), VALID, 255)
        return self.template_valid & shown

    def interior(self, margin: int) -> Array:
        """255 where a window reaching `margin` pixels each way is wholly valid."""
        return interior(self.valid, margin)

    def of_template(self, image: Array) -> Array:
        """An image of the template's size, on the grid."""
        return sampler(image, self.from_grid, self.size)(self.from_grid)

    def of_scene(self, image: Array) -> Array:
        """An image of the scene's size, on the grid."""
        return self._unbent(sampler(image, self._to_scene, self.size, self.anchor)(self._to_scene))

    def scene_viewer(self, tolerance: float = 0.0) -> Callable[[Array], Array]:
        """`scene` as a function of the matrix, for any within `tolerance` grid pixels of the fit's."""
        scene = self.pair.scene
        image, to_octave = scene.cached(octave, _level(scene, self._to_scene, self.anchor))
        start = to_octave @ self._to_scene
        sample = sampler(image, start, self.size, self.anchor, tolerance=tolerance, may_blur=True)
        return lambda matrix: self._unbent(sample(to_octave @ matrix @ self.from_grid))

    def correspondences(self, points: Array, shifts: Array) -> tuple[Array, Array]:
        """Grid points and their shifts from `template` to `scene`, as points of the two images."""
        return project(self.from_grid, points), self.fit.forward(project(self.from_grid, points + shifts))

    def left_by(self, matrix: Array, on_grid: Shifts) -> Shifts:
        """Shifts measured on the grid, as those in the template's plane that `matrix` leaves unexplained."""
        source, image = self.correspondences(on_grid.points, on_grid.shifts)
        linear = self.to_grid[:2, :2]
        shifts = project(np.linalg.inv(matrix), image) - source
        congruence = (linear[:, None, :, None] * linear[:, None]).reshape(4, 4)  # takes each P to linear.T @ P @ linear
        precisions = (on_grid.precisions.reshape(-1, 4) @ congruence).reshape(-1, 2, 2)
        return Shifts(source, shifts, precisions, on_grid.halves)

    @cached_property
    def pixel(self) -> float:
        """The side of a grid pixel in the scene."""
        return magnification(self.fit) / self.scale

    @cached_property
    def from_grid(self) -> Array:
        return np.linalg.inv(self.to_grid)

    @property
    def scale(self) -> float:
        """From the template to the grid."""
        return float(determinants(self.to_grid)) ** 0.5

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
        return not self.with_padding and min(self.pair.template.shape) >= LEAST_PADDED

    def _from_template(self, derive: Callable[[Picture, _Grid], Array]) -> Array:
        """A template that is sought in a scene keeps the result, since its copies that are in view share one grid."""
        template = self.pair.template
        grid = _Grid(tuple(self.from_grid.ravel().tolist()), self.size, self._leaves_out_padding)
        return template.cached(derive, grid) if self.pair.has_room else derive(template, grid)

    @cached_property
    def _to_scene(self) -> Array:
        return self.fit.matrix @ self.from_grid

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
        xs, ys = map(np.arange, self.size)
        back = self.from_grid
        shifts = self.fit.bend.on_grid(back[0, 0] * xs + back[0, 2], back[1, 1] * ys + back[1, 2])
        return (np.dstack(np.meshgrid(xs, ys)) + shifts * self.scale).astype(np.float32)

    def _unbent(self, image: Array) -> Array:
        return image if self.fit.bend is None else sampled(image, self._bent_grid)


def _grey_on_grid(template: Picture, grid: _Grid) -> Array:
    from_grid = np.reshape(grid.from_grid, (3, 3))
    return _resampled(*template.cached(octave, _level(template, from_grid, ORIGIN)), from_grid, grid.size, ORIGIN)


def _valid_on_grid(template: Picture, grid: _Grid) -> Array:
    from_grid = np.reshape(grid.from_grid, (3, 3))
    if template.valid is not None or template.cover is not None:
        weight = cv2.convertScaleAbs(template.cached(pattern).weight, alpha=255)
        valid = sampler(weight, from_grid, grid.size)(from_grid)
    elif grid.leaves_out_padding and template.cached(content) is not None:
        counts = template.cached(reduced_mask, True, _level(template, from_grid, ORIGIN))
        valid = _resampled(*counts, from_grid, grid.size, ORIGIN)
    else:
        return np.full(grid.size[::-1], 255, np.uint8)
    return cv2.inRange(valid, VALID, 255)


def _resampled(level: Array, to_level: Array, from_grid: Array, size: tuple[int, int], anchor: Point) -> Array:
    """A level of a picture's pyramid, on a grid. `from_grid` leads into the picture."""
    inverse = to_level @ from_grid
    return sampler(level, inverse, size, anchor, may_blur=True)(inverse)


def _level(picture: Picture, from_grid: Array, anchor: Point) -> int:
    """The coarsest level of the picture's pyramid that is still as fine as the grid."""
    spacing = LEVEL_SLACK * spacing_of(from_grid, anchor).narrowest
    return int(math.log2(min(max(spacing, 1), *picture.shape)))


def warped_pair(
    pair: Pair, fit: Fit, area: float, box: Array | None = None, with_padding: bool = False
) -> WarpedPair | None:
    """The overlap on a grid of at most `area` pixels. None if the two images barely overlap.

    Under a steep view the scene is the coarser image along one direction only, and the grid is squeezed to suit.
    `box` is the low and high corner of a part of the template, to which the grid is cut down.
    """
    outline = pair.overlap_outline(fit.matrix)
    if box is not None:
        outline = outline.clip(*box)
    if len(outline) < 3:
        return None
    centre = fit.template_points.mean(axis=0)
    local = jacobians(fit.matrix, centre[None])[0]
    if not np.isfinite(local).all():
        return None
    linear = _grid_shape(local, may_squeeze=not pair.may_bend)
    xs, ys = (linear @ outline.T).tolist()
    shrink = min(1.0, math.sqrt(area / ((max(xs) - min(xs) + 1) * (max(ys) - min(ys) + 1))))
    left, right, top, bottom = (round(shrink * extreme) for extreme in (min(xs), max(xs), min(ys), max(ys)))
    size = right - left + 1, bottom - top + 1
    if min(size) < LEAST_SIDE:
        return None
    to_grid = affine(shrink * linear, (-left, -top))
    x, y = (to_grid[:2, :2] @ centre).tolist()
    result = WarpedPair(pair, fit, to_grid, size, (x - left, y - top), with_padding)
    return result if cv2.countNonZero(result.valid) >= LEAST_SIDE**2 else None


def _grid_shape(local: Array, may_squeeze: bool) -> Array:
    """The (2, 2) map from the template to a grid that is no finer than either image, given the one to the scene."""
    widest, narrowest, _, _ = spacing_of(affine(local), ORIGIN)
    if may_squeeze and narrowest < STEEP * min(widest, 1):
        _, scales, axes = np.linalg.svd(local)
        return axes.T @ np.diag(scales.clip(max=1)) @ axes
    area = widest * narrowest
    return np.eye(2) * (1 if area > SAME_SIZE else math.sqrt(area))


def _blurred(image: Array, blur: float) -> Array:
    side = 2 * int(BLUR_REACH * blur + 0.5) + 1
    return cv2.GaussianBlur(image, (side, side), blur, borderType=cv2.BORDER_CONSTANT)
