"""Where two aligned images differ.

Real copies differ in stroke weight, focus and a pixel of misalignment, all along their edges. A defect or a look-alike
differs in one place by far more than elsewhere. So the allowance is measured on the pair, and each place is held to it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, median, project, quantile
from imreg.geometry.transforms import Fit
from imreg.images.fields import regression, slopes
from imreg.images.graphic import stroke_width
from imreg.images.pair import Pair
from imreg.images.resample import covered
from imreg.native.smoothed_values import smoothed_values
from imreg.refine.warped import WarpedPair, warped_pair
from imreg.verify.colour import changes_of_hue

VERDICT_AREA = 500**2  # pixels compared for the verdict
SHOWN_AREA = 1500**2  # and for the differences that the user is shown
# Larger images are compared in full, tile by tile, if they are within this many pixels of a shift by whole pixels, and
# this share of them is the same.
PIXEL_ON_PIXEL, MOSTLY_SAME = 0.5, 0.6
TILE, TILE_OVERLAP = 1500, 4  # pixels
BLUR = 0.6  # pixels; hides how the copy was resampled
MATCHING_BLURS = 0.9, 1.3, 1.9, 2.7, 4.0  # pixels; they are tried in turn on the sharper image
BETTER = 0.98  # the next is taken if it leaves at most this share of the misfit
FILLING_BLUR = 1.0  # pixels; it spreads the valid pixels a little way over the others
BLEED = 1.2  # how far the surroundings bleed into a place, in units of its blur

# The allowed difference, as a fraction of the contrast, grows with the root of the median residual at the edges.
LEAST_ALLOWANCE = 0.06
ALLOWANCE_GAIN = 1.2
MOST_ALLOWANCE = 0.3
EDGE = 0.3  # the fraction of the steepest slope from which a pixel is at an edge
STROKE_TOLERANCE = 0.25  # of a stroke's width: how far an edge may move, and over how far a difference is averaged

# The fit of the intensities is repeated with less weight for the pixels that it missed. The weight is a half where the
# residual is this quantile of them all, plus this fraction of the contrast.
USUAL_QUANTILE = 0.8
OUTLIER_MARGIN = 0.1

BARE = 0.5  # the coverage below which a glyph shows the ground
GROUND_SPREADS = 3.0  # times the median residual there, by which the ground may vary

IN_VIEW = 0.999  # from this share of its area on, the whole template is in view
MOST_UNSEEN = 0.05  # the fraction of an exact template's edges that may be out of view
MOST_CROSSING = 0.3  # the fraction of the template's area that the ink of other objects may cross
CROSSING_FRINGE = 3  # pixels around that ink, beyond the tolerance, that are ignored with it

# In the differences that the user is shown:
# An edge may move by the first of these tolerances, in pixels, beyond which the pair's own raggedness has died out: the
# next one would excuse less than RAGGED of the edges, and RAGGED_SHARE of what still differs there.
SHOWN_TOLERANCES = 0.75, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0
RAGGED, RAGGED_SHARE = 0.004, 0.04
SHOWN_BLUR = 1.5  # pixels over which a difference is averaged
OUTLINE_LEVEL = 0.5  # the fraction of the allowance at which a place's outline is drawn
# Noise makes many faint places, and fewer by a factor of e for each such step in height. A difference must stand above
# the highest that their number lets one expect.
NOISE_TAIL = 0.2
OUTLINE_GROWTH = np.ones((5, 5), np.uint8)  # joins the places that nearly touch

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_SQUARE = np.ones((3, 3), np.uint8)


class _Comparison(NamedTuple):
    """Two images on the grid, from 0 to 1.

    Attributes:
        expected: the template, fitted to the scene's intensities.
        seen: the scene.
        template_blur: the blur that the template was given.
        least_contrast: that of the whole, if they are a tile of it.
    """

    expected: Array
    seen: Array
    template_blur: float
    least_contrast: float = 0.0


class _Place(NamedTuple):
    outline: Array
    strength: float


def worst_difference(pair: Pair, fit: Fit) -> float:
    """The worst local difference divided by the allowance.

    Above 1, the content differs. Ink that belongs to another object is ignored.
    """
    warped = warped_pair(pair, fit, VERDICT_AREA, with_padding=True)
    if warped is None or _unseen(pair, fit) > MOST_UNSEEN:
        return np.inf
    tolerance = STROKE_TOLERANCE * pair.template.cached(stroke_width) * warped.scale
    comparison = _equally_sharp(warped)
    excess = _excess(warped, comparison, tolerance)
    if excess.max() > 1 and not warped.is_glyph:
        excess[_crossing(warped, comparison, tolerance)] = 0
    return float(cv2.GaussianBlur(excess, (0, 0), max(BLUR, tolerance)).max())


def differing(pair: Pair, fit: Fit) -> list[Array]:
    """The (n, 2) outline in the template of each place that differs, the strongest first."""
    whole = warped_pair(pair, fit, SHOWN_AREA, with_padding=True)
    if whole is None:
        return []
    if whole.scale < 1 and _are_renderings(whole):
        places = list(_in_tiles(whole))
    else:
        places = _places(whole, _equally_sharp(whole))
    return [place.outline for place in sorted(places, key=lambda place: place.strength, reverse=True)]


def _are_renderings(warped: WarpedPair) -> bool:
    """Whether the images lie pixel on pixel and are mostly the same, as two screenshots are."""
    corners = corners_of(warped.pair.template.shape)
    moves = warped.fit.forward(corners) - corners
    if np.abs(moves - np.rint(moves[0])).max() > PIXEL_ON_PIXEL:
        return False
    is_same = warped.values(cv2.absdiff(warped.template, warped.scene)) == 0
    return bool(is_same.mean() > MOSTLY_SAME)


def _in_tiles(whole: WarpedPair) -> Iterator[_Place]:
    """Compare renderings in full and as they are, since one letter of a long page may be all that differs."""
    contrast = float(np.ptp(whole.values(whole.scene))) / 255  # a tile may be blank
    for box in _tile_boxes(whole.pair.template.shape):
        tile = warped_pair(whole.pair, whole.fit, math.inf, box, with_padding=True)
        if tile is not None:
            expected, seen = (tile.smoothed(image / np.float32(255), BLUR) for image in (tile.template, tile.scene))
            yield from _places(tile, _Comparison(expected, seen, BLUR, contrast))


def _tile_boxes(shape: tuple[int, int]) -> Iterator[Array]:
    """The low and high corner of each. They overlap a little, since nothing is compared at a tile's very edge."""
    ys, xs = (np.linspace(0, side, math.ceil(side / TILE) + 1).round() for side in shape)
    for (top, bottom), (left, right) in product(pairwise(ys), pairwise(xs)):
        yield np.array([[left, top], [right + TILE_OVERLAP, bottom + TILE_OVERLAP]])


