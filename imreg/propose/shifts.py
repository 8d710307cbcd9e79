"""The plain answers: the best shifts by correlation, upright and at scale 1. They compete with every other source."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_linear, corners_of
from imreg.geometry.transforms import Fit
from imreg.images.correlation import correlate, peaks
from imreg.images.fields import gradient_fields
from imreg.images.graphic import is_graphic, is_icon
from imreg.images.identical import identical_places
from imreg.images.pair import Pair
from imreg.images.picture import Picture, turned
from imreg.images.pyramid import reduced
from imreg.images.regions import content
from imreg.images.resample import VALID, valid_at
from imreg.images.shifts import (
    COLOUR_AREA,
    TEMPLATE_AREA,
    OverlapSearch,
    TemplateSearch,
    best_shifts,
    centred,
    full_size_shifts,
)
from imreg.propose.repeats import is_repetitive
from imreg.propose.screening import LEAST_WIDTH
from imreg.propose.source import Cost, Hypothesis, Source, aligned_hypotheses, hypotheses_at, translations
from imreg.refine.batch import Aligned
from imreg.refine.refined import Refined
from imreg.verify.prominence import CLOSE

CHESSBOARD = 0.8  # a template that correlates this well with itself at some shift fits in too many places
# A template is bold if it keeps BOLD_SHARE of its variance at BOLD_AREA pixels, and has a side over BOLD_SIDE.
BOLD_SHARE, BOLD_AREA, BOLD_SIDE = 0.3, 16**2, 32
BEST_PLACES, WEAK_PLACES = 3, 20  # proposed however poorly they correlate: by default, and for a `min_score`
GREY_PENALTY = 0.1  # of the correlation in grey, where it stands in for colours whose red and blue are exchanged

IDENTICAL_PLACES = 20  # proposed at most; a crop of a ruled line is identical all along it
GRID = 4  # correspondences along each side of such a copy

# Close copies are sought at a coarse octave, and its best peaks are checked at full size.
COARSE_SIDE = 12  # the template keeps at least this many pixels a side
COARSE_BLUR = 0.7
COARSE_LEAST = 0.5  # the correlation that a peak needs
COARSE_SLACK = 0.15  # and the most by which it may trail the best
COARSE_PEAKS = 25  # with this many such peaks, none is checked
NEARLY_IDENTICAL = 0.98  # the correlation that they then need

# Images that may overlap in part are correlated with the larger at these sizes, as the root of its area in pixels.
COARSE_SIDES, FINE_SIDE = (64, 170), 450
MOST_AREA_RATIO = 16  # in a larger scene the template is sought whole
LEAST_OVERLAP, LEAST_PIXELS = 0.04, 50  # of the smaller thumbnail
LEAST_PEAK, CLEAR_PEAK = 4.0, 9.0  # in standard deviations of the correlation over all shifts
PEAKS_EACH, PEAKS_IN_ALL = 3, 4
SHADING = 1 / 8  # of a thumbnail's side; what is smoother than this is taken for the light


class MaskedGrey(NamedTuple):
    """A float image, a mask that is 1 where its pixels count, and the matrix into it."""

    grey: Array
    mask: Array
    matrix: Array


def sources(pair: Pair) -> Iterator[Source]:
    if not _may_stand_as_it_is(pair):
        return
    source = partial(Source, "correlation")
    has_mask = pair.template.valid is not None or pair.template.cover is not None
    if suits_correlation(pair) or (pair.has_room and pair.template.cached(is_graphic)):
        yield source(Cost.MADE_FOR_IT, _identical_copies, finds_copies=True)
    if suits_correlation(pair) and not has_mask:
        yield source(Cost.MADE_FOR_IT, _close_copies, finds_copies=True)
    yield from _turned(pair)
    if pair.only_shifts or _escapes_the_locator(pair):
        yield source(Cost.MADE_FOR_IT if suits_correlation(pair) else Cost.LOW, _within, finds_copies=True)
    if pair.scene.area < MOST_AREA_RATIO * pair.template.area:
        yield source(Cost.SLIGHT, partial(_overlapping, sides=COARSE_SIDES))
        if max(pair.template.area, pair.scene.area) > 2 * COARSE_SIDES[-1] ** 2:
            yield source(Cost.LOW, partial(_overlapping, sides=(FINE_SIDE,)))


def copies(pair: Pair) -> Iterator[Source]:
    if _may_stand_as_it_is(pair) and _escapes_the_locator(pair):
        yield Source("correlation", Cost.MADE_FOR_IT, _within)
    yield from _turned(pair)


def _turned(pair: Pair) -> Iterator[Source]:
    if is_on_a_screen(pair) and pair.template.valid is None and pair.model != "translation":
        yield Source("correlation", Cost.LOW, _turned_copies, finds_copies=True)


def weak_places(pair: Pair) -> Iterator[Source]:
    if _may_stand_as_it_is(pair) and pair.has_room:
        yield Source("correlation", Cost.LOW, _best_in_colour)


def suits_correlation(pair: Pair) -> bool:
    """Whether keypoints would be few, as on an icon or a label, or there is only one pose to try."""
    return pair.has_room and (pair.only_shifts or pair.is_tiny or pair.template.cached(is_icon))


def is_on_a_screen(pair: Pair) -> bool:
    """Whether an icon is sought in a graphic. It is then whole and without perspective, so the locator sees it."""
    is_icon_in_graphic = pair.has_room and pair.template.cached(is_icon) and pair.scene.cached(is_graphic)
    return is_icon_in_graphic and not pair.template.cached(is_repetitive, CHESSBOARD)


def _may_stand_as_it_is(pair: Pair) -> bool:
    return not pair.limits.excess(np.eye(2))


def _escapes_the_locator(pair: Pair) -> bool:
    """The locator shrinks the template. That loses a fine texture, and it is blind to a tiny template's colour."""
    return pair.has_room and not pair.template.cached(_is_bold)


