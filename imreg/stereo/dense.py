"""Every pixel's disparity in a rectified pair: OpenCV's semi-global matching, checked both ways and then filtered."""

import math

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.native.guided_median import MedianRule, guided_median

BLOCK = 5  # pixels
JUMPS = 12 * BLOCK**2, 64 * BLOCK**2  # the penalties P1 and P2
GRADIENT_CAP, LEAD = 63, 5  # the latter is the uniqueness ratio, in per cent
SPECKLE = 200, 1  # a patch of fewer pixels is dropped, if it stands off from its surroundings by more than this
BOTH_WAYS = 1.0  # pixels by which the left and the right image's disparities may differ
# The matcher takes four bytes for each pixel and disparity. More than so many go in bands, which overlap by some rows.
MOST_CELLS, OVERLAP = 80_000_000, 24
SLOPE_WINDOW, STEEPEST = 31, 0.7  # the side in pixels over which a slope is averaged; a steeper one is a depth edge
MEDIAN = MedianRule(spacing=3, likeness=20.0, tolerance=1.0, least_known=0.2)
BLANK_WINDOW, BLANK = 15, 0.1  # a window of this side shows nothing if its mean gradient is under so many grey levels


def dense_disparities(left: Array, right: Array, guide: Array, most: float) -> Array:
    """(h, w) float32, NaN where unknown, for two 8-bit images in which a partner lies up to `most` pixels to the left.

    The matcher's windows make near things too fat, and leave holes. The median, by the (h, w, bands) left image
    `guide`, moves each depth edge to that image's own, and closes small holes.
    """
    count = 16 * math.ceil(min(most, left.shape[1]) / 16)
    right = _exposed_like(right, left)
    ours = _matched(left, right, count)
    cv2.filterSpeckles(ours, -16, SPECKLE[0], 16 * SPECKLE[1])
    theirs = _matched(right[::-1, ::-1], left[::-1, ::-1], count)[::-1, ::-1]
    partners = np.arange(left.shape[1]) - (ours + 8) // 16
    returns = np.take_along_axis(theirs, partners.clip(0, left.shape[1] - 1), axis=1)
    holds = (ours >= 0) & (partners >= 0) & (returns >= 0) & (np.abs(returns - ours) <= 16 * BOTH_WAYS)
    checked = np.where(holds & ~_is_blank(left), ours / np.float32(16), np.nan)
    return guided_median(checked, guide, _slopes(checked), MEDIAN)


def _exposed_like(image: Array, other: Array) -> Array:
    (mean, deviation), (other_mean, other_deviation) = (np.ravel(cv2.meanStdDev(own)) for own in (image, other))
    gain = other_deviation / max(deviation, 1e-6)
    return cv2.addWeighted(image, gain, image, 0, other_mean - gain * mean)


def _matched(left: Array, right: Array, count: int) -> Array:
    """In sixteenths of a pixel, and negative where there is none."""
    # The matcher leaves out the columns in which not all disparities can be tried, so they are added.
    padded = [
        cv2.copyMakeBorder(np.ascontiguousarray(image), 0, 0, count, 0, cv2.BORDER_REPLICATE) for image in (left, right)
    ]
    matcher = cv2.StereoSGBM_create(0, count, BLOCK, *JUMPS, 1, GRADIENT_CAP, LEAD, mode=cv2.STEREO_SGBM_MODE_HH4)
    rows = max(MOST_CELLS // (left.shape[1] * count), 2 * OVERLAP)
    bands = []
    for top in range(0, len(left), rows):
        above = min(top, OVERLAP)
        band = matcher.compute(*(image[top - above : top + rows + OVERLAP] for image in padded))
        bands.append(band[above : above + rows, count:])
    return np.vstack(bands)


def _is_blank(grey: Array) -> Array:
    """Where there is nothing to match, as in a burnt-out sky. The matcher would only continue its neighbours."""
    gradient = np.abs(cv2.Sobel(grey, cv2.CV_32F, 1, 0, scale=1 / 8))
    return cv2.blur(gradient, (BLANK_WINDOW, BLANK_WINDOW)) < BLANK


def _slopes(disparities: Array) -> Array:
    """(2, h, w): how the surface around each pixel changes with x and with y."""
    window = SLOPE_WINDOW, SLOPE_WINDOW
    slopes = []
    for axis in 1, 0:
        own = (np.roll(disparities, -2, axis) - np.roll(disparities, 2, axis)) / 4
        is_smooth = np.abs(own) < STEEPEST
        # The small constant lets a slope fade where few pixels have one.
        slopes.append(
            cv2.blur(np.where(is_smooth, own, 0), window) / (cv2.blur(is_smooth.astype(np.float32), window) + 0.02)
        )
    return np.array(slopes)
