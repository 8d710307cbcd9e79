"""The shifts at which two images overlap, by the correlation of their detail, from coarse to fine."""

from collections.abc import Iterator

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, lengths
from imreg.images.correlation import peaks
from imreg.images.fields import contrast_normalised
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import covered, valid_at, visible_outline, warped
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


def best_shifts(first: Picture, second: Picture, expected: Array | None, reach: float) -> Iterator[tuple[Array, float]]:
    """Yield matrices from the first image to the second, each with its possible error in pixels.

    They differ from the `expected` matrix by a shift of up to `reach` pixels. If none is expected, they may be any
    shift.
    """
    if expected is None:
        start, reach, box = (
            np.eye(3),
            max(*first.shape, *second.shape),
            corners_of(tuple(np.maximum(first.shape, second.shape))),
        )
    else:
        wider = first.shape[1] + 2 * int(reach), first.shape[0] + 2 * int(reach)
        start, box = expected, visible_outline(second.shape, expected @ affine(1.0, (-reach, -reach)), wider) - reach
    if len(box) < 3:
        return
    low, high = box.min(axis=0), box.max(axis=0)  # bounds of the possible overlap, in the first image's pixels
    if expected is not None:
        low, high = (
            np.minimum(low, (low - reach).clip(0)),
            np.maximum(high, np.minimum(high + reach, corners_of(first.shape)[2])),
        )
    area, (least, most) = float(np.prod(high - low + 1)), ANYWHERE_AREAS if expected is None else AREAS
    finest = 2.0 ** -max(np.ceil(np.log2(area / most) / 2), 0)
    for scale in finest / 2.0 ** np.arange(max(int(np.log2(area * finest**2 / least) / 2), 0), -1, -1):
        to_grid = affine(scale, -scale * np.floor(low))
        size = np.ceil(scale * (high - low)).astype(int) + 1
        views = _detail(first, to_grid, size, scale), _detail(second, to_grid @ np.linalg.inv(start), size, scale)
        if (shift := _peak(*views, np.minimum(int(scale * reach) + 2, size - 1), expected is None)) is not None:
            yield start @ affine(1.0, shift / scale), max(0.7 / scale, 1.5)


def _detail(picture: Picture, to_grid: Array, size: Array, scale: float) -> tuple[Array, Array]:
    """The picture on a grid, high-passed and contrast-normalised to remove shading, and its 0-or-1 validity mask."""
    small, to_small = reduced(picture, scale)
    matrix, (width, height) = to_grid @ np.linalg.inv(to_small), size.tolist()
    mask = covered(valid_at(picture.valid, small.shape), small.shape, matrix, (width, height)) / np.float32(255)
    grey = warped(small, matrix, (width, height)).astype(np.float32)
    return contrast_normalised((grey - cv2.GaussianBlur(grey, (0, 0), 2)) * mask), mask


def _peak(ours: tuple[Array, Array], theirs: tuple[Array, Array], reach: Array, is_anywhere: bool) -> Array | None:
    """The (x, y) by which the second's detail is shifted against the first's, if one stands out."""
    search = OverlapSearch(ours[1], theirs[1], LEAST_OVERLAP, reach)
    if is_anywhere:
        search.leave_out_shifts_within(STILL)
    shared, is_tried = search.shared, search.is_tried
    if np.count_nonzero(is_tried) < FEWEST_SHIFTS:
        return None
    scores = search.scores([ours[0]], [theirs[0]])
    least = CLEAR_PEAK[is_anywhere] * 1.25 * float(np.abs(scores[is_tried]).mean())
    if is_anywhere:
        points, _ = peaks(scores, least, 1, 1)
        return points[0] - reach if len(points) else None
    # In a periodic pattern no peak stands out from the others, so a high correlation counts too.
    points, heights = peaks(scores, 0.0, 1, RIVALS)
    at = np.rint(points[:, ::-1]).astype(int).clip(0, np.subtract(shared.shape, 1))
    variance = np.sqrt(np.prod([np.square(detail).sum() / mask.sum() for detail, mask in (ours, theirs)]))
    correlations = heights / np.sqrt(shared[tuple(at.T)].clip(1)) / (variance + 1e-12)
    if not len(points) or (heights[0] < least and correlations[0] < HIGH):
        return None
    # Of its periods, which correlate about equally, the one nearest to the expected shift wins.
    shifts = points[(correlations > AS_GOOD * correlations[0]) & (heights > heights[0] / 3)] - reach
    return shifts[lengths(shifts).argmin()]
