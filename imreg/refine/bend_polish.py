"""Making a bend exact: by the gradients where the images are alike, and by optical flow where a part is unexplained."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from imreg.arrays import Array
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

THROUGHOUT = 0.93  # above this inlier ratio the whole overlap counts as aligned
MATCHED = 0.8  # the local correlation of fine detail that optical flow cannot bring about between different content
MATCHED_WINDOW = 15, 15
LEAST_MATCHED = 0.25  # the fraction of the overlap that must be so matched for the gradients to be of use

GRADIENT_CELLS = 1400  # cells whose Lucas-Kanade shifts are measured
LEAST_CELL = 8  # pixels along a side
GRADIENT_STIFFNESS = 0.03  # those shifts are exact, so the search for the stiffness starts low

FLOW_AREA = 200_000  # pixels
FLOW_CELLS = 56  # along a side of the bend that follows the flow
LEAST_FLOW_SIDE = 32  # pixels; a smaller grid does not hold the flow's patches
FLOW_ROUNDS = 3
FLOW_REDUCTION = 2.5  # between unlike images the flow sees this many times fewer pixels than the check of it
CORRELATION_GAIN = 0.02  # the rise that the flow must bring between unlike images
MATCHED_GAIN = 0.005  # the rise in the matched fraction that it must bring between alike ones


def polished_bend(pair: Pair, rough: Refined) -> Refined:
    """Refine a rough bend to subpixel accuracy. This is costly, so it is done only for a final answer."""
    polarity = polarity_of(pair, rough.fit)
    if not polarity:
        return rough
    overlap = _Overlap(pair, overlap_box(pair, rough.fit), polarity)
    is_whole = rough.inlier_ratio > THROUGHOUT
    best = overlap.by_gradients(rough.fit, is_whole)
    if best is None:
        return rough._replace(fit=overlap.by_flow_if_unlike(rough.fit))

    if best.fit.bend is None and (matrix := exact_matrix(pair, best.fit)) is not None:
        best = best._replace(fit=replace(best.fit, matrix=matrix))
    if is_whole:
        return best
    for _ in range(FLOW_ROUNDS):
        fit = overlap.by_flow_if_alike(best.fit)
        if fit is None:
            break
        best = Refined(fit, best.inlier_ratio, max(best.least_uncertainty, rough.least_uncertainty))
    return best


@dataclass(frozen=True)
class _Overlap:
    """The `box` of the template in which a bend is polished. Optical flow counts only if finer detail agrees better."""

    pair: Pair
    box: Array
    polarity: float

    def by_gradients(self, fit: Fit, is_whole: bool) -> Refined | None:
        """On a coarse grid and then on a fine one. None if the intensities are not alike."""
        coarse = self._warped(fit, LEVELS[-1].area)
        if not is_whole and _matched_fraction(coarse) <= LEAST_MATCHED:
            return None
        refined = _fitted_to_cells(coarse, self.polarity)
        return None if refined is None else _fitted_to_cells(self._warped(refined.fit), self.polarity)

    def by_flow_if_alike(self, fit: Fit) -> Fit | None:
        """The fit with the flow added, if more of the overlap then matches."""
        flowed = _with_flow(self._warped(fit, FLOW_AREA), self.polarity, is_alike=True)
        gain = _matched_fraction(self._warped(flowed)) - _matched_fraction(self._warped(fit))
        return flowed if gain >= MATCHED_GAIN else None

    def by_flow_if_unlike(self, fit: Fit) -> Fit:
        """The fit with the flow added to its bend, if it has one and the images then correlate better."""
        if fit.bend is None:
            return fit
        area = min(FLOW_AREA, np.prod(self.box[1] - self.box[0]) / FLOW_REDUCTION)
        flowed = _with_flow(self._warped(fit, area), self.polarity, is_alike=False)
        gain = self.polarity * (detail_correlation(self._warped(flowed)) - detail_correlation(self._warped(fit)))
        return flowed if gain > CORRELATION_GAIN else fit

    def _warped(self, fit: Fit, area: float = AREA) -> WarpedPair:
        warped = warped_pair(self.pair, fit, area, box=self.box)
        if warped is None:
            raise FloatingPointError("the overlap has vanished")
        return warped


def _fitted_to_cells(warped: WarpedPair, polarity: float) -> Refined | None:
    """Fit the bend to the Lucas-Kanade shifts of small cells. None if the intensities are not alike."""
    side = max(round((warped.valid.size / GRADIENT_CELLS) ** 0.5), LEAST_CELL)
    data = cell_shifts(warped, side, polarity)
    if data is None:
        return None
    cells = LEVELS[-1].cells
    if warped.fit.bend is not None:
        cells = max(cells, int(warped.fit.bend.cells.prod() ** 0.5))
    fit, miss, _ = fitted_to(warped, data, Level(AREA, 0, cells, GRADIENT_STIFFNESS))
    return Refined(fit, 1.0, bend_uncertainty(warped.pair, fit, miss))


def _with_flow(warped: WarpedPair, polarity: float, is_alike: bool) -> Fit:
    """The fit with the remaining optical flow added to its bend. Unlike images are contrast-normalised first."""
    fit = warped.fit
    if min(warped.size) < LEAST_FLOW_SIDE:
        return fit
    normalised = cv2.equalizeHist if is_alike else local_contrast
    scene = warped.scene if polarity > 0 else ~warped.scene
    optical = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    optical.setFinestScale(0)
    flow = optical.calc(normalised(warped.template), normalised(scene), None)

    step = max(round(warped.valid.size**0.5 / (2 * FLOW_CELLS)), 2)  # two samples along each side of a cell
    y, x = np.argwhere(warped.valid[::step, ::step]).T * step
    left = warped.left_by(fit.matrix, Shifts.plain(np.column_stack([x, y]), cv2.blur(flow, (step, step))[y, x]))
    bend = following_bend(Bend.over(overlap_box(warped.pair, fit), FLOW_CELLS), left)
    flowed = replace(fit, bend=bend or fit.bend)
    return replace(flowed, scene_points=flowed.forward(fit.template_points) - fit.residuals)


def _matched_fraction(warped: WarpedPair) -> float:
    """The fraction of the grid where the fine detail correlates above MATCHED."""
    ours = band_passed(warped.template, warped.valid)
    theirs = band_passed(warped.scene, warped.valid)
    shared = cv2.blur(ours * theirs, MATCHED_WINDOW)
    energies = cv2.blur(ours * ours, MATCHED_WINDOW) * cv2.blur(theirs * theirs, MATCHED_WINDOW)
    return float(np.mean(np.square(shared) > MATCHED**2 * energies + 1e-6))
