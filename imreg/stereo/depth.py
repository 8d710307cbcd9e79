"""The depth of every pixel of a rig's left image. Sparse matches set the range, and test the calibration."""

from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, quantile
from imreg.geometry.pose import Correspondences
from imreg.images.picture import Picture
from imreg.images.resample import remapped
from imreg.matchers.registry import resolve
from imreg.stereo.dense import dense_disparities
from imreg.stereo.disparity import Rectifier
from imreg.stereo.rig_geometry import Rectification, Rig, pixel_map
from imreg.stereo.rig_views import HOPELESS, LEAST_PROBES, NOT_ON_LINES, blank_reason, surveyed

NEAREST = 0.998  # the quantile of the matches' disparities that stands for the nearest thing
HEADROOM = 1.25, 8  # the range is that times the first, plus so many pixels
LEAST_DISPARITY = 0.25  # pixels; a point with less may be infinitely far
SMOOTH = 0.02  # depths are interpolated only where that changes them by less than this fraction
ALONG_BASELINE = 0.985  # the cosine of 10 degrees; a fisheye sees there too, but nothing there has parallax
CHUNK = 200_000  # points that are worked on at once, which bounds the memory


class DepthMap(NamedTuple):
    """`points` are (h, w, 3) float32: what each pixel of the left image as given sees, in that camera's coordinates.

    They are NaN where they are unknown; with a `reason`, all are.
    """

    points: Array
    reason: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def depths(self) -> Array:
        return self.points[..., 2]


def depth_map(left: Picture, right: Picture, rig: Rig) -> DepthMap:
    unknown = np.broadcast_to(np.float32(np.nan), (*left.shape, 3))
    if blank := blank_reason(left, right):
        return DepthMap(unknown, blank)
    rectifier = Rectifier(rig, left.shape)
    survey = surveyed(left, right, rectifier, resolve("topology"))
    disparities = _disparities_of(survey.matches, survey.free, rectifier)
    if survey.fault in HOPELESS or len(disparities) < LEAST_PROBES:
        return DepthMap(unknown, survey.fault or NOT_ON_LINES)

    turns = survey.pair.turns
    ours, theirs, guide = (
        np.ascontiguousarray(np.rot90(image, turns))
        for image in (*survey.pair.greys, rectifier.rectified(as_rgb(left), 0))
    )
    most = HEADROOM[0] * quantile(disparities, NEAREST) + HEADROOM[1]
    dense = np.rot90(dense_disparities(ours, theirs, guide, most), -turns)
    rectification = rectifier.rectification
    shown = rectifier.shown(left, 0), rectifier.shown(right, 1)
    points = _as_given(_inverse_depths(dense, rectification.rectified, *shown), rectification, left.shape)
    if left.valid is not None:
        points[left.valid == 0] = np.nan
    if np.isnan(points[..., 2]).all():
        return DepthMap(unknown, survey.fault or NOT_ON_LINES)
    return DepthMap(points, warnings=(survey.fault,) if survey.fault else ())


def as_rgb(picture: Picture) -> Array:
    """(h, w, 3) 8-bit RGB. What is stored otherwise is shown in grey."""
    samples = picture.shown.samples
    if samples.dtype == np.uint8 and picture.shown.colour == "rgb":
        return np.ascontiguousarray(samples[..., :3])
    is_grey = samples.dtype == np.uint8 and samples.ndim == 2
    return cv2.cvtColor(samples if is_grey else picture.grey, cv2.COLOR_GRAY2RGB)


def _disparities_of(matches: Correspondences | None, free: Correspondences, rectifier: Rectifier) -> Array:
    """In rectified pixels: those of the graph matcher's pairs, and of the corners that were found along their lines."""
    rectification = rectifier.rectification
    pairs = Correspondences(rectification.to_rectified(free.first, 0), rectification.to_rectified(free.second, 1))
    pairs = pairs if matches is None else pairs + matches
    disparities = (pairs.second - pairs.first) @ rectification.rectified.axis[:2]
    return disparities[disparities > 0]


def _inverse_depths(disparities: Array, rig: Rig, shown: Array, right_shown: Array) -> Array:
    """For each pixel of a rectified rig's left image; NaN unless both images show it."""
    result = np.full(disparities.shape, np.nan, np.float32)
    usable = np.argwhere((disparities > LEAST_DISPARITY) & (shown > 0))
    for start in range(0, len(usable), CHUNK):
        rows, columns = usable[start : start + CHUNK].T
        points = np.column_stack([columns, rows]).astype(float)
        partners = points + disparities[rows, columns, None] * rig.axis[:2]
        x, y = np.rint(partners).astype(int).T
        is_shown = np.pad(right_shown, 1)[(y + 1).clip(0, len(shown) + 1), (x + 1).clip(0, shown.shape[1] + 1)] > 0
        values = rig.inverse_depths(Correspondences(points, partners))[0]
        result[rows, columns] = np.where(is_shown & (values > 0), values, np.nan)
    return result


def _as_given(inverse_depths: Array, rectification: Rectification, shape: tuple[int, int]) -> Array:
    """The (h, w, 3) points that the left image as given sees. A wide lens's points behind the camera are left out."""
    across, down = pixel_map(partial(_measurable, rectification), shape)
    values = _resampled(inverse_depths, across, down).ravel()
    points = np.full((values.size, 3), np.nan, np.float32)
    known = np.flatnonzero(np.isfinite(values))
    for start in range(0, len(known), CHUNK):
        rows = known[start : start + CHUNK]
        rays = rectification.rectified.rays(np.column_stack([across.flat[rows], down.flat[rows]]), 0)
        found = np.einsum("na,ab->nb", rays, rectification.turns[0]) / values[rows, None]
        points[rows] = np.where(found[:, 2:] > 0, found, np.nan)
    return points.reshape(*shape, 3)


def _measurable(rectification: Rectification, points: Array) -> Array:
    """The given left image's pixels in the rectified one; NaN if they look backwards or along the baseline."""
    rays = rectification.given.rays(points, 0) @ rectification.turns[0].T
    along = np.abs(rays @ rectification.rectified.axis) / np.linalg.norm(rays, axis=1)
    is_measurable = (rays[:, 2] > 0) & (along < ALONG_BASELINE)
    return rectification.rectified.pixels(np.where(is_measurable[:, None], rays, np.nan), 0)


def _resampled(values: Array, across: Array, down: Array) -> Array:
    """Interpolated on a surface, and the nearest value at a depth edge, so that no point floats between two things."""
    rimmed = np.pad(values, 1, constant_values=np.nan)
    rows = np.rint(down + 1).clip(0, rimmed.shape[0] - 1).astype(np.int32)
    columns = np.rint(across + 1).clip(0, rimmed.shape[1] - 1).astype(np.int32)
    nearest = rimmed[rows, columns]
    smooth = remapped(values, across, down)
    return np.where(np.abs(smooth - nearest) < SMOOTH * nearest, smooth, nearest)
