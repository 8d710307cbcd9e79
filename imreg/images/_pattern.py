"""What a template looks like as a whole, and sliding it over an image."""

from dataclasses import dataclass

import cv2
import numpy as np

from imreg._arrays import Array
from imreg.images._picture import Picture, opacity
from imreg.images._tone import luminance


@dataclass(frozen=True)
class Pattern:
    """What a template looks like.

    Attributes:
        layers: (h, w, k). A copy is some weighted sum of these, plus a constant. A glyph that is mostly outline has
            two, its colour and its coverage, because the ground shows through; other templates have one.
        weight: (h, w) from 0 to 1; where the layers count.
    """

    layers: Array
    weight: Array
    is_glyph: bool

    @property
    def looks(self) -> list[Array]:
        """(h, w) images, one of which any copy resembles: for a glyph, on a darker ground and on a lighter one."""
        if not self.is_glyph:
            return [self.layers[..., 0]]
        colour, cover = cv2.split(self.layers)
        return [colour + cover, colour - 2 * cover]


def pattern(picture: Picture) -> Pattern:
    grey = picture.grey.astype(np.float32) / 255
    if picture.cover is not None:
        weight = np.ones(picture.shape, np.float32) if picture.valid is None else picture.valid / np.float32(255)
        return Pattern(np.dstack([np.zeros_like(grey), picture.cover]), weight, True)
    if picture.valid is None:
        return Pattern(grey[..., None], np.ones(picture.shape, np.float32), False)
    alpha = opacity(picture.shown)
    opaque = picture.valid > 0 if alpha is None else (picture.valid > 0) & (alpha > 0.98)
    inner = cv2.erode(opaque.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
    if alpha is not None and alpha.min() < 0.5:
        tones = luminance(picture.shown)[inner]
        if inner.sum() < 0.5 * alpha.sum() or tones.std() <= 0.02 * np.abs(tones).max():
            return Pattern(np.dstack([alpha * grey, alpha]), ((picture.valid > 0) | (alpha < 0.5)).astype("f4"), True)
    return Pattern(grey[..., None], inner.astype(np.float32), False)


def correlate(image: Array, patch: Array, weight: Array) -> Array:
    """The normalised correlation of a weighted float patch at every place in a float image."""
    total = float(weight.sum()) + 1e-6
    centred = (patch - (patch * weight).sum() / total) * weight
    product = cv2.matchTemplate(image, centred, cv2.TM_CCORR)
    height, width = product.shape
    if weight.min() > 0.99:
        sums, squares = (
            cv2.boxFilter(layer, -1, weight.shape[::-1], anchor=(0, 0), normalize=False)[:height, :width]
            for layer in (image, image * image)
        )
    else:
        sums, squares = (cv2.matchTemplate(layer, weight, cv2.TM_CCORR) for layer in (image, image * image))
    # The floor on the variance, about one grey level squared, keeps rounding in flat areas from correlating.
    variance = np.maximum(squares - sums * sums / np.float32(total), np.float32(2e-5 * total))
    return product / np.sqrt(variance * np.float32((centred * patch).sum() + 1e-6))


def peaks(scores: Array, least: float, radius: int, limit: int) -> tuple[Array, Array]:
    """The sub-pixel (x, y) and the value of the `limit` highest local maxima above `least`."""
    highest = cv2.dilate(scores, np.ones((2 * radius + 1,) * 2, np.uint8))
    rows, columns = np.divmod(np.flatnonzero((scores >= highest) & (scores > least)), scores.shape[1])
    order = np.argsort(-scores[rows, columns], kind="stable")[:limit]
    rows, columns = rows[order], columns[order]
    values, points = scores[rows, columns], np.column_stack([columns, rows]).astype(float)
    for axis, (down, across) in enumerate(((0, 1), (1, 0))):
        before = scores[np.maximum(rows - down, 0), np.maximum(columns - across, 0)]
        after = scores[np.minimum(rows + down, len(scores) - 1), np.minimum(columns + across, scores.shape[1] - 1)]
        points[:, axis] += (before - after) / (2 * (before - 2 * values + after) - 1e-9)
    return points, values
