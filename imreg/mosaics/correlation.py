"""The shifts at which two images overlap, by the correlation of their detail, from coarse to fine."""

from collections.abc import Iterator

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, lengths
from imreg.images.correlation import peaks
from imreg.images.fields import contrast_normalised
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import VALID, covered, valid_at, visible_outline, warped
from imreg.images.shifts import OverlapSearch
from imreg.mosaics.shortlist import STILL

AREAS = 12_000, 500_000  # pixels of the possible overlap, at the coarsest and at the finest scale
ANYWHERE_AREAS = 25_000, 130_000  # the same with no expected position, when many more pairs are tried
LEAST_OVERLAP = 400  # pixels, at the scale that is being correlated
# The height that a peak needs, in standard deviations of the correlation over the shifts that are tried. The first
# applies near an expected position, and the second when all shifts are tried.
CLEAR_PEAK = 6.5, 8.0
RIVALS, AS_GOOD = 100, 0.9  # peaks that are compared, and the share of the best's correlation at which one ties with it
FEWEST_SHIFTS = 25  # fewer say nothing of what chance gives
HIGH = 0.5  # a correlation that needs no clear peak
RUNNERS_UP = 10  # further peaks that are offered
CLOSE_BEHIND = 0.8  # the share of the best correlation that they need
LEAST_HEIGHT = 0.2  # of the highest peak's; a lower one has too little detail behind it, however well it correlates
ONE_VIEW, THUMBNAIL_AREA = 0.8, 200**2  # the correlation of two thumbnails from which they show one view


def best_shifts(first: Picture, second: Picture, expected: Array | None, reach: float) -> Iterator[tuple[Array, float]]:
    """Yield matrices from the first image to the second, each with its possible error in pixels.

    They differ from the `expected` matrix by a shift of up to `reach` pixels. If none is expected, they may be any
    shift.
    """
    if expected is None:
        start = np.eye(3)
        reach = max(*first.shape, *second.shape)
        box = corners_of(tuple(np.maximum(first.shape, second.shape)))
    else:
        wider = first.shape[1] + 2 * int(reach), first.shape[0] + 2 * int(reach)
        start = expected
        box = visible_outline(second.shape, expected @ affine(1.0, (-reach, -reach)), wider) - reach
    if len(box) < 3:
        return
    low, high = box.min(axis=0), box.max(axis=0)  # bounds of the possible overlap, in the first image's pixels
    if expected is not None:
        low = np.minimum(low, (low - reach).clip(0))
        high = np.maximum(high, np.minimum(high + reach, corners_of(first.shape)[2]))
    area = float(np.prod(high - low + 1))
    least, most = ANYWHERE_AREAS if expected is None else AREAS
    finest = 2.0 ** -max(np.ceil(np.log2(area / most) / 2), 0)
    octaves = max(int(np.log2(area * finest**2 / least) / 2), 0)
    for scale in finest / 2.0 ** np.arange(octaves, -1, -1):
        to_grid = affine(scale, -scale * np.floor(low))
        size = np.ceil(scale * (high - low)).astype(int) + 1
        views = _detail(first, to_grid, size, scale), _detail(second, to_grid @ np.linalg.inv(start), size, scale)
        for shift in _likely_shifts(*views, np.minimum(int(scale * reach) + 2, size - 1), expected is None):
            yield start @ affine(1.0, shift / scale), max(0.7 / scale, 1.5)


def still_shift(first: Picture, second: Picture) -> tuple[Array, float] | None:
    """If two images show one view that has hardly moved, the matrix between them and its possible error in pixels."""
    if first.shape != second.shape:
        return None
    scale = first.scale_for(THUMBNAIL_AREA)
    reach = int(np.ceil(scale * STILL))
    ours, theirs = (_thumbnail_detail(picture, scale) for picture in (first, second))
    scores = cv2.matchTemplate(np.pad(theirs, reach), ours, cv2.TM_CCORR_NORMED)
    _, best, _, place = cv2.minMaxLoc(scores)
    if best < ONE_VIEW:
        return None
    return affine(1.0, np.subtract(place, reach) / scale), 1.5 / scale


def _thumbnail_detail(picture: Picture, scale: float) -> Array:
    small = reduced(picture, scale)[0].astype(np.float32)
    detail = cv2.GaussianBlur(small, (0, 0), 0.8) - cv2.GaussianBlur(small, (0, 0), 2)
    valid = valid_at(picture.valid, small.shape)
    return contrast_normalised(detail if valid is None else detail * (valid > VALID))


def _detail(picture: Picture, to_grid: Array, size: Array, scale: float) -> tuple[Array, Array]:
    """The picture on a grid, high-passed and contrast-normalised to remove shading, and its 0-or-1 validity mask."""
    small, to_small = reduced(picture, scale)
    matrix = to_grid @ np.linalg.inv(to_small)
    width, height = size.tolist()
    mask = covered(valid_at(picture.valid, small.shape), small.shape, matrix, (width, height)) / np.float32(255)
    grey = warped(small, matrix, (width, height)).astype(np.float32)
    return contrast_normalised((grey - cv2.GaussianBlur(grey, (0, 0), 2)) * mask), mask


def _likely_shifts(
    ours: tuple[Array, Array], theirs: tuple[Array, Array], reach: Array, is_anywhere: bool
) -> list[Array]:
    """The (x, y) by which the second's detail may be shifted against the first's, the likeliest first."""
    search = OverlapSearch(ours[1], theirs[1], LEAST_OVERLAP, reach)
    if is_anywhere:
        search.leave_out_shifts_within(STILL)
    if np.count_nonzero(search.is_tried) < FEWEST_SHIFTS:
        return []
    scores = search.scores([ours[0]], [theirs[0]])
    points, heights = peaks(scores, max(LEAST_HEIGHT * float(scores.max()), 0.0), 1, RIVALS)
    if not len(points):
        return []
    shifts = points - reach
    correlations = np.array([_correlation(ours, theirs, shift) for shift in np.rint(shifts).astype(int).tolist()])
    # Among lines of text, or in any periodic pattern, no peak stands out. So a high correlation counts too.
    least = max(HIGH, CLOSE_BEHIND * correlations.max())
    rows = [row for row in np.argsort(-correlations)[:RUNNERS_UP].tolist() if correlations[row] > least]
    deviation = 1.25 * float(np.abs(scores[search.is_tried]).mean())
    is_clear = heights[0] > CLEAR_PEAK[is_anywhere] * deviation
    if is_anywhere and is_clear:
        rows.insert(0, 0)
    elif not is_anywhere and (is_clear or correlations[0] > HIGH):
        # Of a pattern's periods, which correlate about equally, the one nearest to the expected shift comes first.
        periods = np.flatnonzero((correlations >= AS_GOOD * correlations[0]) & (heights > heights[0] / 3))
        rows.insert(0, int(periods[lengths(shifts[periods]).argmin()]) if len(periods) else 0)
    return [shifts[row] for row in dict.fromkeys(rows)]


def _correlation(ours: tuple[Array, Array], theirs: tuple[Array, Array], shift: list[int]) -> float:
    """Of the two images' detail, where both count at this (x, y) shift."""
    height, width = ours[0].shape
    x, y = shift
    own = np.s_[max(-y, 0) : height - max(y, 0), max(-x, 0) : width - max(x, 0)]
    other = np.s_[max(y, 0) : height - max(-y, 0), max(x, 0) : width - max(-x, 0)]
    first, second = ours[0][own] * theirs[1][other], theirs[0][other] * ours[1][own]
    return float(np.vdot(first, second) / np.sqrt(np.vdot(first, first) * np.vdot(second, second) + 1e-12))
