"""The template and its place in the scene, side by side in the template's frame."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from imreg._arrays import Array
from imreg.geometry._limits import magnification
from imreg.geometry._transforms import Fit
from imreg.images._pattern import pattern
from imreg.images._regions import content
from imreg.images._resample import covered, resized, sampled, sampler
from imreg.verdict._terms import Task


@dataclass(frozen=True)
class Frame:
    """The template, no finer than the scene shows it.

    Attributes:
        layers: the `Pattern`'s, each (h, w).
        counts: where they count.
        visible: where the scene shows them too.
        to_frame: the matrix from the template.
        bent: (h, w, 2) where a bend takes each pixel, if there is one.
    """

    layers: list[Array]
    counts: Array
    visible: Array
    to_frame: Array
    bent: Array | None = None

    @property
    def size(self) -> tuple[int, int]:
        return self.visible.shape[1], self.visible.shape[0]

    def seen(self, image: Array, matrix: Array) -> Array:
        """One of the scene's images in this frame, from 0 to 1, given the matrix from template to scene."""
        return self.viewer(image, matrix)(matrix)

    def viewer(self, image: Array, start: Array, play: float = 0.0) -> Callable[[Array], Array]:
        """`seen`, for any matrix within `play` of the frame's pixels from `start`."""
        back = np.linalg.inv(self.to_frame)
        sample = sampler(image, start @ back, self.size, play=play)

        def view(matrix: Array) -> Array:
            flat = sample(matrix @ back)
            return (flat if self.bent is None else sampled(flat, self.bent)).astype(np.float32) / 255

        return view

    def smoothed(self, image: Array, blur: float) -> Array:
        """A Gaussian blur that reads only the visible pixels."""
        if blur not in self._weights:
            self._weights[blur] = 1 / (_blurred(self.mask, blur) + np.float32(1e-6))
        return _blurred(image if self._is_whole else image * self.mask, blur) * self._weights[blur]

    def values(self, image: Array) -> Array:
        """The visible pixels, in one row."""
        return image.ravel() if self._is_whole else image[self.visible]

    def image(self, values: Array) -> Array:
        """The inverse of `values`, with zeros where nothing is visible."""
        if self._is_whole:
            return values.astype(np.float32, copy=False).reshape(self.visible.shape)
        image = np.zeros(self.visible.shape, np.float32)
        image[self.visible] = values
        return image

    @cached_property
    def mask(self) -> Array:
        return self.visible.astype(np.float32)

    @cached_property
    def places(self) -> Array:
        """(2, n) x and y of the visible pixels, from the centre, in units of half the longer side."""
        rows, columns = np.nonzero(self.visible)
        return ((np.array([columns, rows]) - self.centre[:, None]) / self.radius).astype(np.float32)

    @property
    def centre(self) -> Array:
        return (np.array(self.size) - 1) / 2

    @property
    def radius(self) -> float:
        return max(self.size) / 2

    @cached_property
    def _is_whole(self) -> bool:
        return bool(self.visible.all())

    @cached_property
    def _weights(self) -> dict[float, Array]:
        return {}


def frame_for(task: Task, fit: Fit, area: float, with_padding: bool = True) -> Frame:
    """A frame of at most `area` pixels. Padding is an object's outline, or a border that unrelated images share."""
    template, scene = task.template, task.scene
    shape, shrink = template.cached(pattern), min(magnification(fit), template.scale_for(area))
    layers, to_frame = resized(shape.layers, 1.0 if shrink > 0.95 else shrink)
    size = layers.shape[1], layers.shape[0]
    counts = cv2.resize(shape.weight, size, interpolation=cv2.INTER_AREA) > 0.99
    valid = scene.valid if with_padding else scene.cached(content)
    shown, bent = covered(valid, scene.shape, to_frame @ np.linalg.inv(fit.matrix), size), None
    if fit.bend is not None:
        xs, ys = (np.arange(side) for side in size)
        shifts = fit.bend.on_grid(
            *((at - to_frame[axis, 2]) / to_frame[axis, axis] for axis, at in enumerate((xs, ys)))
        )
        bent = np.dstack(np.meshgrid(xs, ys)) + shifts * to_frame.diagonal()[:2]
    visible = counts & (shown > 0 if bent is None else sampled(shown, bent) == 255)
    if not with_padding and (inside := template.cached(content)) is not None:
        visible &= cv2.resize(inside, size, interpolation=cv2.INTER_AREA) > 250
    return Frame(list(cv2.split(layers)), counts, visible, to_frame, bent)


def slopes(image: Array) -> tuple[Array, Array]:
    """The derivatives along x and y."""
    return cv2.Sobel(image, -1, 1, 0, ksize=1, scale=0.5), cv2.Sobel(image, -1, 0, 1, ksize=1, scale=0.5)


def regression(basis: Array, values: Array, weights: Array) -> Array:
    """The factors of the (k, n) `basis` that best explain (n,) values. Those that they leave open stay near zero."""
    weighted = basis * weights
    normal = np.vecdot(weighted[:, None], basis).astype(np.float64)
    normal += np.diag(1e-4 * np.diag(normal) + 1e-9)
    return np.linalg.solve(normal, np.vecdot(weighted, values)).astype(np.float32)


def _blurred(image: Array, blur: float) -> Array:
    side = 2 * int(2.5 * blur + 0.5) + 1
    return cv2.GaussianBlur(image, (side, side), blur, borderType=cv2.BORDER_CONSTANT)
