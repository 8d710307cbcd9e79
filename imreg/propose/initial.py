"""A start from the user or from the previous frame, improved by an NCC search over nearby shifts and rotations."""

from collections.abc import Callable, Iterator
from functools import partial

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_linear, corners_of, determinants, jacobians
from imreg.geometry.degenerate import unless_degenerate
from imreg.images.correlation import peaks
from imreg.images.fields import band_passed, orientations
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import covered, warped
from imreg.propose.source import PROMISING, Cost, Hypothesis, Source, hypotheses_at

REACH = 0.15  # of the template's longer side
TURNS = np.radians([0, -4.5, 4.5, -9, 9])
LOYALTY = 0.1  # the fraction of its correlation that a place loses at full reach, so that the nearest wins a tie

Detail = Callable[[Array, Array], Array]


def sources(pair: Pair) -> Iterator[Source]:
    if pair.initial is not None and np.linalg.det(pair.initial) > 0:  # the other side of a mirror has its own pair
        yield Source("initial", Cost.FREE, partial(_hypotheses, pair, pair.initial))


def _hypotheses(pair: Pair, start: Array) -> Iterator[Hypothesis]:
    """The start moved to where the intensities agree, then to where the edges do (for another sensor), then unmoved."""
    for detail, side, least in (band_passed, 56, 0.3), (orientations, 72, 0.12):
        yield from hypotheses_at(pair, _nudged(pair, start, detail, side, least) or (), promise=1.0)
    yield from hypotheses_at(pair, [start], PROMISING)


@unless_degenerate
def _nudged(pair: Pair, start: Array, detail: Detail, side: int, least: float) -> list[Array]:
    """The best map near the start, on a thumbnail of `side` pixels squared; none if it correlates below `least`."""
    template, middle = pair.template, corners_of(pair.template.shape).mean(axis=0)
    magnification = abs(float(determinants(jacobians(start, middle[None]))[0])) ** 0.5
    if not 1e-6 < magnification < 1e6:  # the template's middle lies on the horizon, or near it
        return []
    scale = min(side / template.area**0.5, 2 ** np.floor(np.log2(1.4 * magnification)), 1.0)
    patches, to_small = template.cached(_turned, scale, detail)
    height, width = patches[0][0].shape[:2]
    margin = int(REACH * max(height, width)) + 2
    to_view, size = affine(1.0, (margin, margin)) @ to_small, (width + 2 * margin, height + 2 * margin)
    scene, to_scene = reduced(pair.scene, 2.0 ** min(np.ceil(np.log2(to_small[0, 0] / magnification)), 0))
    from_scene = to_view @ np.linalg.inv(start)
    visible = covered(pair.scene.valid, pair.scene.shape, from_scene, size)
    view, options = detail(warped(scene, from_scene @ np.linalg.inv(to_scene), size), visible), []
    loyalty = 1 - LOYALTY / margin * np.hypot(*np.ogrid[-margin : margin + 1, -margin : margin + 1])
    for turn, (patch, turning) in zip(TURNS[:1] if pair.model == "translation" else TURNS, patches, strict=False):
        scores = cv2.matchTemplate(view, patch, cv2.TM_CCORR_NORMED) * loyalty
        for place, value in zip(*peaks(scores, least, 1, 1), strict=True):
            options.append((value * (1 - LOYALTY * abs(turn) / TURNS[-1]), affine(1.0, place) @ turning))
        if scores.max() > 0.85:
            break
    best = sorted(options, key=lambda option: option[0])[-1:]
    return [np.linalg.inv(from_scene) @ placement @ to_small for _, placement in best]


def _turned(template: Picture, scale: float, detail: Detail) -> tuple[list[tuple[Array, Array]], Array]:
    """The thumbnail's detail at each of the turns, with that turn's matrix; and the matrix into the thumbnail."""
    small, to_small = reduced(template, scale)
    size, centre = (small.shape[1], len(small)), corners_of(small.shape).mean(axis=0)
    patch = detail(small, covered(template.valid, template.shape, to_small, size))
    turnings = [affine(linear, centre - linear @ centre) for linear in as_linear(np.exp(1j * TURNS))]
    return [(cv2.warpAffine(patch, turning[:2], size), turning) for turning in turnings], to_small
