"""What a link leaves unexplained of its overlap.

The measure says that an overlap is real, which one part of it can bring about: a symbol that a drawing has twice, or
the frames of a list's rows. A drawing or a screen has no depth and seldom changes, so there every stroke must agree.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.geometry.transforms import Fit
from imreg.images.correlation import peaks
from imreg.images.graphic import is_graphic
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.refine.warped import warped_pair
from imreg.verify.explanation import explain
from imreg.verify.verdict import THRESHOLDS

CLEAN = 0.05  # the share of an overlap's detail that noise may leave unexplained
STRAY_INK = 0.002  # the share of a drawing's edges that may have no counterpart
INK = 80  # grey levels by which a pixel must differ from all that lies around it in the other image
TWIN, TWIN_DISTANCE = 0.98, 4  # the correlation of a part with its twin, and the least pixels between them
INK_AREA = 1_000_000  # pixels at which strokes are compared


class Rest(NamedTuple):
    """The `share` of the overlap's detail that is unexplained, which is 0 if that is only noise."""

    share: float
    is_drawing: bool


def rest_of(pair: Pair, fit: Fit) -> Rest:
    is_drawing = is_graphic(pair.template) and is_graphic(pair.scene)
    stray = _stray_ink(pair, fit) if is_drawing else 0.0
    has_stray_ink = stray > STRAY_INK
    share = stray if has_stray_ink else 0.0
    explanation = explain(pair, fit)
    if explanation is not None and explanation.unexplained_share > CLEAN:
        # A rest that is a real match by itself is due to noise, or to a little parallax; but other words are not.
        is_real = explanation.rest_significance >= THRESHOLDS.significance
        if has_stray_ink or not is_real:
            share = max(share, float(explanation.unexplained_share))
    return Rest(share, is_drawing)


def has_twin(picture: Picture, part: Picture) -> bool:
    """Whether the picture shows a part of itself again somewhere else, as it does each row of a list."""
    _, correlations = peaks(
        cv2.matchTemplate(picture.grey, part.grey, cv2.TM_CCOEFF_NORMED), TWIN, TWIN_DISTANCE, limit=2
    )
    return len(correlations) > 1


def _stray_ink(pair: Pair, fit: Fit) -> float:
    """The share of the edges' pixels that have no like within a pixel in the other image, as in another word."""
    warped = warped_pair(pair, fit, INK_AREA, with_padding=True)
    if warped is None:
        return 0.0
    inner = warped.interior(2) > 0
    counts = []
    for image, other in (warped.template, warped.scene), (warped.scene, warped.template):
        lowest, highest = cv2.erode(other, None), cv2.dilate(other, None)
        is_stray = np.maximum(cv2.subtract(image, highest), cv2.subtract(lowest, image)) > INK
        counts.append((np.count_nonzero(is_stray & inner), np.count_nonzero((highest - lowest > INK) & inner)))
    stray, edges = np.transpose(counts)
    return float(stray.min() / max(edges.min(), 1))  # what only one image shows, such as a pointer, is no look-alike
