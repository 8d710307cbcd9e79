"""Coarse-to-fine refinement by NCC search, of a plane or of a map that bends. It works across sensors.

At each level the scene is warped onto the template by the map so far, and each window measures the shift that is left.
A bend could be made to fit anything, so it is judged by how well each half of the windows predicts the other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, corners_of, lengths, project
from imreg.geometry.bend import Bend
from imreg.geometry.bend_fitting import Fitted, Shifts, best_plane, fitted_bend
from imreg.geometry.limits import magnification
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.selection import fitted_plane
from imreg.geometry.transforms import Fit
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


def by_windows(pair: Pair, start: Fit) -> Refined | None:
    """Refine by NCC search of windows, with a bend if `pair.may_bend`.

    A window is an inlier if it correlates better at its predicted shift than at nine in ten of its other shifts.
    """
    if pair.overlap_area(start.matrix) * min(magnification(start), 1) ** 2 < LEAST_AREA:
        return None
    best, polarity = None, pair.may_bend and polarity_of(pair, start)  # between sensors, edges place a plane better
    for level in LEVELS:
        warped = warped_pair(pair, start if best is None else best.fit, level.area, box=overlap_box(pair, start))
        if warped is None or (windows := correlated_windows(warped, level.reach, polarity)) is None:
            break
        refined, ranks = _searched(warped, windows, level)
        is_chance = (ranks.mean() - 0.5) * (12 * len(ranks)) ** 0.5 < 4  # in standard errors of uniform ranks
        if not is_plausible(refined.fit) or (is_chance and best is not None):
            break
        best = refined
    return best


def _searched(warped: WarpedPair, windows: Windows, level: Level) -> tuple[Refined, Array]:
    """Fit to each window's own shift or, if few of those agree, to shifts pooled over neighbouring windows.

    Also returns each window's `Windows.rank` under the fit.
    """
    options = []
    for pooled in False, True:
        data = Shifts(windows.centres, *windows.shifts(pooled), windows.halves)
        fit, miss, held_out = fitted_to(warped, data, level, 0.2 if pooled else 1.0)
        ranks = windows.rank(held_out)
        options.append((Refined(fit, float(np.mean(ranks > 0.9)), bend_uncertainty(warped.pair, fit, miss)), ranks))
        if options[0][0].inlier_ratio > 0.7:
            break
    return max(options, key=lambda option: option[1].mean())


def fitted_to(warped: WarpedPair, data: Shifts, level: Level, independence: float = 1.0) -> tuple[Fit, float, Array]:
    """Fit the next map to shifts that were measured on the grid.

    Returns the fit, its mean held-out residual in scene pixels, and each shift as the other half of the data predicts
    it.
    """
    pair, start, linear = warped.pair, warped.fit, warped.to_grid[:2, :2]
    source, image = warped.correspondences(data.points, data.shifts)

    def left_by(matrix: Array) -> Shifts:
        shifts = project(np.linalg.inv(matrix), image) - source
        return replace(data, points=source, shifts=shifts, precisions=linear.T @ data.precisions @ linear)

    if pair.may_bend:
        box, weights = overlap_box(pair, start), data.information * data.weights(0 * data.shifts)
        matrix = best_plane(box, start.matrix, source, image, np.minimum(weights, np.quantile(weights, 0.7)))
        so_far = project(np.linalg.inv(matrix), start.forward(source)) - source
        result = fitted_bend(Bend.over(box, level.cells), left := left_by(matrix), so_far, level.stiffness)
    else:
        pixel = magnification(start) / warped.scale
        matrix = fitted_plane(pair.model, start.matrix, left_by(start.matrix), pixel, independence).matrix
        result = Fitted(None, 0 * source, (left := left_by(matrix)).weights(0 * source))
    is_informative = data.information >= np.quantile(data.information, 0.3)
    best = np.sort(np.argsort(-result.weights * is_informative, kind="stable")[: max(len(source) // 2, 4)])
    fit, misses = Fit(matrix, source[best], image[best], result.bend), left.shifts - result.held_out
    miss = float(np.average(lengths(misses), weights=data.information * result.weights)) * magnification(fit)
    return fit, miss, data.shifts - misses @ linear.T


def through_pairs(pair: Pair, fit: Fit, source: Array, image: Array) -> Fit:
    """The fit with a bend through the matcher's pairs, if two-fold cross-validation prefers that to no bend."""
    shifts = project(np.linalg.inv(fit.matrix), image) - source
    lattice = Bend.over(overlap_box(pair, fit), LEVELS[0].cells)
    return replace(fit, bend=fitted_bend(lattice, Shifts.plain(source, shifts), np.zeros_like(shifts)).bend)


def overlap_box(pair: Pair, fit: Fit) -> Array:
    """The low and high corner of what has detail in the template and lies in or near the scene."""
    detail, outline = pair.template.cached(detail_box), pair.overlap_outline(fit.matrix)
    if len(outline) < 3:
        return detail
    margin = 0.05 * np.ptp(outline, axis=0)
    return np.array([outline.min(axis=0) - margin, outline.max(axis=0) + margin]).clip(*detail)


def polarity_of(pair: Pair, fit: Fit) -> float:
    """1 if the intensities correlate, -1 if they are inverted, and 0 if neither.

    It is measured on a thumbnail, where a rough transform is accurate enough.
    """
    warped = warped_pair(pair, fit, LEVELS[0].area / 2)
    correlation = 0.0 if warped is None else detail_correlation(warped)
    return float(np.sign(correlation)) * (abs(correlation) > 0.15)


def detail_correlation(warped: WarpedPair) -> float:
    return pearson(*(band_passed(image, warped.valid) for image in (warped.template, warped.scene)))


def bend_uncertainty(pair: Pair, fit: Fit, miss: float) -> float:
    """The corners' uncertainty, from the held-out residual `miss`.

    A corner far from every correspondence is also uncertain by about as much as the map bends elsewhere.
    """
    if fit.bend is None:
        return miss / 2
    corners = corners_of(pair.template.shape)
    gaps = lengths(corners[:, None] - fit.template_points).min(axis=1) / (0.2 * lengths(corners[2]))
    bending = float(np.sqrt(np.square(fit.bend.shifts(fit.template_points)).sum(axis=1).mean())) * magnification(fit)
    return 2 * (miss + bending * float(gaps.clip(max=1.5).mean()))
