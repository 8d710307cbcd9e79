"""The other periods of a repeating pattern, which no shortlist can hold all of.

Every shift by one period, and every turn that the pattern's symmetry allows, fits nearly everywhere. The likeliest are
those with the smallest worst local difference, since only the true alignment matches up the pattern's irregularities.
"""

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_linear, corners_of, determinants, jacobians, project
from imreg.deadline import checkpoint
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.transforms import Fit
from imreg.images.correlation import correlate, peaks
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import covered, warped

TEMPLATE_AREA = 110**2  # pixels of the template in the NCC search
MAX_TRAVEL = 6  # how far that search reaches each way, in template sizes
TURNS = np.radians([0, 180, 90, 270, 60, 120, 240, 300])  # the symmetries that a lattice can have
CLOSE = 0.8  # a peak is a rival if it reaches this fraction of the highest unrotated peak
MAX_PEAKS = 400  # for each turn
BLUR = 1.0  # pixels


@unless_degenerate
def other_periods(pair: Pair, fit: Fit) -> list[Array]:
    """The likeliest few alignments that differ from `fit` by a symmetry; none if the pattern does not repeat."""
    template, scene, anchor = pair.template, pair.scene, fit.template_points.mean(axis=0)
    magnification = float(determinants(jacobians(fit.matrix, anchor[None]))[0]) ** 0.5
    scale = min(template.scale_for(TEMPLATE_AREA), magnification)
    extent = corners_of(template.shape)[2] * scale
    image, visible, to_view = _frontal_view(scene, affine(scale) @ np.linalg.inv(fit.matrix), extent, anchor * scale)
    home = project(to_view @ fit.matrix, corners_of(template.shape)).min(axis=0)
    rivals, least, (small, to_small) = [], 0.5, reduced(template, min(2 * scale, 1.0))
    for turn in TURNS[:1] if pair.model == "translation" else TURNS:
        checkpoint()
        linear = as_linear(scale * np.exp(1j * turn))
        outline = corners_of(template.shape) @ linear.T
        size = tuple(np.ptp(outline, axis=0).astype(int).tolist())
        if not (8 <= size[0] <= image.shape[1] and 8 <= size[1] <= image.shape[0]):
            continue
        to_patch = affine(linear, -outline.min(axis=0))
        patch = _prepared(warped(small, to_patch @ np.linalg.inv(to_small), (size[0], size[1])))
        weight = covered(template.valid, template.shape, to_patch, (size[0], size[1])).astype(np.float32) / 255
        weight = cv2.erode(weight, np.ones((3, 3), np.uint8), borderValue=0)
        points, values = peaks(correlate(image, patch, weight), least, 2, MAX_PEAKS)
        if not turn and len(values):
            least = CLOSE * float(values[0])
            points = points[values > least]
            steps = np.abs(points - home) / extent
            if np.count_nonzero((steps < 0.7).all(axis=1)) < 2:
                return []
        for point in points:
            centre = tuple(point + (np.array(size) - 1) / 2)
            shown = weight * cv2.getRectSubPix(visible, size, centre)
            if shown.sum() > 0.6 * weight.sum():
                flaw = _worst_spot(patch, cv2.getRectSubPix(image, size, centre), shown)
                flaw += 1 - shown.sum() / weight.sum()  # an irregularity could hide out of view
                rivals.append((flaw, np.linalg.inv(to_view) @ affine(1.0, point) @ to_patch))
    return [matrix for _, matrix in sorted(rivals, key=lambda rival: rival[0])[:6]]


def is_repetitive(picture: Picture, least: float) -> bool:
    """Whether the picture resembles itself at some shift, with a correlation above `least`."""
    small = _prepared(reduced(picture, picture.scale_for(TEMPLATE_AREA))[0])
    detail, (down, across) = small - cv2.blur(small, (15, 15)), np.array(small.shape) // 4
    middle = detail[down : len(detail) - down, across : detail.shape[1] - across]
    return len(peaks(cv2.matchTemplate(detail, middle, cv2.TM_CCOEFF_NORMED), least, 2, 2)[1]) > 1


def _frontal_view(scene: Picture, matrix: Array, extent: Array, anchor: Array) -> tuple[Array, Array, Array]:
    """The scene as the template's camera would see it, where the pattern's periods are plain shifts."""
    corners = corners_of(scene.shape)
    low, high = -MAX_TRAVEL * extent, (MAX_TRAVEL + 1) * extent
    if (corners @ matrix[2, :2] + matrix[2, 2] > 0).all():
        seen = project(matrix, corners)
        low, high = np.maximum(low, seen.min(axis=0) - extent / 3), np.minimum(high, seen.max(axis=0) + extent / 3)
    to_view = affine(1.0, -low) @ matrix
    width, height = np.maximum(high - low, 1).astype(int).tolist()
    visible = covered(scene.valid, scene.shape, to_view, (width, height))
    step = np.linalg.svd(jacobians(np.linalg.inv(to_view), (anchor - low)[None])[0], compute_uv=False)[1]
    small, to_small = reduced(scene, 2.0 ** -int(np.log2(np.clip(step / 2, 1, min(scene.shape)))))
    view = warped(small, to_view @ np.linalg.inv(to_small), (width, height), anchor - low)
    view[visible == 0] = cv2.mean(view, visible)[0]
    return _prepared(view), cv2.erode(visible, np.ones((5, 5), np.uint8)).astype(np.float32) / 255, to_view


def _prepared(grey: Array) -> Array:
    return cv2.GaussianBlur(grey.astype(np.float32) / 255 - 0.5, (0, 0), BLUR)


def _worst_spot(first: Array, second: Array, weight: Array) -> float:
    mask = (weight > 0.9).astype(np.uint8)
    standard = []
    for layer in first, second:
        mean, deviation = cv2.meanStdDev(layer, mask=mask)
        standard.append((layer - np.float32(mean.item())) / np.float32(deviation.item() + 1e-6))
    difference = (standard[0] - standard[1]) * mask
    difference -= cv2.blur(difference, (41, 41))  # uneven lighting is no flaw
    return float(cv2.blur(difference * difference * mask, (7, 7)).max()) ** 0.5
