"""Whether a place has the template's colours."""

from dataclasses import replace
from enum import Enum, auto

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, median
from imreg.geometry.transforms import Fit
from imreg.images.colours import colours, is_neutral
from imreg.images.pair import Pair
from imreg.refine.warped import WarpedPair, warped_pair

AREA = 128**2  # pixels compared
BLUR = 3.5  # pixels; JPEG keeps colour at half the resolution, and screens fringe their text
# The allowed difference in hue is the sum of these fractions of the full range, the local saturation and the local ink.
ALLOWANCE = 0.035, 0.23, 0.15
GAINS = 0.65, 1.5  # the range of factors by which exposure and compression may change the saturation
# A copy with red and blue exchanged gets only this fraction of the allowance, since it may really be another colour.
SWAPPED = 0.4
# A grey template counts as a greyscale version of the place only if it differs from the place's luma by less than
# this fraction of the full range, on average.
GREYED = 0.015
MOST_TINT = 1.3  # the largest ratio between two channels that the light can give to white paper
# The fraction of the pixels that may differ: FRINGE for a graphic, whose surroundings bleed in at its edges, and HIDDEN
# for a photograph, which may be partly occluded.
FRINGE, HIDDEN = 0.01, 0.35
_HUE = np.array([[1, 0, -1], [-0.58, 1.16, -0.58]], np.float32)  # red against blue, green against both
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


class Colours(Enum):
    AGREE = auto()
    SWAPPED = auto()  # they agree if one image is RGB and the other BGR, as arrays may be
    DIFFER = auto()


def compare_colours(pair: Pair, fit: Fit, everywhere: bool) -> Colours:
    """Compare the aligned images' colours. A grey scene or a one-channel template agrees with any colour."""
    template, scene = pair.template.cached(colours), pair.scene.cached(colours)
    if template is None or scene is None or pair.scene.cached(is_neutral):
        return Colours.AGREE
    if (warped := warped_pair(pair, fit, AREA, with_padding=True)) is None:
        return Colours.DIFFER
    ours, theirs = warped.of_template(template) / np.float32(255), warped.of_scene(scene) / np.float32(255)
    if warped.is_glyph:
        ours = _on_ground(warped, ours, theirs)
    readings = theirs, theirs * _white_balance(warped, scene)
    if any(_difference(warped, ours, reading, everywhere) <= 1 for reading in readings):
        return Colours.AGREE
    if pair.template.cached(is_neutral):
        misses = (np.abs(theirs @ luma - ours[..., 1])[warped.valid > 0].mean() for luma in (_LUMA, _LUMA[::-1]))
        contrast = np.abs(ours[..., 1] - np.median(ours[..., 1]))[warped.valid > 0].mean()
        return Colours.AGREE if min(misses) < min(GREYED, 0.04 * contrast) else Colours.DIFFER
    may_be_swapped = pair.template.may_be_bgr or pair.scene.may_be_bgr
    if may_be_swapped and _difference(warped, ours, theirs[..., ::-1], everywhere) <= SWAPPED:
        return Colours.SWAPPED
    return Colours.DIFFER


def _difference(warped: WarpedPair, ours: Array, theirs: Array, everywhere: bool) -> float:
    """The difference in hue divided by the allowance, ignoring the worst `FRINGE` or `HIDDEN` of the pixels."""
    first, second = (
        np.array([warped.smoothed(image @ axis, BLUR)[warped.valid > 0] for axis in _HUE]) for image in (ours, theirs)
    )
    first *= np.clip((first * second).sum() / ((first * first).sum() + 1e-9), *GAINS)
    grey = ours.mean(axis=2)
    ink = warped.smoothed(np.abs(grey - median(grey[warped.valid > 0])), BLUR)[warped.valid > 0]
    saturation = np.maximum(np.hypot(*first), np.hypot(*second))
    allowed = ALLOWANCE[0] + ALLOWANCE[1] * saturation + ALLOWANCE[2] * ink
    return float(np.quantile(np.hypot(*(first - second)) / allowed, 1 - (FRINGE if everywhere else HIDDEN)))


def _white_balance(warped: WarpedPair, scene: Array) -> Array:
    """The gains that make the lightest colour around the place white, if the light can have tinted it that much."""
    wider = affine(0.5, corners_of(warped.valid.shape)[2] / 4) @ warped.to_grid
    around = replace(warped, to_grid=wider).of_scene(scene) / np.float32(255)
    lightness = around.min(axis=2)
    white = around[lightness >= np.quantile(lightness, 0.8)].mean(axis=0) + np.float32(1e-3)
    return white.max() / white if white.max() < MOST_TINT * white.min() else np.ones(3, np.float32)


def _on_ground(warped: WarpedPair, glyph: Array, place: Array) -> Array:
    """The glyph composited over the background that the scene has at this place."""
    cover = warped.layers[1][..., None]
    bare = (1 - cover) ** 4 * warped.mask[..., None]
    blur = min(warped.size) / 6
    ground = cv2.GaussianBlur(place * bare, (0, 0), blur) / (cv2.GaussianBlur(bare, (0, 0), blur)[..., None] + 1e-6)
    return cover * glyph + (1 - cover) * np.where(cover < 0.02, place, ground)