def _places(warped: WarpedPair, comparison: _Comparison) -> list[_Place]:
    excess = cv2.GaussianBlur(_beyond_raggedness(warped, comparison), (0, 0), SHOWN_BLUR)
    if (of_hue := changes_of_hue(warped)) is not None:
        excess = np.maximum(excess, of_hue)
    places = cv2.dilate(cv2.compare(excess, OUTLINE_LEVEL, cv2.CMP_GT), OUTLINE_GROWTH)
    count, labels = cv2.connectedComponents(places)
    peaks = np.zeros(count, np.float32)
    np.maximum.at(peaks, labels[places > 0], excess[places > 0])
    faint_places = np.count_nonzero(peaks <= 1)  # the ground counts as one
    least = max(1.0, OUTLINE_LEVEL + NOISE_TAIL * math.log(faint_places))
    strengths = np.bincount(labels.ravel(), np.where(excess > least, excess, 0).ravel(), count)
    found = []
    for contour in cv2.findContours(places, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y = contour[0, 0]
        if (strength := strengths[labels[y, x]]) > 0:
            found.append(_Place(project(warped.from_grid, contour[:, 0]), strength))
    return found


def _beyond_raggedness(warped: WarpedPair, comparison: _Comparison) -> Array:
    """The excess at the tolerance that suits this pair. A clean scan shows smaller defects than a ragged one."""
    slope = np.hypot(*slopes(comparison.expected))
    is_edge = (slope >= EDGE * slope.max()) & (warped.valid > 0)
    edge_pixels = max(int(np.count_nonzero(is_edge)), 1)
    excess = _excess(warped, comparison, SHOWN_TOLERANCES[0])
    for tolerance in SHOWN_TOLERANCES[1:]:
        looser = _excess(warped, comparison, tolerance)
        before, after = (np.count_nonzero(each[is_edge] > OUTLINE_LEVEL) / edge_pixels for each in (excess, looser))
        if before - after < RAGGED + RAGGED_SHARE * after:
            break
        excess = looser
    return excess


def _unseen(pair: Pair, fit: Fit) -> float:
    """The share of the template's edges that lie outside the scene, or under its mask."""
    template, scene = pair.template, pair.scene
    whole_area = np.prod(corners_of(template.shape)[2])
    if scene.valid is None and pair.overlap_area(fit.matrix) > IN_VIEW * whole_area:
        return 0.0
    edges = cv2.morphologyEx(template.grey, cv2.MORPH_GRADIENT, None)
    shown = covered(scene.valid, scene.shape, np.linalg.inv(fit.matrix), template.shape[::-1])
    if not edges.any():
        return 1 - shown.mean() / 255
    return 1 - cv2.sumElems(edges & shown)[0] / cv2.sumElems(edges)[0]


def _excess(warped: WarpedPair, comparison: _Comparison, tolerance: float) -> Array:
    """Each pixel's difference divided by the allowance. Edges may move by `tolerance` pixels."""
    expected, seen, template_blur, least_contrast = comparison
    contrast = max(float(np.ptp(warped.values(expected))), least_contrast) + 1e-6
    slope = warped.values(np.hypot(*slopes(expected)))
    residual_at_edges = median(warped.values(np.abs(seen - expected))[slope >= EDGE * slope.max()])
    share = LEAST_ALLOWANCE + ALLOWANCE_GAIN * (residual_at_edges / contrast) ** 0.5
    allowance = contrast * min(share, MOST_ALLOWANCE)

    difference = np.maximum(_beyond(seen, expected, tolerance), _beyond(expected, seen, tolerance))
    if warped.is_glyph:
        difference = _less_the_ground(difference, np.abs(seen - expected), warped.layers[1] < BARE)
    is_inner = warped.interior(round(BLEED * template_blur)) > 0
    return np.where(is_inner, difference / np.float32(allowance), 0)


def _less_the_ground(difference: Array, residual: Array, is_bare: Array) -> Array:
    """Any picture may show through a glyph. So where it is bare, only what stands out from that picture counts."""
    if not is_bare.any():
        return difference
    return np.maximum(difference - is_bare * np.float32(GROUND_SPREADS * median(residual[is_bare])), 0)


class _Trial(NamedTuple):
    """One choice of the two blurs. `fitted` holds the template's valid pixels, fitted to the scene's."""

    misfit: float
    fitted: Array
    template_blur: float
    scene_blur: float


def _equally_sharp(warped: WarpedPair) -> _Comparison:
    """The two images, with the sharper one blurred to match the other."""
    scene = warped.scene / np.float32(255)

    def trial(template_blur: float, scene_blur: float) -> _Trial:
        (values,) = smoothed_values(scene, warped.valid, scene_blur)
        fitted = _fitted(warped, template_blur, values)
        misfit = float(np.abs(values - fitted).mean() / (fitted.std() + 1e-9))
        return _Trial(misfit, fitted, template_blur, scene_blur)

    unblurred = trial(BLUR, BLUR)
    best = _while_better(unblurred, (trial(blur, BLUR) for blur in MATCHING_BLURS))
    if best is unblurred:
        best = _while_better(unblurred, (trial(BLUR, blur) for blur in MATCHING_BLURS))

    expected = warped.image(best.fitted)
    if len(best.fitted) < expected.size:  # so that the valid pixels do not end in an edge
        expected = np.where(warped.valid, expected, warped.smoothed(expected, FILLING_BLUR))
    return _Comparison(expected, warped.smoothed(scene, best.scene_blur), best.template_blur)


def _while_better(best: _Trial, trials: Iterator[_Trial]) -> _Trial:
    for trial in trials:
        if trial.misfit > BETTER * best.misfit:
            break
        best = trial
    return best


def _fitted(warped: WarpedPair, blur: float, values: Array) -> Array:
    """The mix of the template's blurred layers and a ramp of light that is nearest to the scene's valid pixels."""
    layers = [smoothed_values(layer, warped.valid, blur)[0] for layer in warped.layers]
    ones = np.ones_like(values)
    basis = np.array([*(layer - layer.mean() for layer in layers), *warped.coordinates, ones])
    darkest, lightest = values.min(), values.max()

    def fit(weights: Array) -> Array:
        mixed = regression(basis, values, weights) @ basis
        return mixed.clip(darkest, lightest)  # a bolder pen is wider, but no blacker than black

    first = fit(ones)
    residual = np.abs(values - first)
    usual = np.float32(quantile(residual, USUAL_QUANTILE) + OUTLIER_MARGIN * np.ptp(first) + 1e-6)
    return fit(1 / (1 + (residual / usual) ** 4))


def _beyond(image: Array, other: Array, tolerance: float) -> Array:
    """By how much each pixel lies outside the values that `other` has within `tolerance` pixels of it."""
    low = high = other
    for step in range(int(tolerance) + 1):
        kernel = _SQUARE if step % 2 else _CROSS  # by turns, they grow an octagon
        part = np.float32(min(tolerance - step, 1))
        low = low + part * (cv2.erode(low, kernel) - low)
        high = high + part * (cv2.dilate(high, kernel) - high)
    return np.maximum(np.maximum(image - high, low - image), 0)


def _crossing(warped: WarpedPair, comparison: _Comparison, tolerance: float) -> Array:
    """Where there is ink of something that lies mostly outside the graphic: a neighbour, a wall, a part on top."""
    expected, seen = comparison.expected, comparison.seen
    ground = median(np.concatenate([expected[0], expected[-1], expected[:, 0], expected[:, -1]]))
    ink = max(expected.min(), expected.max(), key=lambda value: abs(value - ground))

    def is_inked(image: Array) -> Array:
        """Whether each pixel is nearer to the ink than to the ground."""
        return (image - ground) / (ink - ground + 1e-9) > 0.5

    margin = max(warped.size) // 2
    is_own = is_inked(expected)
    count, parts = cv2.connectedComponents(is_inked(_surroundings(warped, margin)).astype(np.uint8))
    inner = parts[margin:-margin, margin:-margin]
    area_outside = np.bincount(parts.ravel(), minlength=count) - np.bincount(inner.ravel(), minlength=count)
    area_added = np.bincount(inner[~is_own], minlength=count)
    is_foreign_part = area_outside > area_added / 2
    is_foreign = is_foreign_part[inner] & (inner > 0) & ~is_own
    if is_foreign.mean() > MOST_CROSSING:
        return np.zeros_like(is_own)

    side = 2 * (int(tolerance) + CROSSING_FRINGE) + 1
    is_near_foreign = cv2.dilate(is_foreign.astype(np.uint8), np.ones((side, side), np.uint8)) > 0
    has_more_ink = (seen - expected) * (ink - ground) > 0
    return is_near_foreign & has_more_ink


def _surroundings(warped: WarpedPair, margin: int) -> Array:
    """The scene from 0 to 1, on the grid with a margin all round."""
    width, height = warped.size
    to_wider = affine(1.0, (margin, margin)) @ warped.to_grid
    wider = replace(warped, to_grid=to_wider, size=(width + 2 * margin, height + 2 * margin))
    return wider.scene / np.float32(255)
