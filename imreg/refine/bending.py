"""Coarse-to-fine refinement by NCC search, of a plane or of a map that bends. It works across sensors.

At each level the scene is warped onto the template by the map so far, and each window measures the shift that is left.
A bend could be made to fit anything, so it is judged by how well each half of the windows predicts the other.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, corners_of, lengths, project, quantile
from imreg.geometry.bend import Bend
from imreg.geometry.bend_fitting import Fitted, Shifts, best_plane, fitted_bend
from imreg.geometry.limits import magnification
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.selection import fitted_plane
from imreg.geometry.transforms import SAMPLE_SIZES, Fit
from imreg.images.fields import band_passed, pearson
from imreg.images.pair import Pair
from imreg.images.regions import detail_box
from imreg.refine.refined import Refined
from imreg.refine.warped import WarpedPair, warped_pair
from imreg.refine.windows import Windows, correlated_windows


class Level(NamedTuple):
    """One level of the coarse-to-fine search.

    It compares `area` pixels, and a window may shift by `reach` pixels. The bend has `cells` cells along a side, and
    the search for its stiffness starts at `stiffness`.
    """

    area: float
    reach: int
    cells: int
    stiffness: float = 0.3


LEVELS = Level(14_000, 5, 7), Level(50_000, 4, 13), Level(170_000, 3, 20)
LEAST_AREA = 90**2  # pixels of overlap; less shows no bend
INLIER_RANK = 0.9  # a window is an inlier if its predicted shift correlates better than this fraction of the others
LEAST_Z_SCORE = 4.0  # by which the windows' mean rank must beat chance for a finer level to count
STRONG_ALONE = 0.7  # the inlier ratio from which windows need not be pooled with their neighbours
POOLED_INDEPENDENCE = 0.2  # the share of the pooled windows that is independent evidence
# Quantiles over the windows.
WEIGHT_CAP = 0.7  # no window weighs more in the plane beneath a bend, so that the plane suits the whole overlap
UNINFORMATIVE = 0.3  # windows with less information are not reported as correspondences

BOX_MARGIN = 0.05  # of the overlap's sides; a bend may bring that much more into view
POLARITY_AREA = 7000  # pixels of a thumbnail on which a rough transform is accurate enough
LEAST_POLARITY = 0.15  # the correlation from which the intensities go together
# A corner's uncertainty grows with its distance from the correspondences, in units of this fraction of the diagonal,
# up to MOST_GAP units.
GAP = 0.2
MOST_GAP = 1.5


def by_windows(pair: Pair, start: Fit) -> Refined | None:
    """Refine by NCC search of windows, with a bend if `pair.may_bend`."""
    if pair.overlap_area(start.matrix) * min(magnification(start), 1) ** 2 < LEAST_AREA:
        return None
    polarity = polarity_of(pair, start) if pair.may_bend else 0.0  # between sensors, edges alone place a plane better
    box = overlap_box(pair, start)
    best = None
    for level in LEVELS:
        warped = warped_pair(pair, start if best is None else best.fit, level.area, box=box)
        if warped is None or (windows := correlated_windows(warped, level.reach, polarity)) is None:
            break
        refined, ranks = _searched(warped, windows, level)
        if not is_plausible(refined.fit) or (best is not None and _are_chance(ranks)):
            break
        best = refined
    return best


def _are_chance(ranks: Array) -> bool:
    """Whether the ranks could be uniform from 0 to 1, with a mean of 1/2 and a variance of 1/12."""
    return (ranks.mean() - 0.5) * math.sqrt(12 * len(ranks)) < LEAST_Z_SCORE


def _searched(warped: WarpedPair, windows: Windows, level: Level) -> tuple[Refined, Array]:
    """Fit to each window's own shift or, if few of those agree, to shifts pooled over neighbouring windows.

    Also returns each window's `Windows.rank` under the fit.
    """

    def fitted(pooled: bool, independence: float) -> tuple[Refined, Array]:
        data = Shifts(windows.centres, *windows.shifts(pooled), windows.halves)
        fit, miss, held_out = fitted_to(warped, data, level, independence)
        ranks = windows.rank(held_out)
        return Refined(fit, float(np.mean(ranks > INLIER_RANK)), bend_uncertainty(warped.pair, fit, miss)), ranks

    alone, ranks = fitted(False, 1.0)
    if alone.inlier_ratio > STRONG_ALONE:
        return alone, ranks
    pooled, pooled_ranks = fitted(True, POOLED_INDEPENDENCE)
    if pooled_ranks.mean() > ranks.mean():
        return pooled, pooled_ranks
    return alone, ranks


def fitted_to(warped: WarpedPair, data: Shifts, level: Level, independence: float = 1.0) -> tuple[Fit, float, Array]:
    """Fit the next map to shifts that were measured on the grid.

    Returns the fit, its mean held-out residual in scene pixels, and each shift as the other half of the data predicts
    it.
    """
    pair = warped.pair
    start = warped.fit
    source, image = warped.correspondences(data.points, data.shifts)
    if pair.may_bend:
        box = overlap_box(pair, start)
        weights = data.information * data.weights(np.zeros_like(source))
        matrix = best_plane(box, start.matrix, source, image, np.minimum(weights, quantile(weights, WEIGHT_CAP)))
        left = warped.left_by(matrix, data)
        bent_so_far = project(np.linalg.inv(matrix), start.forward(source)) - source
        result = fitted_bend(Bend.over(box, level.cells), left, bent_so_far, level.stiffness)
    else:
        left = warped.left_by(start.matrix, data)
        matrix = fitted_plane(pair.model, start.matrix, left, warped.pixel, independence).matrix
        left = warped.left_by(matrix, data)
        result = Fitted(None, np.zeros_like(source), left.weights(np.zeros_like(source)))

    rows = _better_half(data, result.weights)
    fit = Fit(matrix, source[rows], image[rows], result.bend)
    misses = left.shifts - result.held_out
    miss = float(np.average(lengths(misses), weights=data.information * result.weights)) * magnification(fit)
    return fit, miss, data.shifts - misses @ warped.to_grid[:2, :2].T


def _better_half(data: Shifts, weights: Array) -> Array:
    """The rows of the informative shifts that have the highest robust weights."""
    is_informative = data.information >= quantile(data.information, UNINFORMATIVE)
    order = np.argsort(-np.where(is_informative, weights, 0), kind="stable")
    return np.sort(order[: max(len(order) // 2, SAMPLE_SIZES["homography"])])


def through_pairs(pair: Pair, fit: Fit, source: Array, image: Array) -> Fit:
    """The fit with a bend through the matcher's pairs, if two-fold cross-validation prefers that to no bend."""
    shifts = project(np.linalg.inv(fit.matrix), image) - source
    lattice = Bend.over(overlap_box(pair, fit), LEVELS[0].cells)
    return replace(fit, bend=fitted_bend(lattice, Shifts.plain(source, shifts), np.zeros_like(shifts)).bend)


