"""How far a place stands out from the scene's other places, under plain correlation.

A red dot or a plain part has too little detail to be significant in itself. But the scene may have nothing like it.
"""

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, lengths, project
from imreg.images.colours import colours
from imreg.images.correlation import correlate, peaks
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.pyramid import reduced
from imreg.images.resample import resized
from imreg.threads import each

CLOSE = 0.85  # correlation below which a place is no copy, however it stands out
CROWD = 9  # the number of background peaks from which the tail of chance correlations is estimated
_BAND = 1_000_000  # pixels that are correlated at a time
# The least rise in Fisher's z that makes a peak ten times less likely. The floor is needed because a regular scene has
# many equal peaks, which show no tail.
LEAST_DECADE = 0.035


def prominence(pair: Pair, matrix: Array) -> float:
    """Minus the base-10 logarithm of the probability that the scene's other places would correlate as well.

    It is 0 unless the matrix is nearly a translation. The peaks below the widest gap in height are taken as the
    background, whose tail is assumed to be exponential in Fisher's z.
    """
    moves = project(matrix, corners_of(pair.template.shape)) - corners_of(pair.template.shape)
    tolerance = 1 + 0.05 * min(pair.template.shape)
    if lengths(moves - moves.mean(axis=0)).max() > tolerance or _is_plainly_unlike(pair, moves.mean(axis=0)):
        return 0.0  # returning early avoids a search of the whole scene
    shifts, values = pair.cached(best_shifts)
    if len(values) <= CROWD + 1:
        return 0.0
    misses, z = lengths(moves - shifts[:, None]).max(axis=1), np.arctanh(values.clip(0, 0.97))
    place, crowd = int(misses.argmin()), int(np.argmin(np.diff(z[:-CROWD]))) + 1
    if misses[place] > tolerance or place >= crowd or values[place] < CLOSE:
        return 0.0
    return float(z[place] - z[crowd]) / max(float(z[crowd] - z[crowd + CROWD]) / np.log10(CROWD + 1), LEAST_DECADE)


def _is_plainly_unlike(pair: Pair, shift: Array) -> bool:
    shape, (left, top) = pair.template.cached(pattern), np.rint(shift).astype(int).tolist()
    seen = pair.scene.grey[max(top, 0) : top + len(shape.weight), max(left, 0) : left + shape.weight.shape[1]]
    if seen.shape != shape.weight.shape:
        return False
    return all(correlate(centred(seen), look, shape.weight).item() < CLOSE - 0.15 for look in shape.looks)


def best_shifts(pair: Pair) -> tuple[Array, Array]:
    """The (n, 2) shifts at which the whole template correlates best, and their correlations.

    The search runs at a scale at which the template has at most 64 x 64 pixels.
    """
    shape, shrink = pair.template.cached(pattern), pair.template.scale_for(64**2)
    (small, to_small), (weight, to_patch) = reduced(pair.scene, shrink), resized(shape.weight, shrink)
    if np.greater(weight.shape, small.shape).any() or small.size > 40e6 or not weight.any():
        return np.empty((0, 2)), np.empty(0)
    looks, rows = [resized(look, shrink)[0] for look in shape.looks], max(_BAND // small.shape[1], 4 * len(weight))

    def in_band(top: int) -> Array:
        band = centred(small[top : top + rows + len(weight) - 1])
        return np.max([correlate(band, look, weight) for look in looks], axis=0)

    scores = np.vstack(each(in_band, range(0, len(small) - len(weight) + 1, rows), 2))
    ours, theirs = pair.template.cached(colours), pair.scene.cached(colours)
    if ours is not None and theirs is not None and weight.min() > 0.99 and pair.in_colour:
        ours, theirs = resized(ours, shrink)[0], cv2.resize(theirs, small.shape[::-1], interpolation=cv2.INTER_AREA)
        if weight.size < 16**2:  # a few pixels of any colour have the right shape somewhere, so the colour must count
            scores = np.minimum(scores, 1 - cv2.matchTemplate(theirs, ours, cv2.TM_SQDIFF_NORMED))
        elif pair.must_answer:  # the score is in colour; grey stands in if red and blue are exchanged
            scores = np.maximum(cv2.matchTemplate(theirs, ours, cv2.TM_CCOEFF_NORMED), scores - 0.1)
    points, values = peaks(scores, 0.0, max(1, min(weight.shape) // 4), 1500)
    return shifts_of(pair, points, to_patch, to_small), values


def shifts_of(pair: Pair, corners: Array, to_patch: Array, to_small: Array) -> Array:
    """(n, 2) shifts, from where a shrunken template's first pixel lies in the shrunken scene."""
    middle = corners_of(pair.template.shape).mean(axis=0)
    return project(np.linalg.inv(to_small), corners + project(to_patch, middle[None])) - middle


def centred(grey: Array) -> Array:
    """The intensities scaled to run from -0.5 to 0.5, which keeps the sums of a float correlation accurate."""
    return grey / np.float32(255) - np.float32(0.5)