def _is_bold(template: Picture) -> bool:
    shrunk = reduced(template, template.scale_for(BOLD_AREA))[0]
    return min(template.shape) > BOLD_SIDE and shrunk.var() > BOLD_SHARE * template.grey.var()


def _identical_copies(pair: Pair) -> Iterator[Hypothesis]:
    """Where the template was cut from, as from a screenshot. It needs no refining, and every point corresponds."""
    height, width = pair.template.shape
    points = np.dstack(np.meshgrid(np.linspace(0, width - 1, GRID), np.linspace(0, height - 1, GRID))).reshape(-1, 2)
    for shift in islice(identical_places(pair), IDENTICAL_PLACES):
        fit = Fit(affine(1.0, shift), points, points + shift)
        yield Hypothesis(fit, aligned=Aligned(Refined(fit, inlier_ratio=1.0), None, correlation=1.0))


def _turned_copies(pair: Pair) -> Iterator[Hypothesis]:
    """Identical but for a right angle or two. The locator may lose an icon whose frame is one pixel wide."""
    for quarters in 1, 2, 3:
        template = pair.template.cached(turned, quarters)
        linear = np.rint(as_linear(np.array((-1j) ** quarters)))
        corner = (corners_of(pair.template.shape) @ linear.T).min(axis=0)
        places = islice(identical_places(Pair(template, pair.scene)), IDENTICAL_PLACES)
        yield from hypotheses_at(pair, (affine(linear, shift - corner) for shift in places))


def _close_copies(pair: Pair) -> Iterator[Hypothesis]:
    """Copies that differ only by compression or noise: the peaks at a coarse octave, checked at full size."""
    template = pair.template
    coarsest = min(template.area**0.5 / COARSE_SIDE, min(template.shape) / LEAST_WIDTH)
    step = 2 ** max(0, int(np.log2(coarsest)))
    search = TemplateSearch(pair, 1 / step)
    if np.greater(template.shape, pair.scene.shape).any() or not search.is_possible:
        return
    shifts, correlations = search.peaks(search.in_grey(COARSE_BLUR), COARSE_LEAST, COARSE_PEAKS)
    shifts = shifts[correlations > correlations.max(initial=0) - COARSE_SLACK]
    if len(shifts) == COARSE_PEAKS:  # with so many alike, their order at this octave means little
        return
    exact = dict(_best_around(pair, shift, step) for shift in shifts)
    best_first = sorted(
        (shift for shift in exact if exact[shift] > NEARLY_IDENTICAL), key=exact.__getitem__, reverse=True
    )
    yield from hypotheses_at(pair, (affine(1.0, shift) for shift in best_first))


