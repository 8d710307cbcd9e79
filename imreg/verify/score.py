"""The score: how alike two images are once aligned."""

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.geometry.transforms import Fit
from imreg.images.colours import colours, is_neutral
from imreg.images.fields import channels, edge_field, pearson
from imreg.images.pair import Pair
from imreg.refine.warped import WarpedPair, warped_pair

AREA = 400**2  # pixels compared
BLUR = 0.6  # pixels; hides how the copy was resampled


def score(pair: Pair, fit: Fit) -> float:
    """From 0 to 1: the correlation of the intensities or, where that is higher as between sensors, of the edges."""
    if (warped := warped_pair(pair, fit, AREA, with_padding=True)) is None:
        return 0.0
    if (in_colour := _colours(warped)) is None:
        plain = pearson(*(_centred(warped, image) for image in (warped.template, warped.scene)))
    else:
        ours, theirs = (_centred(warped, image) for image in in_colour)
        orders = (theirs, theirs[::-1]) if pair.template.may_be_bgr or pair.scene.may_be_bgr else (theirs,)
        plain = max(pearson(ours, order) for order in orders)
    if plain > 0.9 or warped.is_glyph:
        return float(np.clip(plain, 0, 1))
    fields = (channels(edge_field(image, cv2.erode(warped.valid, None))) for image in (warped.template, warped.scene))
    return float(np.clip(max(plain, pearson(*(_centred(warped, field) for field in fields))), 0, 1))


def change_of_shade(pair: Pair, fit: Fit) -> float:
    """From 0 to 1: the difference of the mean colours, which the score is blind to."""
    warped = warped_pair(pair, fit, 48**2, with_padding=True)
    if warped is None or (in_colour := _colours(warped)) is None:
        return 0.0
    ours, theirs = (warped.values(image).mean(axis=0) for image in in_colour)
    return float(np.abs(ours - theirs).mean()) / 255


def _colours(warped: WarpedPair) -> tuple[Array, Array] | None:
    pair = warped.pair
    template, scene = pair.template.cached(colours), pair.scene.cached(colours)
    if template is None or scene is None or warped.is_glyph or pair.scene.cached(is_neutral):
        return None
    return warped.of_template(template), warped.of_scene(scene)


def _centred(warped: WarpedPair, image: Array) -> Array:
    """The valid pixels as (channels, pixels), slightly blurred and with each channel's mean subtracted."""
    values = np.array(
        [warped.values(warped.smoothed(channel, BLUR)) for channel in cv2.split(image.astype(np.float32))]
    )
    return values - values.mean(axis=1, keepdims=True)
