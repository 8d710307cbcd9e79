"""Whether a place has the template's colours."""

from dataclasses import replace
from enum import Enum, auto

import cv2
import numpy as np

from imreg._arrays import Array, affine, corners_of, median
from imreg.geometry._transforms import Fit
from imreg.images._colours import colours, is_neutral
from imreg.images._pair import Pair
from imreg.refine._warped import WarpedPair, warped_pair

AREA = 128**2  # pixels compared
BLUR = 3.5  # pixels; JPEG keeps colour at half the resolution, and screens fringe their text
ALLOWANCE = 0.035, 0.23, 0.15  # of a difference in hue: shares of the full range, the saturation and the ink there
GAINS = 0.65, 1.5  # of saturation, with exposure and compression
SWAPPED = 0.4  # of the allowance that a copy with red and blue exchanged gets, since it may be another colour
GREYED = 0.015  # of the full range; the mean difference from the place's luma in a template made grey from it
MOST_TINT = 1.3  # of white paper, one channel against another
FRINGE, HIDDEN = 0.01, 0.35  # the share that may differ: of a graphic, where its surroundings bleed in; of a photograph
_HUE = np.array([[1, 0, -1], [-0.58, 1.16, -0.58]], np.float32)  # red against blue, green against both
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


class Colours(Enum):
    AGREE = auto()
    SWAPPED = auto()  # they agree if one image is RGB and the other BGR, as arrays may be
    DIFFER = auto()


def compare_colours(pair: Pair, fit: Fit, everywhere: bool) -> Colours:
    """A grey scene and a template of one channel agree with any colour."""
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
    """The difference in hue over what is allowed, in all but a fringe or a part that may be hidden."""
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
    """A glyph's colours over the ground that shows through it at this place."""
    cover = warped.layers[1][..., None]
    bare = (1 - cover) ** 4 * warped.mask[..., None]
    blur = min(warped.size) / 6
    ground = cv2.GaussianBlur(place * bare, (0, 0), blur) / (cv2.GaussianBlur(bare, (0, 0), blur)[..., None] + 1e-6)
    return cover * glyph + (1 - cover) * np.where(cover < 0.02, place, ground)
