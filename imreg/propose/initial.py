"""A start from the user or from the previous frame, improved by an NCC search over nearby shifts and rotations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_linear, corners_of, determinants, flip_of, jacobians
from imreg.geometry.degenerate import unless_degenerate
from imreg.images.correlation import peaks
from imreg.images.fields import band_passed, orientations
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import covered, warped
from imreg.propose.source import LIKELY, PLAUSIBLE, Cost, Hypothesis, Source, hypotheses_at
from imreg.refine.nearby import from_nearby

REACH = 0.15  # of the template's longer side
TURNS = np.radians([0, -4.5, 4.5, -9, 9])
DISTANCE_PENALTY = 0.1  # the share of its correlation that a place loses at full reach, so that the nearest wins a tie
LARGEST_TARGET = 512**2  # pixels; the grid on which a target is followed is too coarse to place a larger one exactly
CLOSE = 0.85  # a correlation that leaves no need to try further turns
MOST_MAGNIFICATION = 1e6  # beyond it either way, the template's middle lies on the horizon or near it


class Detail(NamedTuple):
    """What is correlated, on a thumbnail of `side` pixels squared, and the `least` correlation that counts."""

    of: Callable[[Array, Array], Array]
    side: int
    least: float


INTENSITIES = Detail(band_passed, side=56, least=0.3)
EDGES = Detail(orientations, side=72, least=0.12)  # for another sensor


def near(start: Array) -> Source:
    """The source that looks near a matrix from the template, as it was given, to the scene."""
    return Source("initial", Cost.FREE, partial(_hypotheses, start=start))


def _hypotheses(pair: Pair, start: Array) -> Iterator[Hypothesis]:
    """A target followed from the start; the start moved to where the intensities agree, or the edges; the start."""
    if pair.is_mirrored:
        start = start @ flip_of(pair.template.shape)
    if np.linalg.det(start) <= 0:  # it is meant for the other side of the mirror
        return
    if pair.has_room and pair.template.area <= LARGEST_TARGET and (copy := from_nearby(pair, start)) is not None:
        yield Hypothesis(copy.refined.fit, aligned=copy)
    for detail in INTENSITIES, EDGES:
        if (matrix := _best_nearby(pair, start, detail)) is not None:
            yield from hypotheses_at(pair, [matrix], LIKELY)
    yield from hypotheses_at(pair, [start], PLAUSIBLE)


@unless_degenerate
def _best_nearby(pair: Pair, start: Array, detail: Detail) -> Array | None:
    middle = corners_of(pair.template.shape).mean(axis=0)
    magnification = abs(float(determinants(jacobians(start, middle[None]))[0])) ** 0.5
    if not 1 / MOST_MAGNIFICATION < magnification < MOST_MAGNIFICATION:
        return None
    scenes_octave = 2.0 ** np.rint(np.log2(magnification))  # a finer thumbnail would show what the scene cannot
    scale = min(pair.template.scale_for(detail.side**2), scenes_octave)
    patches, to_small = pair.template.cached(_turned, scale, detail)

    height, width = patches[0][0].shape[:2]
    margin = int(REACH * max(height, width)) + 2
    from_scene = affine(1.0, (margin, margin)) @ to_small @ np.linalg.inv(start)
    view = _view(pair.scene, from_scene, (width + 2 * margin, height + 2 * margin), scale / magnification, detail)
    distances = np.hypot(*np.ogrid[-margin : margin + 1, -margin : margin + 1]) / margin

    best_score, best = 0.0, None
    turns = TURNS[:1] if pair.model == "translation" else TURNS
    for turn, (patch, turning) in zip(turns, patches, strict=False):
        scores = cv2.matchTemplate(view, patch, cv2.TM_CCORR_NORMED) * (1 - DISTANCE_PENALTY * distances)
        for place, value in zip(*peaks(scores, detail.least, radius=1, limit=1), strict=True):
            score = value * (1 - DISTANCE_PENALTY * abs(turn) / TURNS.max())
            if score > best_score:
                best_score = score
                best = np.linalg.inv(from_scene) @ affine(1.0, place) @ turning @ to_small
        if scores.max() > CLOSE:
            break
    return best


def _view(scene: Picture, from_scene: Array, size: tuple[int, int], scale: float, detail: Detail) -> Array:
    """The scene's detail around the start. It is sampled from the coarsest octave that is as fine as `scale`."""
    octave, to_octave = reduced(scene, 2.0 ** min(np.ceil(np.log2(scale)), 0))
    visible = covered(scene.valid, scene.shape, from_scene, size)
    return detail.of(warped(octave, from_scene @ np.linalg.inv(to_octave), size), visible)


def _turned(template: Picture, scale: float, detail: Detail) -> tuple[list[tuple[Array, Array]], Array]:
    """The thumbnail's detail at each of the turns, with that turn's matrix; and the matrix into the thumbnail."""
    small, to_small = reduced(template, scale)
    size = small.shape[1], small.shape[0]
    centre = corners_of(small.shape).mean(axis=0)
    patch = detail.of(small, covered(template.valid, template.shape, to_small, size))
    turnings = [affine(linear, centre - linear @ centre) for linear in as_linear(np.exp(1j * TURNS))]
    return [(cv2.warpAffine(patch, turning[:2], size), turning) for turning in turnings], to_small
