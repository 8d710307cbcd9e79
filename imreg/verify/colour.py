"""Whether a place has the template's colours."""

from dataclasses import replace
from enum import Enum, auto

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, median, quantile
from imreg.geometry.transforms import Fit
from imreg.images.colours import colours, is_neutral
from imreg.images.pair import Pair
from imreg.native.smoothed_values import smoothed_values
from imreg.refine.warped import WarpedPair, warped_pair

AREA = 128**2  # pixels compared
BLUR = 3.5  # pixels; JPEG keeps colour at half the resolution, and screens fringe their text
# The allowed difference in hue is the sum of these fractions of the full range, the local saturation and the local ink.
BASE_ALLOWANCE = 0.035
SATURATION_ALLOWANCE = 0.23
INK_ALLOWANCE = 0.15
GAINS = 0.65, 1.5  # the range of factors by which exposure and compression may change the saturation
# A copy with red and blue exchanged gets only this fraction of the allowance, since it may really be another colour.
SWAPPED = 0.4
# A grey template counts as a greyscale version of the place only if it differs from the place's luma, on average, by
# less than these fractions of the full range and of its own contrast.
GREYED_OF_RANGE = 0.015
GREYED_OF_CONTRAST = 0.04
MOST_TINT = 1.3  # the largest ratio between two channels that the light can give to white paper
PAPER_QUANTILE = 0.8  # of the lightness around a place; the lighter pixels show the colour of the light
FRINGE = 0.01  # the fraction of a graphic's pixels that may differ, since its surroundings bleed in at its edges
MOST_INTRUDING = 0.15  # the fraction that may differ besides, where it is joined to the border
HIDDEN = 0.35  # the fraction that may differ in a photograph, which may be partly occluded
# A graphic is greyed out if its ink has less than this share of the template's, on a ground within this fraction of
# the full range of the template's. Toolkits draw a disabled label with a quarter to a half of its ink.
FAINT, SAME_GROUND = 0.55, 0.1
# A change of hue is shown to the user from this multiple of the allowance, or of this quantile of all pixels' changes.
SHOWN_EXCESS = 1.5
USUAL_FACTOR, USUAL_QUANTILE = 5.0, 0.8
BARE = 0.02  # where a glyph covers less of a pixel than this, the scene shows its ground
BARENESS_POWER = 4  # so that a pixel that the glyph partly covers says little about the ground
GROUND_BLUR = 1 / 6  # of the grid's shorter side; it carries the ground in beneath the glyph
_HUE = np.array([[1, 0, -1], [-0.58, 1.16, -0.58]], np.float32)  # red against blue, green against both
_MEAN = np.full((1, 3), 1 / 3, np.float32)
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


class Colours(Enum):
    AGREE = auto()
    SWAPPED = auto()  # they agree if one image is RGB and the other BGR, as arrays may be
    DIFFER = auto()


def compare_colours(pair: Pair, fit: Fit, everywhere: bool) -> Colours:
    """Compare the aligned images' colours. A grey scene or a one-channel template agrees with any hue."""
    template = pair.template.cached(colours)
    scene = pair.scene.cached(colours)
    if template is None or scene is None:
        return Colours.AGREE
    if pair.scene.cached(is_neutral) and not everywhere:
        return Colours.AGREE
    warped = warped_pair(pair, fit, AREA, with_padding=True)
    if warped is None:
        return Colours.AGREE if pair.scene.cached(is_neutral) else Colours.DIFFER
    ours, theirs = _on_grid(warped, template, scene)
    if everywhere and not warped.is_glyph and _is_greyed_out(warped, ours, theirs):
        return Colours.DIFFER
    if pair.scene.cached(is_neutral):
        return Colours.AGREE

    ignored = FRINGE if everywhere else HIDDEN
    if _difference(warped, ours, theirs, ignored) <= 1:
        return Colours.AGREE
    if _difference(warped, ours, theirs * _white_balance(warped, scene), ignored) <= 1:
        return Colours.AGREE
    if pair.template.cached(is_neutral):
        return Colours.AGREE if _is_greyscale_of(warped, ours[..., 1], theirs) else Colours.DIFFER
    may_be_swapped = pair.template.may_be_bgr or pair.scene.may_be_bgr
    if may_be_swapped and _difference(warped, ours, theirs[..., ::-1], ignored) <= SWAPPED:
        return Colours.SWAPPED
    return Colours.DIFFER


def changes_of_hue(warped: WarpedPair) -> Array | None:
    """Each pixel's difference in hue, divided by its allowance; None unless both images are in colour.

    Other light, another stain or another sensor changes the hue all over, and the allowance grows with that.
    """
    pair = warped.pair
    template = pair.template.cached(colours)
    scene = pair.scene.cached(colours)
    if template is None or scene is None or pair.template.cached(is_neutral) or pair.scene.cached(is_neutral):
        return None
    ours, theirs = _on_grid(warped, template, scene)
    excess = _excess(warped, ours, theirs)
    if pair.template.may_be_bgr != pair.scene.may_be_bgr:  # an array beside a file
        excess = min(excess, _excess(warped, ours, theirs[..., ::-1]), key=np.sum)
    usual = quantile(warped.values(excess), USUAL_QUANTILE)
    return excess / np.float32(max(SHOWN_EXCESS, USUAL_FACTOR * usual))