def overlap_box(pair: Pair, fit: Fit) -> Array:
    """The low and high corner of what has detail in the template and lies in or near the scene."""
    detail = pair.template.cached(detail_box)
    outline = pair.overlap_outline(fit.matrix)
    if len(outline) < 3:
        return detail
    margin = BOX_MARGIN * np.ptp(outline, axis=0)
    return np.array([outline.min(axis=0) - margin, outline.max(axis=0) + margin]).clip(*detail)


def polarity_of(pair: Pair, fit: Fit) -> float:
    """1 if the intensities correlate, -1 if they are inverted, and 0 if neither."""
    warped = warped_pair(pair, fit, POLARITY_AREA)
    correlation = 0.0 if warped is None else detail_correlation(warped)
    return math.copysign(1.0, correlation) if abs(correlation) > LEAST_POLARITY else 0.0


def detail_correlation(warped: WarpedPair) -> float:
    return pearson(band_passed(warped.template, warped.valid), band_passed(warped.scene, warped.valid))


def bend_uncertainty(pair: Pair, fit: Fit, miss: float) -> float:
    """The corners' uncertainty, from the held-out residual `miss`.

    A plane averages over all windows, and is surer than one of them. A bend is less sure at a corner than amid its
    windows. A corner far from all of them is also uncertain by about as much as the map bends elsewhere.
    """
    if fit.bend is None:
        return miss / 2
    corners = corners_of(pair.template.shape)
    gaps = lengths(corners[:, None] - fit.template_points).min(axis=1) / (GAP * lengths(corners[2]))
    bending = math.sqrt(np.square(lengths(fit.bend.shifts(fit.template_points))).mean()) * magnification(fit)
    return 2 * (miss + bending * float(gaps.clip(max=MOST_GAP).mean()))
