"""Two images laid over each other in one frame, where their pixels can be compared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from imreg._arrays import Array, affine, determinants, jacobians, project
from imreg.images._fields import likeliest_repeats, local_contrast
from imreg.images._picture import Picture
from imreg.images._regions import content
from imreg.images._resample import covered, resized, visible_outline, warped

SQUEEZE = 0.55  # pixels of the finer image for one of the frame's, below which it would look smeared
WRONG_OFFSETS = 16, 28  # pixels; beyond the reach of any window, yet near enough to show the same kind of thing
LEAST_SIDE = 12  # pixels of overlap


@dataclass(frozen=True)
class Overlay:
    """The overlap of template and scene, in the frame of whichever shows it more coarsely.

    Attributes:
        fixed, moving: the coarser image, and the finer one warped onto it.
        valid: 255 where both have content.
        from_template, from_scene: matrices into this frame.
    """

    fixed: Array
    moving: Array
    valid: Array
    from_template: Array
    from_scene: Array
    template_is_fixed: bool

    @property
    def template_and_scene(self) -> tuple[Array, Array]:
        return (self.fixed, self.moving) if self.template_is_fixed else (self.moving, self.fixed)

    def correspondences(self, in_fixed: Array, in_moving: Array) -> tuple[Array, Array]:
        """Points of the two layers as points of the template and the scene."""
        ours, theirs = (in_fixed, in_moving) if self.template_is_fixed else (in_moving, in_fixed)
        return project(np.linalg.inv(self.from_template), ours), project(np.linalg.inv(self.from_scene), theirs)

    def interior(self, margin: int) -> Array:
        """255 where a window reaching `margin` pixels each way is wholly valid."""
        return cv2.erode(self.valid, np.ones((2 * margin + 1,) * 2, np.uint8), borderValue=0)

    def misaligned(self) -> Iterator["Overlay"]:
        """With the moving layer at the wrong offsets that suit the fixed one best, as along and across its text."""
        near, far = WRONG_OFFSETS[0] // 2, WRONG_OFFSETS[1] // 2
        detail = cv2.pyrDown((local_contrast(self.fixed) - np.float32(128)) * (self.valid > 0))
        for repeat in likeliest_repeats(detail, near, far):
            shift, size = affine(1.0, 2 * repeat)[:2], self.valid.shape[::-1]
            moving = cv2.warpAffine(self.moving, shift, size, borderMode=cv2.BORDER_REPLICATE)
            yield replace(self, moving=moving, valid=self.valid & cv2.warpAffine(self.valid, shift, size))


def overlay(template: Picture, scene: Picture, matrix: Array, anchor: Array, area: float) -> Overlay | None:
    """Lay the images over each other in at most `area` pixels; None if they barely overlap.

    `anchor` is a template point that the matrix is known to suit.
    """
    template_is_fixed = bool(determinants(jacobians(matrix, anchor[None]))[0] > 1)
    fixed, moving = (template, scene) if template_is_fixed else (scene, template)
    to_moving = matrix if template_is_fixed else np.linalg.inv(matrix)
    outline = visible_outline(moving.shape, to_moving, fixed.shape[::-1])
    if len(outline) < 3:
        return None
    at = anchor if template_is_fixed else project(matrix, anchor[None])[0]
    fixed_layer, from_fixed, is_crop = _frame(fixed.grey, outline, jacobians(to_moving, at[None])[0], area)
    size = fixed_layer.shape[1], fixed_layer.shape[0]
    if min(size) < LEAST_SIDE:
        return None
    from_moving = from_fixed @ np.linalg.inv(to_moving)
    from_template, from_scene = (from_fixed, from_moving) if template_is_fixed else (from_moving, from_fixed)
    moving_layer = warped(moving.grey, from_moving, size, project(from_template, anchor[None])[0])
    valid = covered(moving.cached(content), moving.shape, from_moving, size)
    if not is_crop or fixed.cached(content) is not None:
        valid &= covered(fixed.cached(content), fixed.shape, from_fixed, size)
    return Overlay(fixed_layer, moving_layer, valid, from_template, from_scene, template_is_fixed)


def _frame(grey: Array, outline: Array, to_moving: Array, area: float) -> tuple[Array, Array, bool]:
    """The part of the fixed image within `outline`, the matrix into it, and whether it is a plain crop.

    Under a steep view the finer image is still the coarser along one direction, and the frame is squeezed to suit.
    """
    _, (_, least_step), axes = np.linalg.svd(to_moving)
    is_crop = bool(least_step >= SQUEEZE)
    squeeze = np.eye(2) if is_crop else np.diag([np.linalg.det(axes), least_step]) @ axes
    (left, top), (right, bottom) = (extreme(outline @ squeeze.T, axis=0).astype(int) for extreme in (np.min, np.max))
    scale = min(1.0, (area / ((right + 1 - left) * (bottom + 1 - top))) ** 0.5)
    if is_crop:
        layer, to_layer = resized(grey[top : bottom + 1, left : right + 1], scale)
        return layer, to_layer @ affine(1.0, (-left, -top)), True
    matrix = affine(scale * squeeze, (-scale * left, -scale * top))
    return warped(grey, matrix, (int(scale * (right - left)) + 1, int(scale * (bottom - top)) + 1)), matrix, False
