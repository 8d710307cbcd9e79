"""How far a place stands out from the scene's other places, under plain correlation.

A red dot or a plain part has too little detail to be significant in itself. But the scene may have nothing like it.
"""

import numpy as np

from imreg.arrays import Array, corners_of, lengths, project
from imreg.images.correlation import correlate
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.shifts import best_shifts, centred

CLOSE = 0.85  # the correlation below which a place is no copy, however it stands out
PLAINLY_UNLIKE = 0.7  # the same at full resolution and a whole pixel, where a copy may correlate less
SHIFT_TOLERANCE = 0.05  # of the template's shorter side, and a pixel more: how far a corner may lie from a pure shift
MOST_CORRELATION = 0.97  # beyond it, the noise of resampling would decide
BACKGROUND_PEAKS = 9  # the number from which the tail of chance correlations is estimated
# The least rise in Fisher's z that makes a peak ten times less likely. The floor is needed because a regular scene has
# many equal peaks, which show no tail.
LEAST_DECADE = 0.035


def prominence(pair: Pair, matrix: Array) -> float:
    """The negative log p-value of this place's correlation, among those of the scene's other places.

    It is 0 unless the matrix is nearly a translation. The peaks below the widest gap in height are taken as the
    background, whose tail is assumed to be exponential in Fisher's z.
    """
    corners = corners_of(pair.template.shape)
    moves = project(matrix, corners) - corners
    shift = moves.mean(axis=0)
    tolerance = 1 + SHIFT_TOLERANCE * min(pair.template.shape)
    if lengths(moves - shift).max() > tolerance or _is_plainly_unlike(pair, shift):
        return 0.0  # returning early avoids a search of the whole scene

    shifts, correlations = pair.cached(best_shifts)
    if len(correlations) <= BACKGROUND_PEAKS + 1:
        return 0.0
    z = np.arctanh(correlations.clip(0, MOST_CORRELATION))
    background = int(np.argmin(np.diff(z[:-BACKGROUND_PEAKS]))) + 1  # the index of its highest peak
    distances = lengths(moves - shifts[:, None]).max(axis=1)
    place = int(distances.argmin())
    if distances[place] > tolerance or place >= background or correlations[place] < CLOSE:
        return 0.0
    decade = float(z[background] - z[background + BACKGROUND_PEAKS]) / np.log10(BACKGROUND_PEAKS + 1)
    return float(z[place] - z[background]) / max(decade, LEAST_DECADE)


def _is_plainly_unlike(pair: Pair, shift: Array) -> bool:
    shape = pair.template.cached(pattern)
    height, width = pair.template.shape
    left, top = np.rint(shift).astype(int).tolist()
    seen = pair.scene.grey[max(top, 0) : top + height, max(left, 0) : left + width]
    if seen.shape != pair.template.shape:
        return False
    return all(correlate(centred(seen), look, shape.weight).item() < PLAINLY_UNLIKE for look in shape.looks)