def _on_grid(warped: WarpedPair, template: Array, scene: Array) -> tuple[Array, Array]:
    """Both images' colours from 0 to 1. A glyph is shown on the scene's ground."""
    ours = warped.of_template(template) / np.float32(255)
    theirs = warped.of_scene(scene) / np.float32(255)
    if warped.is_glyph:
        ours = _on_ground(warped, ours, theirs)
    return ours, theirs


def _is_greyed_out(warped: WarpedPair, ours: Array, theirs: Array) -> bool:
    """Whether the place has the template's ground and far fainter ink, as a disabled button has.

    Other light would change the ground too. Blur lowers only the ink's peak, and a thinner pen only its amount.
    """
    our_grey, their_grey = (warped.values(cv2.transform(image, _MEAN)) for image in (ours, theirs))
    if abs(median(our_grey) - median(their_grey)) > SAME_GROUND:
        return False
    our_ink, their_ink = (np.abs(grey - median(grey)) for grey in (our_grey, their_grey))
    return bool(their_ink.mean() < FAINT * our_ink.mean() and their_ink.max() < FAINT * our_ink.max())


def _difference(warped: WarpedPair, ours: Array, theirs: Array, ignored: float) -> float:
    """The largest difference in hue, divided by its allowance, once the worst `ignored` of the pixels are left out."""
    excess = _excess(warped, ours, theirs)
    if (is_intruding := _intruding(excess > 1)).mean() < MOST_INTRUDING:
        excess[is_intruding] = 0
    return float(np.quantile(warped.values(excess), 1 - ignored))


def _excess(warped: WarpedPair, ours: Array, theirs: Array) -> Array:
    """Each pixel's difference in hue, divided by its allowance."""
    our_hue = smoothed_values(cv2.transform(ours, _HUE), warped.valid, BLUR)
    their_hue = smoothed_values(cv2.transform(theirs, _HUE), warped.valid, BLUR)
    gain = (our_hue * their_hue).sum() / ((our_hue * our_hue).sum() + 1e-9)
    our_hue *= np.clip(gain, *GAINS)
    saturation = np.maximum(np.hypot(*our_hue), np.hypot(*their_hue))

    grey = cv2.transform(ours, _MEAN)
    ground = median(warped.values(grey))
    (ink,) = smoothed_values(np.abs(grey - ground), warped.valid, BLUR)
    allowed = BASE_ALLOWANCE + SATURATION_ALLOWANCE * saturation + INK_ALLOWANCE * ink
    return warped.image(np.hypot(*(our_hue - their_hue)) / allowed)


def _intruding(differs: Array) -> Array:
    """The differences that reach in from the border, as a lead or a neighbour's lettering does."""
    _, parts = cv2.connectedComponents(differs.astype(np.uint8))
    at_border = np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]])
    return differs & np.isin(parts, at_border)


def _is_greyscale_of(warped: WarpedPair, grey: Array, place: Array) -> bool:
    """Whether `grey` is the luma of a place in colour, be that RGB or BGR."""
    error = min(warped.values(np.abs(place @ luma - grey)).mean() for luma in (_LUMA, _LUMA[::-1]))
    contrast = warped.values(np.abs(grey - np.median(grey))).mean()
    return bool(error < min(GREYED_OF_RANGE, GREYED_OF_CONTRAST * contrast))


def _white_balance(warped: WarpedPair, scene: Array) -> Array:
    """The gains that make the lightest colour around the place white, if the light can have tinted it that much."""
    centre = corners_of(warped.valid.shape)[2] / 2
    twice_as_wide = affine(0.5, centre / 2) @ warped.to_grid
    around = replace(warped, to_grid=twice_as_wide).of_scene(scene) / np.float32(255)
    lightness = np.minimum.reduce(cv2.split(around))
    white = around[lightness >= np.quantile(lightness, PAPER_QUANTILE)].mean(axis=0) + np.float32(1e-3)
    if white.max() >= MOST_TINT * white.min():
        return np.ones(3, np.float32)
    return white.max() / white


def _on_ground(warped: WarpedPair, glyph: Array, place: Array) -> Array:
    """The glyph composited over the background that the scene has at this place."""
    cover = warped.layers[1][..., None]
    bareness = (1 - cover) ** BARENESS_POWER * warped.mask[..., None]
    blur = GROUND_BLUR * min(warped.size)
    weight = cv2.GaussianBlur(bareness, (0, 0), blur)[..., None] + 1e-6
    ground = cv2.GaussianBlur(place * bareness, (0, 0), blur) / weight
    return cover * glyph + (1 - cover) * np.where(cover < BARE, place, ground)
