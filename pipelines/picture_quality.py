"""How a stitched picture treats its inputs' tones. It needs only the pictures, so it judges any stitcher alike."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from imreg.images.resample import dense_map
from pipelines.data.scenes import Array

SIDE = 640  # pixels of an input's longer side, at which all is measured
CLIPPED, UNCLIPPED = 254, 250
BASELINE = 8  # pixels across which a step is measured
FLAT = 2.0  # of L*; where an input changes more across the baseline, a small misplacement would count as a step
LEAST_MATCHES = 12


class Quality(NamedTuple):
    """Each figure compares the picture with whichever input, of those that show the place, is most like it.

    Attributes:
        clipped: the percentage of pixels with a band that is clipped there and in no input.
        colour: the 95th percentile of the distance in CIE a* b*, after a blur.
        step: the 99.9th percentile of the change in L* across BASELINE that the input lacks, where that is flat.
    """

    clipped: float
    colour: float
    step: float


def quality_of(picture: Array, inputs: list[Array]) -> Quality | None:
    """All are 8-bit BGR, and the picture is black where it is empty. None if no input can be found in it."""
    scale = min(SIDE / max(inputs[0].shape), 1.0)
    picture, *inputs = (
        cv2.resize(one, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for one in (picture, *inputs)
    )
    ours = _lab(picture)
    brightest = np.zeros_like(picture)
    colour, step = np.full((2, *picture.shape[:2]), np.inf, np.float32)
    is_flat = np.zeros(picture.shape[:2], bool)
    for window, image, is_shown in _laid_over(picture, inputs):
        theirs = _lab(image)
        np.maximum(brightest[window], cv2.dilate(image, np.ones((7, 7))), out=brightest[window])
        shift = np.linalg.norm(cv2.GaussianBlur(ours[window] - theirs, (0, 0), 4)[..., 1:], axis=2)
        np.minimum(colour[window], shift, out=colour[window], where=is_shown)
        own, other = _changes(ours[window][..., 0]), _changes(theirs[..., 0])
        excess = np.linalg.norm(own - other, axis=2)
        is_best = is_shown & (excess < step[window])
        np.copyto(step[window], excess, where=is_best)
        np.copyto(is_flat[window], cv2.dilate(np.linalg.norm(other, axis=2), np.ones((5, 5))) < FLAT, where=is_best)
    counts = np.isfinite(colour) & (cv2.erode(picture.max(axis=2), np.ones((21, 21)), borderValue=0) > 0)
    if not counts.any():
        return None
    is_newly_clipped = ((picture >= CLIPPED) & (brightest < UNCLIPPED)).max(axis=2)
    steps = step[counts & is_flat]
    return Quality(
        100 * float(is_newly_clipped[counts].mean()),
        float(np.quantile(colour[counts], 0.95)),
        float(np.quantile(steps, 0.999)) if len(steps) > 1000 else np.nan,
    )


def _lab(image: Array) -> Array:
    return cv2.cvtColor(image / np.float32(255), cv2.COLOR_BGR2Lab)


def _changes(lightness: Array) -> Array:
    """(h, w, 2) across the baseline, along x and y."""
    smooth = cv2.GaussianBlur(lightness, (0, 0), 2)
    return np.dstack([np.roll(smooth, BASELINE // 2, axis) - np.roll(smooth, -BASELINE // 2, axis) for axis in (1, 0)])


def _laid_over(picture: Array, inputs: list[Array]) -> Iterator[tuple[tuple[slice, slice], Array, Array]]:
    """Each input that SIFT finds in the picture: a window there, the input warped into it, and where it lies."""
    sift = cv2.SIFT_create(contrastThreshold=0.01)
    points, descriptors = sift.detectAndCompute(picture, None)
    matcher = cv2.FlannBasedMatcher()
    matcher.add([descriptors])
    for image in inputs:
        own_points, own_descriptors = sift.detectAndCompute(image, None)
        matches = [a for a, b in matcher.knnMatch(own_descriptors, 2) if a.distance < 0.75 * b.distance]
        if len(matches) < LEAST_MATCHES:
            continue
        starts = np.array([points[match.trainIdx].pt for match in matches])
        ends = np.array([own_points[match.queryIdx].pt for match in matches])
        matrix, inliers = cv2.findHomography(starts, ends, cv2.USAC_MAGSAC, 8.0)
        if matrix is not None and inliers.sum() >= LEAST_MATCHES:
            yield _warped(image, picture.shape, matrix, starts[inliers.ravel() > 0], ends[inliers.ravel() > 0])


def _warped(
    image: Array, shape: tuple[int, ...], matrix: Array, starts: Array, ends: Array
) -> tuple[tuple[slice, slice], Array, Array]:
    """By the homography from the picture, and a cubic for what that leaves of a cylinder's or a lens's bend."""
    middle = starts.mean(axis=0)

    def terms(places: Array) -> Array:
        x, y = np.moveaxis((places - middle) / SIDE, -1, 0)
        return np.stack([x**a * y**b for a in range(4) for b in range(4 - a)], axis=-1)

    design, rest = terms(starts), ends - cv2.perspectiveTransform(starts[None], matrix)[0]
    bend = np.linalg.solve(design.T @ design + 0.01 * np.eye(design.shape[1]), design.T @ rest)

    def to_image(places: Array) -> Array:
        return cv2.perspectiveTransform(places, matrix) + terms(places) @ bend

    (left, top), (right, bottom) = ((middle + side * SIDE).clip(0, shape[1::-1]).astype(int) for side in (-1, 1))
    places = dense_map(to_image, left, top, right - left, bottom - top, 8)
    is_inside = cv2.inRange(places, (0, 0), (image.shape[1] - 1, len(image) - 1))
    is_shown = cv2.erode(is_inside, np.ones((21, 21))) > 0
    return np.s_[top:bottom, left:right], cv2.remap(image, places, None, cv2.INTER_LINEAR), is_shown
