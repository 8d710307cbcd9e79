"""The score: how alike two images are once aligned."""

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.geometry.transforms import Fit
from imreg.images.colours import colours, is_neutral
from imreg.images.fields import channels, pearson
from imreg.images.pair import Pair
from imreg.native.edge_field import edge_field
from imreg.native.smoothed_values import smoothed_values
from imreg.refine.warped import WarpedPair, warped_pair

AREA = 400**2  # pixels compared
SHADE_AREA = 48**2  # pixels, which are enough for a mean colour
BLUR = 0.6  # pixels; hides how the copy was resampled
SAME_SENSOR = 0.9  # if the intensities correlate above this, the edges are not compared


def score(pair: Pair, fit: Fit) -> float:
    """From 0 to 1: the correlation of the intensities or, where that is higher as between sensors, of the edges."""
    warped = warped_pair(pair, fit, AREA, with_padding=True)
    if warped is None:
        return 0.0
    correlation = _correlation_of_intensities(warped)
    if correlation <= SAME_SENSOR and not warped.is_glyph:
        correlation = max(correlation, _correlation_of_edges(warped))
    return min(max(correlation, 0.0), 1.0)


def change_of_shade(pair: Pair, fit: Fit) -> float:
    """From 0 to 1: the difference of the mean colours, which the score is blind to."""
    warped = warped_pair(pair, fit, SHADE_AREA, with_padding=True)
    in_colour = None if warped is None else _colours(warped)
    if warped is None or in_colour is None:
        return 0.0
    ours, theirs = (warped.values(image).mean(axis=0) for image in in_colour)
    return float(np.abs(ours - theirs).mean()) / 255


def _correlation_of_intensities(warped: WarpedPair) -> float:
    """In colour if both images have it, and then in whichever order of the channels is possible and suits better."""
    in_colour = _colours(warped)
    if in_colour is None:
        return pearson(_centred(warped, warped.template), _centred(warped, warped.scene))
    ours, theirs = (_centred(warped, image) for image in in_colour)
    correlation = pearson(ours, theirs)
    if warped.pair.template.may_be_bgr or warped.pair.scene.may_be_bgr:
        correlation = max(correlation, pearson(ours, theirs[::-1]))
    return correlation


def _correlation_of_edges(warped: WarpedPair) -> float:
    inner = cv2.erode(warped.valid, None)
    ours = channels(edge_field(warped.template, inner))
    theirs = channels(edge_field(warped.scene, inner))
    return pearson(_centred(warped, ours), _centred(warped, theirs))


def _colours(warped: WarpedPair) -> tuple[Array, Array] | None:
    """The template and the scene in colour, on the grid. None if they are to be compared in grey."""
    template = warped.pair.template.cached(colours)
    scene = warped.pair.scene.cached(colours)
    if template is None or scene is None or warped.is_glyph or warped.pair.scene.cached(is_neutral):
        return None
    return warped.of_template(template), warped.of_scene(scene)


def _centred(warped: WarpedPair, image: Array) -> Array:
    """The valid pixels as (channels, pixels), slightly blurred and with each channel's mean subtracted."""
    values = smoothed_values(image, warped.valid, BLUR)
    for channel in values:
        channel -= cv2.mean(channel)[0]
    return values
