"""The three steps of KLT tracking: choose corners, follow them into another image, and fit a transform to the tracks.

Refinement, stabilisation, mosaics and two views all take these steps, each on images that it prepares in its own way.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from imreg.arrays import Array, quantile
from imreg.geometry.transforms import Fit, robust_fit
from imreg.images.fields import cell_maxima, corner_strength
from imreg.native.track_correlations import track_correlations

LEAST_CORRELATION = 0.6  # of the windows at the two ends of a track that is to be believed
FAINT = 0.01  # a corner this much weaker than the strong ones is flat ground, and tests nothing
STRONG = 0.9  # the quantile of the corners' strengths that stands for the strong ones
HALVED_AREA = 40_000  # pixels; corners only place the windows, so in a larger image half the resolution will do
ITERATIONS = 10  # of Lucas-Kanade at each level
SETTLED = 0.01  # pixels; a step this short ends the iterations


@dataclass(frozen=True)
class CornerTracks:
    """(n, 2) points of one image, their ends in another, and the (n,) correlation of the windows around the two."""

    starts: Array
    ends: Array
    correlations: Array

    def where(self, chosen: Array) -> "CornerTracks":
        return CornerTracks(self.starts[chosen], self.ends[chosen], self.correlations[chosen])

    def alike(self) -> "CornerTracks":
        """The tracks whose two ends look alike."""
        return self.where(self.correlations > LEAST_CORRELATION)

    @property
    def count(self) -> int:
        return len(self.starts)

    def fitted(
        self, model: str, tolerance: float, least_inliers: float, guess: Array | None = None, seed: int = 0
    ) -> Fit | None:
        """The transform that most tracks agree with to within `tolerance` pixels; None if too few do."""
        fit = robust_fit(model, self.starts, self.ends, tolerance, seed, guess)
        if fit is None or fit.count < least_inliers:
            return None
        return fit


def spread_corners(grey: Array, allowed: Array, count: int, least_cell: int, faint: float = FAINT) -> tuple[Array, int]:
    """About `count` corners, one to each cell of a grid over the allowed pixels; and the cells' side."""
    step = 2 if grey.size > HALVED_AREA else 1
    strength = corner_strength(cv2.pyrDown(grey) if step == 2 else grey)
    allowed = allowed[::step, ::step]
    strength[allowed == 0] = 0
    cell = max(round((np.count_nonzero(allowed) / count) ** 0.5), least_cell // step)
    points, values = cell_maxima(strength, cell)
    if not len(values):
        return np.empty((0, 2)), cell * step

    is_strong = values > faint * quantile(values, STRONG)
    is_mostly_flat = is_strong.mean() < 0.5
    if is_mostly_flat and cell * step > 1.5 * least_cell:  # smaller cells then give the count where the detail is
        floor = values[is_strong].min()
        cell = max(round(cell * is_strong.mean() ** 0.5), least_cell // step)
        points, values = cell_maxima(strength, cell)
        is_strong = values >= floor
    return points[is_strong] * float(step), cell * step


def follow(fixed: Array, moving: Array, points: Array, guesses: Array, radius: int, levels: int) -> CornerTracks:
    """The tracks of `lucas_kanade`. One that was lost has a correlation of zero."""
    ends, is_found = lucas_kanade(fixed, moving, points, guesses, radius, levels)
    values = track_correlations(fixed, moving, points, ends, radius)
    return CornerTracks(points, ends, np.where(is_found, values, 0))


def lucas_kanade(
    fixed: Array, moving: Array, points: Array, guesses: Array, radius: int, levels: int
) -> tuple[Array, Array]:
    """Track `points` from one image into another, starting at `guesses`. Returns the ends, and which were found."""
    if not len(points):
        return np.empty((0, 2)), np.empty(0, bool)
    ends, status, _ = cv2.calcOpticalFlowPyrLK(
        fixed,
        moving,
        points.astype(np.float32),
        guesses.astype(np.float32),
        winSize=(2 * radius, 2 * radius),  # an even side suits OpenCV's vector code
        maxLevel=levels,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, ITERATIONS, SETTLED),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return ends.reshape(-1, 2).astype(np.float64), status.ravel() > 0
