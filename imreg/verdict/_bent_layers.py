"""The scene laid over a box of the template, through a map that may bend."""

from typing import NamedTuple

import cv2
import numpy as np

from imreg._arrays import Array, affine, project
from imreg.geometry._limits import magnification
from imreg.geometry._transforms import Fit
from imreg.images._picture import Picture
from imreg.images._pyramid import reduced
from imreg.images._regions import content, detail_box
from imreg.images._resample import remapped, visible_outline
from imreg.verdict._matches import detail
from imreg.verdict._terms import Task

MATCHED = 0.8  # correlation


class Layers(NamedTuple):
    """The template, the scene, 255 where both have content, and the matrix into them."""

    fixed: Array
    moving: Array
    valid: Array
    from_template: Array

    def ends(self, fit: Fit, points: Array, shifts: Array) -> tuple[Array, Array]:
        """Shifts between the layers that `fit` made, as points of the template and of the scene."""
        back = np.linalg.inv(self.from_template)
        return project(back, points), fit.forward(project(back, points + shifts))

    @property
    def agreement(self) -> float:
        """The correlation of the tones' detail."""
        ours, theirs = (detail(layer, self.valid) for layer in (self.fixed, self.moving))
        return float((ours * theirs).sum() / np.sqrt((ours**2).sum() * (theirs**2).sum() + 1e-12))

    @property
    def matched(self) -> float:
        """The share of the layers in which that is high, up or down. A flow through other content never gets so far."""
        ours, theirs = (detail(layer, self.valid) for layer in (self.fixed, self.moving))
        both, own, other = (cv2.blur(a * b, (15, 15)) for a, b in ((ours, theirs), (ours, ours), (theirs, theirs)))
        return float(np.mean(np.square(both) > MATCHED**2 * own * other + 1e-6))


def layers_of(task: Task, box: Array, fit: Fit, area: float) -> Layers:
    """A box of the template in at most `area` pixels and no finer than the scene, and the scene laid over it."""
    template, scene, zoom = task.template, task.scene, magnification(fit)
    scale = min(1.0, (area / np.prod(box[1] - box[0])) ** 0.5, 1.2 * zoom)
    small, to_small = reduced(template, scale)
    (left, top), (right, bottom) = np.rint(project(to_small, box)).astype(int).clip(0)
    fixed, to_layer = small[top : bottom + 1, left : right + 1], affine(1.0, (-left, -top)) @ to_small
    size, back = (fixed.shape[1], len(fixed)), np.linalg.inv(to_layer)
    xs, ys = (back[axis, axis] * np.arange(side) + back[axis, 2] for axis, side in enumerate(size))
    places = np.dstack(np.meshgrid(xs, ys)) + (0 if fit.bend is None else fit.bend.on_grid(xs, ys))
    seen, to_seen = reduced(scene, min(1.0, 1.15 * scale / zoom))
    places = cv2.perspectiveTransform(places.astype(np.float32), to_seen @ fit.matrix)
    shown = scene.cached(_shown, seen.shape)
    valid = cv2.compare(remapped(shown, places[..., 0], places[..., 1], cv2.BORDER_CONSTANT), 250, cv2.CMP_GT)
    valid &= template.cached(_shown, small.shape)[top : bottom + 1, left : right + 1]
    return Layers(fixed, remapped(seen, places[..., 0], places[..., 1]), valid, to_layer)


def _shown(picture: Picture, shape: tuple[int, int]) -> Array:
    valid = picture.cached(content)
    if valid is None:
        return np.full(shape, 255, np.uint8)
    return cv2.compare(cv2.resize(valid, shape[::-1], interpolation=cv2.INTER_AREA), 250, cv2.CMP_GT)


def overlap_box(task: Task, fit: Fit) -> Array | None:
    """The low and high corner of what has detail in the template and lies in or near the scene."""
    outline = visible_outline(task.scene.shape, fit.matrix, task.template.shape[::-1])
    if len(outline) < 3:
        return None
    detail, margin = task.template.cached(detail_box), 0.05 * np.ptp(outline, axis=0)
    box = np.array(
        [np.maximum(outline.min(axis=0) - margin, detail[0]), np.minimum(outline.max(axis=0) + margin, detail[1])]
    )
    return box if (box[1] > box[0] + 8).all() else None
