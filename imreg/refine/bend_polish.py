"""Making a bend exact: by the gradients where the images are alike, and by optical flow where a part is unexplained."""

from dataclasses import replace

import cv2
import numpy as np

from imreg.arrays import project
from imreg.geometry.bend import Bend
from imreg.geometry.bend_fitting import Shifts, following_bend
from imreg.geometry.transforms import Fit
from imreg.images.fields import band_passed, local_contrast
from imreg.images.pair import Pair
from imreg.refine.bending import (
    LEVELS,
    Level,
    bend_uncertainty,
    detail_correlation,
    fitted_to,
    overlap_box,
    polarity_of,
)
from imreg.refine.cells import AREA, cell_shifts, exact_matrix
from imreg.refine.refined import Refined
from imreg.refine.warped import WarpedPair, warped_pair

GAIN = 0.02  # the rise in correlation that optical flow must bring
THROUGHOUT = 0.93  # above this inlier ratio the whole overlap counts as aligned
FLOW = Level(200_000, 0, 56)


def polished_bend(pair: Pair, rough: Refined) -> Refined:
    """Refine a rough bend to subpixel accuracy. This is costly, so it is done only for a final answer."""
    if not (polarity := polarity_of(pair, rough.fit)):
        return rough

    def laid(fit: Fit, area: float = AREA) -> WarpedPair:
        if (warped := warped_pair(pair, fit, area, box=overlap_box(pair, rough.fit))) is None:
            raise FloatingPointError("the overlap has vanished")
        return warped

    is_whole = rough.inlier_ratio > THROUGHOUT
    coarse = laid(rough.fit, LEVELS[-1].area)
    best = _by_gradients(coarse, polarity) if is_whole or _matched(coarse) > 0.25 else None
    best = best and _by_gradients(laid(best.fit), polarity)
    # The flow is computed at a coarse size, and is kept only if the finer detail then agrees better too.
    if best is None:
        area = min(FLOW.area, np.prod(np.ptp(overlap_box(pair, rough.fit), axis=0)) / 2.5)
        fit = _by_flow(laid(rough.fit, area), polarity, False) if rough.fit.bend else rough.fit
        gain = polarity * (detail_correlation(laid(fit)) - detail_correlation(laid(rough.fit)))
        return rough._replace(fit=fit) if gain > GAIN else rough
    if best.fit.bend is None and (matrix := exact_matrix(pair, best.fit)) is not None:
        best = best._replace(fit=replace(best.fit, matrix=matrix))
    for _ in range(0 if is_whole else 3):
        fit = _by_flow(laid(best.fit, FLOW.area), polarity, True)
        if _matched(laid(fit)) < _matched(laid(best.fit)) + GAIN / 4:
            break
        best = Refined(fit, best.inlier_ratio, max(best.least_uncertainty, rough.least_uncertainty))
    return best


def _by_gradients(warped: WarpedPair, polarity: float) -> Refined | None:
    """Fit the bend to the Lucas-Kanade shifts of about 1,400 cells. None if the intensities are not alike."""
    if (data := cell_shifts(warped, max(round((warped.valid.size / 1400) ** 0.5), 8), polarity)) is None:
        return None
    cells = max(LEVELS[-1].cells, 0 if warped.fit.bend is None else int(warped.fit.bend.cells.prod() ** 0.5))
    fit, miss, _ = fitted_to(warped, data, Level(AREA, 0, cells, stiffness=0.03))
    return Refined(fit, 1.0, bend_uncertainty(warped.pair, fit, miss))


def _by_flow(warped: WarpedPair, polarity: float, is_alike: bool) -> Fit:
    """The fit with the remaining optical flow added to its bend.

    Images that are not alike are contrast-normalised first.
    """
    fit, optical = warped.fit, cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    if min(warped.size) < 32:  # too small for its patches
        return fit
    optical.setFinestScale(0)
    images = warped.template, warped.scene if polarity > 0 else ~warped.scene
    flow = optical.calc(*map(cv2.equalizeHist if is_alike else local_contrast, images), None)
    step = max(round(warped.valid.size**0.5 / (2 * FLOW.cells)), 2)
    places = np.argwhere(warped.valid[::step, ::step]) * step
    source, image = warped.correspondences(places[:, ::-1], cv2.blur(flow, (step, step))[tuple(places.T)])
    shifts = Shifts.plain(source, project(np.linalg.inv(fit.matrix), image) - source)
    flowed = replace(fit, bend=following_bend(Bend.over(overlap_box(warped.pair, fit), FLOW.cells), shifts) or fit.bend)
    return replace(flowed, scene_points=flowed.forward(fit.template_points) - fit.residuals)


def _matched(warped: WarpedPair) -> float:
    """The fraction of the grid where the fine detail correlates above 0.8.

    Optical flow cannot make different content correlate that well.
    """
    ours, theirs = (band_passed(image, warped.valid) for image in (warped.template, warped.scene))
    both, own, other = (cv2.blur(a * b, (15, 15)) for a, b in ((ours, theirs), (ours, ours), (theirs, theirs)))
    return float(np.mean(np.square(both) > 0.8**2 * own * other + 1e-6))
