"""Further copies, by their likeness to one that is known. That shows the scale, the angle and the light to expect."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, lengths, project
from imreg.images.correlation import peaks
from imreg.images.fields import orientations
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.pyramid import half_octave
from imreg.images.shifts import MOST_PEAKS
from imreg.propose.screening import LEAST_WIDTH
from imreg.propose.source import Cost, Hypothesis, Source, aligned_hypotheses, translations

SIDE = 15  # pixels; the known copy is shrunk until the root of its area is little more than this
LEAST_BY_GREY, LEAST_BY_EDGES = 0.7, 0.45  # correlations
NEAR = 0.4  # of the copy's shorter side; a peak that lies nearer to a known centre is that copy


def source(matrix: Array, known_centres: Array, in_other_light: bool) -> Source:
    """Looks for what the scene shows where `matrix` puts the template, at any place but the (n, 2) known ones.

    With `in_other_light` the edges' orientations are compared too, which stay the same in glare and in shadow.
    """
    propose = partial(_hypotheses, matrix=matrix, known_centres=known_centres, in_other_light=in_other_light)
    return Source("correlation", Cost.LOW, propose)


def _hypotheses(pair: Pair, matrix: Array, known_centres: Array, in_other_light: bool) -> Iterator[Hypothesis]:
    corners = project(matrix, corners_of(pair.template.shape))
    sides = np.ptp(corners, axis=0).clip(1)
    level = max(int(np.log2(sides.prod() / SIDE**2)), 0)
    grey, to_level = pair.scene.cached(half_octave, level)
    box = project(to_level, np.array([corners.min(axis=0), corners.max(axis=0)]))
    (left, top), (right, bottom) = np.rint(box).astype(int).clip(0).tolist()
    window = np.s_[top : bottom + 1, left : right + 1]
    shorter_side = min(grey[window].shape)
    if shorter_side < LEAST_WIDTH or not np.ptp(grey[window]):
        return

    scores = cv2.matchTemplate(grey, grey[window], cv2.TM_CCOEFF_NORMED) / LEAST_BY_GREY
    if in_other_light:
        edges = pair.scene.cached(_orientations, level)
        scores = np.maximum(scores, cv2.matchTemplate(edges, edges[window], cv2.TM_CCORR_NORMED) / LEAST_BY_EDGES)
    places, _ = peaks(scores, 1.0, shorter_side // 4, MOST_PEAKS)
    shifts = (places - (left, top)) / np.diag(to_level)[:2]
    distances = lengths((corners.mean(axis=0) + shifts)[:, None] - known_centres).min(axis=1)
    yield from aligned_hypotheses(pair, translations(shifts[distances > NEAR * sides.min()]) @ matrix)


def _orientations(scene: Picture, level: int) -> Array:
    grey, _ = scene.cached(half_octave, level)
    return orientations(grey, np.full_like(grey, 255))
