"""The shading that all images share: vignetting, or a microscope's uneven light.

Where two images show one point, log I - log J = g_i - g_j + F(p) - F(q), with gains g and a polynomial F in the place
on the sensor. F's curvature shows in how that ratio varies within an overlap, whatever the gains. Its slope gives all
overlaps of one direction the same ratio. Each is fitted to some overlaps, and kept as far as the others confirm it.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.mosaics.layout import STAGES, Layout
from imreg.mosaics.overlap_cells import Ratios, confirmed_share, robust_weights

DEGREE, NODES = 5, 24  # the polynomial's degree, and the nodes per side of the grid on which it is evaluated
# Ridge weights for the radial terms and for the others, as fractions of the cells' total weight.
VIGNETTING_PRIOR, SHADING_PRIOR = 2e-5, 2e-3
NOISE = 0.03  # the noise of a cell's log ratio, which sets the relative weight of the shared gradients
STEEPEST = 0.15  # log intensity per node; a steeper gradient in all tiles is a burnt-in scale bar or a border
MOST_SHADING = np.log(3)
LEAST_SHADING = 0.01  # from the darkest place to the brightest; less does not show, and resampling can cause it
FOLDS = 6  # the overlaps are held out in so many groups
LEAST_EXPLAINED = 0.2  # of the variance within the held-out overlaps
CHANCE = 0.05  # that random gains pass for a slope
GENTLE = 0.2  # the greatest such slope, from the middle to a side
RADIAL = 2  # the number of radial terms, which come first
_POWERS = np.array([(x, y) for x in range(DEGREE + 1) for y in range(DEGREE + 1 - x) if x + y])
_TERMS = RADIAL + len(_POWERS)
_LINEAR = [RADIAL + _POWERS.tolist().index(powers) for powers in ([1, 0], [0, 1])]
_GRID = np.dstack(np.meshgrid(*[(2 * np.arange(NODES) + 1) / NODES - 1] * 2))


class NormalEquations(NamedTuple):
    matrix: Array
    vector: Array


_NO_PRIOR = NormalEquations(np.zeros((_TERMS, _TERMS)), np.zeros(_TERMS))


class Shading(NamedTuple):
    """F on a square grid over the frame, with a mean of zero; and the ratios that are left once it is removed."""

    logarithms: Array
    rest: Ratios


def shading_of(ratios: Ratios, layout: Layout, images: dict[int, Array], is_colour: bool) -> Shading:
    """For one component of the light. `images` are the (h, w, bands) thumbnails of the bands that make it.

    A camera that turns has vignetting only, since anything else would mimic its changes of exposure. For that reason
    one that moves may have only a gentle slope, and none in its colours.
    """
    shape = layout.shapes[next(iter(images))]
    terms = _terms(ratios.ours, shape) - _terms(ratios.theirs, shape)
    if layout.is_turning:
        terms[:, RADIAL:] = 0
    # A cast that all images share is likelier to be the subject's own colour.
    coefficients = _curvature(ratios, terms, _NO_PRIOR if is_colour else _shared_gradients(layout, images))
    if not layout.is_turning:
        slope, share = _slope(ratios, ratios.values - terms @ coefficients, len(images))
        is_gentle = not is_colour and np.abs(slope).max() < GENTLE
        if is_gentle and coefficients.any():  # a few overlaps cannot confirm a slope, but curved light mostly has one
            coefficients[_LINEAR] += slope
        elif is_gentle or layout.model in STAGES:
            coefficients[_LINEAR] += share * slope
    logarithms = _terms(_GRID, shape) @ coefficients
    if np.ptp(logarithms) < LEAST_SHADING:
        return Shading(np.zeros((NODES, NODES)), ratios)
    logarithms = (logarithms - logarithms.mean()).clip(-MOST_SHADING, MOST_SHADING)
    return Shading(logarithms, ratios._replace(values=ratios.values - terms @ coefficients))


def _curvature(ratios: Ratios, terms: Array, prior: NormalEquations) -> Array:
    """The coefficients, from the ratios' departures from their overlap's mean."""
    count = ratios.overlaps.max() + 1
    ridge = np.diag(np.repeat([VIGNETTING_PRIOR, SHADING_PRIOR], [RADIAL, len(_POWERS)])) * ratios.weights.sum()

    def fitted(design: Array, values: Array, weights: Array) -> Array:
        weighted = design.T * weights
        return np.linalg.solve(weighted @ design + ridge + prior.matrix, weighted @ values + prior.vector)

    robust = ratios
    for _ in range(3):
        centred = [column - robust.means(column, count)[ratios.overlaps] for column in (ratios.values, *terms.T)]
        values = centred[0]
        design = np.column_stack(centred[1:])
        coefficients = fitted(design, values, robust.weights)
        robust = ratios._replace(weights=robust_weights(ratios.weights, values - design @ coefficients))

    folds = np.unique(ratios.overlaps, return_inverse=True)[1] % FOLDS
    if not folds.any():  # of a lone overlap, each half is held out
        folds = ratios.halves
    predicted = np.zeros(len(values))
    for fold in np.unique(folds):
        is_held_out = folds == fold
        predicted[is_held_out] = design[is_held_out] @ fitted(design, values, robust.weights * ~is_held_out)
    return coefficients * confirmed_share(values, predicted, robust.weights, LEAST_EXPLAINED)


def _slope(ratios: Ratios, values: Array, images: int) -> tuple[Array, float]:
    """The coefficients of x and y, from the overlaps' mean ratios; and the share that overlaps left out confirm.

    A ramp in the gains would give the same ratios, but would take the far tiles away from their own exposure. Only
    images that lie half a side apart count, since a small step would need a steep slope.
    """
    count = ratios.overlaps.max() + 1
    steps = np.column_stack([ratios.means(axis, count) for axis in (ratios.ours - ratios.theirs).T])
    means = ratios.means(values, count)
    weights = np.bincount(ratios.overlaps, ratios.weights, count) * (np.abs(steps).max(axis=1) > 1)
    if not weights.any():
        return np.zeros(2), 0.0
    weights = np.minimum(weights / np.median(weights[weights > 0]), 1)
    inverse = np.linalg.inv(steps.T * weights @ steps + 0.05 * np.eye(2))
    slope = inverse @ (steps.T * weights @ means)

    freedom = min(images - 1, int(np.count_nonzero(weights))) - 2  # degrees, once the two slopes are fitted
    if freedom < 1:
        return slope, 0.0
    leverages = weights * np.vecdot(steps @ inverse, steps)
    predicted = means - (means - steps @ slope) / (1 - leverages)  # by the fit that leaves each overlap out
    return slope, confirmed_share(means, predicted, weights, 1 - CHANCE ** (2 / freedom))  # an F-test


def _shared_gradients(layout: Layout, images: dict[int, Array]) -> NormalEquations:
    """A prior that pulls F's gradient to the median one of these images, as far as they agree.

    Narrow overlaps hardly constrain the middle of the frame. The gradients are used only in a planar mosaic, and only
    along an axis on which the images are spread out: across a single strip the specimen may look alike in all of them.
    """
    numbers = list(images)
    if layout.is_turning or len(numbers) < 4 or np.ptp(layout.shapes[numbers], axis=0).any():
        return _NO_PRIOR
    small = [cv2.resize(image.mean(axis=2), (NODES, NODES), interpolation=cv2.INTER_AREA) for image in images.values()]
    logarithms = np.log(np.maximum(small, 1e-20))
    places = np.array([layout.to_mosaic(layout.centres[image], image) for image in numbers])
    terms = _terms(_GRID, layout.shapes[numbers[0]])
    matrix, vector = _NO_PRIOR
    for axis in np.flatnonzero(np.ptp(places, axis=0)[::-1] > layout.shapes[numbers[0]] / 2):
        steps = np.diff(logarithms, axis=1 + axis)
        design = np.diff(terms, axis=axis).reshape(-1, _TERMS)
        usual = np.median(steps, axis=0)
        variances = (1.85 * np.median(np.abs(steps - usual), axis=0)) ** 2 / len(steps) + 0.002**2  # of that median
        weights = ((np.abs(usual) < STEEPEST) * NOISE**2 / (variances + np.median(variances))).ravel() + 1e-12
        design -= np.average(design, axis=0, weights=weights)
        matrix = matrix + design.T * weights @ design
        vector = vector + design.T * weights @ usual.ravel()
    return NormalEquations(matrix, vector)


def _terms(places: Array, shape: tuple[int, ...] | Array) -> Array:
    """F's basis at (..., 2) places from -1 to 1: the radius to the powers 2 and 4, then every monomial."""
    squares = np.square(places * shape[::-1]).sum(axis=-1, keepdims=True) / np.square(shape).sum()
    powers = np.cumprod(np.stack([np.ones_like(places), *[places] * DEGREE], axis=-1), axis=-1)
    monomials = powers[..., 0, _POWERS[:, 0]] * powers[..., 1, _POWERS[:, 1]]
    return np.concatenate([squares, squares**2 / 2, monomials], axis=-1)
