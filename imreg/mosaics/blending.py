"""Hiding the step that the gains leave at a seam, as Poisson blending does.

Each image goes half way to meet its neighbour, and that offset is spread smoothly into it and fades out. Only the
pixels along the seam count, so whatever the seam has gone round leaves no ghost. The offset is spread by a convolution
pyramid, after Farbman, Fattal and Lischinski, which needs only the one image.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.mosaics.thumbnails import Overlap, Thumbnail

BAND = 5  # pixels across the strip along a seam in which the two images are compared
BLUR = 2.5  # pixels over which a step is measured
REACH = 0.45  # of a thumbnail's side; the offset has faded out at this distance from the seam
FALLOFF = 0.3  # the weight of each level of the pyramid against the next finer one
# These three are shares of an image's bright values.
UNSEEN = 0.003  # a smaller step does not show
UNLIKE = 0.06  # the deviation of the differences from which two images show different things
FLOOR = 0.2  # what black counts as, since images may differ in their black level too
# A seam has a step if this share of it is further from zero than so many standard errors.
STEPPED_SHARE, STANDARD_ERRORS = 0.1, 2.0


class Offsets(NamedTuple):
    """A value v is raised by `rates` (|v| + `floor`). So the step in a bright sky does not tint the rock below it."""

    rates: Array
    floor: float


def offsets_of(thumbnail: Thumbnail, seams: list[tuple[Overlap, Array]]) -> Offsets | None:
    """What to add to an image; None if it already agrees with its neighbours.

    Each seam is an overlap, and the mask of the pixels in its window that lie along the seam.
    """
    height, width, bands = thumbnail.values.shape
    halves = np.zeros((height, width, bands), np.float32)  # of the differences, weighted
    all_weights = np.zeros((height, width), np.float32)
    bright = float(np.quantile(np.abs(thumbnail.values[::4, ::4]), 0.9)) or 1.0
    unseen = UNSEEN * bright
    levels = np.abs(thumbnail.values) / np.float32(bright) + np.float32(FLOOR)
    has_step = False
    for overlap, is_near in seams:
        is_near = is_near & overlap.is_free
        if not is_near.any():
            continue
        differences = (overlap.seen(overlap.other.values) - thumbnail.values[overlap.window]) / np.float32(unseen)
        steps, variances = _smoothed(differences, levels[overlap.window], overlap.is_free)
        errors = np.sqrt(variances / (4 * np.pi * BLUR**2) + 0.25)
        is_stepped = np.abs(steps).max(axis=2) > STANDARD_ERRORS * errors
        # An edge that crosses the seam a little out of place differs greatly, and says nothing of the exposure.
        weights = is_near / (1 + variances / (4 * np.median(variances[is_near]) + 1))
        all_weights[overlap.window] += weights
        # Nor does a stretch where the two show different things, as under parallax. Its texture hides a step anyway.
        likeness = 1 / (1 + np.square(variances * (UNSEEN / UNLIKE) ** 2))
        if is_stepped[is_near].mean() > STEPPED_SHARE:
            halves[overlap.window] += differences * (UNSEEN / 2 * weights * likeness)[..., None]
            has_step = True
    if not has_step:
        return None
    levels *= all_weights[..., None]
    rates = np.dstack([_spread(halves[..., band]) / (_spread(levels[..., band]) + 1e-20) for band in range(bands)])
    distances = cv2.distanceTransform((all_weights == 0).view(np.uint8), cv2.DIST_L2, 5)
    fade = np.square(np.cos(np.pi / 2 * np.minimum(distances / (REACH * (height * width) ** 0.5), 1)))
    return Offsets(rates * fade[..., None], FLOOR * bright)


def _smoothed(differences: Array, levels: Array, counts: Array) -> tuple[Array, Array]:
    """Where pixels count: each band's local mean, and the variance that no local gain on the `levels` explains."""
    weights = counts.astype(np.float32)
    total = cv2.GaussianBlur(weights, (0, 0), BLUR) + np.float32(1e-6)

    def mean(layer: Array) -> Array:
        return cv2.GaussianBlur(layer * weights, (0, 0), BLUR) / total

    steps, usual = (np.dstack([mean(layer) for layer in np.moveaxis(bands, 2, 0)]) for bands in (differences, levels))
    return steps, mean(np.square(differences - steps * levels / (usual + np.float32(1e-6))).mean(axis=2))


def _spread(layer: Array) -> Array:
    """The sum of ever wider blurs with ever less weight, so that what lies nearest counts most."""
    levels = [cv2.GaussianBlur(np.ascontiguousarray(layer), (0, 0), BLUR / 2)]
    while max(levels[-1].shape) > 3:
        levels.append(cv2.pyrDown(levels[-1]))
    total = levels[-1]
    for level in reversed(levels[:-1]):
        total = level + FALLOFF * cv2.pyrUp(total, dstsize=level.shape[::-1])
    return total