def _best_around(pair: Pair, shift: Array, reach: int) -> tuple[tuple[int, int], float]:
    """The best whole shift within `reach` pixels of a rough one, and its correlation."""
    height, width = pair.template.shape
    last = np.subtract(pair.scene.shape, pair.template.shape)[::-1]
    left, top = np.rint(shift - reach).astype(int).clip(0, last).tolist()
    around = pair.scene.grey[top : top + height + 2 * reach, left : left + width + 2 * reach]
    scores = correlate(centred(around), centred(pair.template.grey), np.ones((height, width), np.float32))
    _, correlation, _, (x, y) = cv2.minMaxLoc(scores)
    return (left + x, top + y), correlation


def _within(pair: Pair) -> Iterator[Hypothesis]:
    shifts, correlations = pair.cached(best_shifts)
    count = max(np.count_nonzero(correlations > CLOSE), BEST_PLACES)
    return aligned_hypotheses(pair, translations(shifts[:count]))


def _best_in_colour(pair: Pair) -> Iterator[Hypothesis]:
    """The best shifts by what the score compares."""
    search = TemplateSearch(pair, pair.template.scale_for(TEMPLATE_AREA))
    in_colour = None
    if search.is_possible and search.patch_area >= COLOUR_AREA:
        in_colour = search.in_colour(cv2.TM_CCOEFF_NORMED)
    if in_colour is None:
        shifts, correlations = pair.cached(best_shifts)
    else:
        shifts, correlations = search.peaks(np.maximum(in_colour, search.in_grey() - GREY_PENALTY))
    count = max(np.count_nonzero(correlations > CLOSE), WEAK_PLACES)
    return aligned_hypotheses(pair, translations(shifts[:count]))


def _overlapping(pair: Pair, sides: tuple[int, ...]) -> Iterator[Hypothesis]:
    """The best shifts between images that may overlap only in part."""
    found = sorted((peak for side in sides for peak in _overlap_peaks(pair, side)), key=lambda peak: -peak[0])
    for height, shift in found[:PEAKS_IN_ALL]:
        yield from hypotheses_at(pair, [affine(1.0, shift)], prior=height - CLEAR_PEAK)


def _overlap_peaks(pair: Pair, side: int) -> Iterator[tuple[float, Array]]:
    """Heights and shifts, by the gradient fields that the measure uses; at the coarsest size by the intensities too."""
    ours, theirs = _thumbnails(pair, side)
    least_overlap = max(LEAST_OVERLAP * min(ours.mask.sum(), theirs.mask.sum()), LEAST_PIXELS)
    search = OverlapSearch(ours.mask, theirs.mask, least_overlap)
    if not search.is_tried.any():
        return
    our_fields, their_fields = (list(gradient_fields(image.grey, image.mask)) for image in (ours, theirs))
    surfaces = [search.scores(our_fields, their_fields)]
    if side == COARSE_SIDES[0]:
        surfaces.append(search.scores([_unshaded(ours, side)], [_unshaded(theirs, side)]))
    for scores in surfaces:
        deviation = scores[search.is_tried].std()
        if deviation == 0:  # no shift can stand out
            continue
        points, heights = peaks(scores, LEAST_PEAK * deviation, radius=2, limit=PEAKS_EACH)
        shifts = full_size_shifts(pair, points + search.low, ours.matrix, theirs.matrix)
        yield from zip(heights / deviation, shifts, strict=True)


def _unshaded(thumbnail: MaskedGrey, side: int) -> Array:
    return (thumbnail.grey - cv2.GaussianBlur(thumbnail.grey, (0, 0), SHADING * side)) * thumbnail.mask


def _thumbnails(pair: Pair, side: int) -> tuple[MaskedGrey, MaskedGrey]:
    """Both images at one scale, at which the larger has `side` pixels squared."""
    scale = min(pair.template.scale_for(side**2), pair.scene.scale_for(side**2))
    return pair.template.cached(_thumbnail, scale), pair.scene.cached(_thumbnail, scale)


def _thumbnail(picture: Picture, scale: float) -> MaskedGrey:
    small, to_small = reduced(picture, scale)
    valid = valid_at(picture.cached(content), small.shape)
    mask = np.ones(small.shape, np.float32) if valid is None else cv2.erode((valid > VALID).astype(np.float32), None)
    return MaskedGrey(small.astype(np.float32), mask, to_small)
