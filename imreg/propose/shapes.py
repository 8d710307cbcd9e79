"""Other sensors, stains and maps, where no small part is distinctive: all the edges are correlated at once.

Thumbnails of the two fields of unsigned edge orientation are compared at every shift, by Fourier transform, for each
turn and scale. The best places are then compared again, larger.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_linear, corners_of, lengths, project
from imreg.images.fields import channels, edge_field
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.regions import content, detail_box
from imreg.images.resample import resized
from imreg.propose.source import Cost, Hypothesis, Source, hypotheses_at
from imreg.propose.strokes import tries_every_pose
from imreg.threads import each

SCALES = 0.48, 2.1
COARSE, FINE = 48, 72  # pixels, as the root of the two thumbnails' mean area
STEP = 0.155  # between coarse turns, in radians, and between coarse scales, as a logarithm
# The largest ratio of the thumbnails' areas. Beyond it the task is to locate one image in the other, not to overlay
# them.
MOST_AREAS = 16.0
KEPT = 24, 12  # places that are compared again: at finer turns, and then at finer scales
CHANCE_PEAK = 8.8  # standard deviations, which the best place on unrelated photographs seldom passes
SAME = 0.12  # of the template's diagonal; places whose corners lie nearer are one


class _Peak(NamedTuple):
    """`height` is in standard deviations of the correlation over all shifts."""

    height: float
    scale: float
    turn: float
    matrix: Array


def sources(pair: Pair) -> Iterator[Source]:
    if not pair.is_tiny and not tries_every_pose(pair):
        yield Source("cross-sensor", Cost.HIGH, _hypotheses)


def _hypotheses(pair: Pair) -> Iterable[Hypothesis]:
    limits = pair.poses
    areas = [float(np.prod(np.ptp(picture.cached(detail_box), axis=0))) for picture in (pair.template, pair.scene)]
    scales = [s for s in limits.steps(SCALES, STEP) if 1 / MOST_AREAS < s**2 * areas[0] / max(areas[1], 1) < MOST_AREAS]
    turns, mean_area = limits.turns(STEP), (areas[0] * areas[1]) ** 0.5

    def peaks(side: int, scale: float, turns: list[float]) -> list[_Peak]:
        return _peaks(pair, side / (scale * mean_area) ** 0.5, scale, turns)

    def turned(peak: _Peak) -> _Peak:
        steps = (-STEP / 3, 0, STEP / 3) if len(turns) > 1 else (0,)
        return max(peaks(FINE, peak.scale, [peak.turn + step for step in steps]), key=_height)

    def scaled(peak: _Peak) -> _Peak:
        others = [peak.scale * np.exp(step) for step in (-STEP / 3, STEP / 3)] * (len(scales) > 1)
        return max([peak, *(peaks(FINE, scale, [peak.turn])[0] for scale in others)], key=_height)

    best = [peak for found in each(lambda scale: peaks(COARSE, scale, turns), scales, 2) for peak in found]
    for closer, count in zip((turned, scaled), KEPT, strict=True):
        best = each(closer, _distinct(pair, best, count, SAME / 2), 2)
    return hypotheses_at(pair, (peak.matrix for peak in _distinct(pair, best, 3, SAME) if peak.height > CHANCE_PEAK))


def _peaks(pair: Pair, shrink: float, scale: float, turns: list[float]) -> list[_Peak]:
    """The best shift at each turn, with the scene shrunk by `shrink`."""
    ours, to_ours = pair.template.cached(_field, round(float(shrink * scale), 5))
    theirs, to_theirs = pair.scene.cached(_field, round(float(shrink), 5))
    span, centre = int(np.hypot(*ours.shape[:2])) + 1, corners_of(ours.shape).mean(axis=0)
    height, width = (cv2.getOptimalDFTSize(max(side + int(0.6 * span), span)) for side in theirs.shape[:2])
    spectrum = cv2.dft(
        cv2.copyMakeBorder(theirs, 0, height - len(theirs), 0, width - theirs.shape[1], cv2.BORDER_CONSTANT)
    )
    found, back, layers, size = [], np.linalg.inv(to_theirs), cv2.split(ours), np.array([width, height])
    frame = np.zeros_like(spectrum)
    for turn in turns:
        linear = as_linear(np.exp(1j * np.asarray(turn)))
        turning = affine(linear, span / 2 - linear @ centre)
        frame[:span, :span] = cv2.merge([cv2.warpAffine(layer, turning[:2], (span, span)) for layer in layers])
        turned = cv2.dft(frame, nonzeroRows=span)
        both = cv2.idft(cv2.mulSpectrums(spectrum, turned, 0, conjB=True))
        scores = cv2.transform(both, np.array([[np.cos(2 * turn), np.sin(2 * turn)]]))  # an edge's angle counts twice
        _, value, _, place = cv2.minMaxLoc(scores)
        shift = place - size * (np.add(place, span / 2) > (size + theirs.shape[1::-1]) / 2)
        height_in_deviations = value / (cv2.meanStdDev(scores)[1].item() + 1e-12)
        found.append(_Peak(height_in_deviations, scale, turn, back @ affine(1.0, shift) @ turning @ to_ours))
    return found


def _field(picture: Picture, scale: float) -> tuple[Array, Array]:
    """The band-passed edges within any blank margin, found at twice the size; and the matrix into them."""
    grey, to_grey = reduced(picture, 2 * scale) if scale <= 0.5 else resized(picture.grey, 2 * scale)
    valid = np.full(grey.shape, 255, np.uint8)
    if (inside := picture.cached(content)) is not None:
        valid = cv2.erode(
            cv2.compare(cv2.resize(inside, grey.shape[::-1], interpolation=cv2.INTER_AREA), 250, cv2.CMP_GT), None
        )
    (left, top), (right, bottom) = np.rint(project(to_grey, picture.cached(detail_box))).astype(int).clip(0)
    window = np.s_[min(top, len(grey) - 1) : bottom + 1, min(left, grey.shape[1] - 1) : right + 1]
    edges, to_half = resized(cv2.GaussianBlur(channels(edge_field(grey[window], valid[window])), (0, 0), 1.6), 0.5)
    shown = cv2.resize(valid[window], edges.shape[1::-1], interpolation=cv2.INTER_AREA)[..., None] / np.float32(255)
    return edges - cv2.GaussianBlur(edges, (0, 0), 4) * shown, to_half @ affine(1.0, (-left, -top)) @ to_grey


def _distinct(pair: Pair, peaks: list[_Peak], count: int, apart: float) -> list[_Peak]:
    """Non-maximum suppression: the `count` highest peaks that do not lie near a higher one."""
    peaks, box = sorted(peaks, key=_height, reverse=True), pair.template.cached(detail_box)
    places = project(np.array([peak.matrix for peak in peaks]).reshape(-1, 3, 3), box)
    is_free, kept = np.ones(len(peaks), bool), list[_Peak]()
    while is_free.any() and len(kept) < count:
        kept.append(peaks[best := int(is_free.argmax())])
        is_free &= lengths(places - places[best]).mean(axis=1) > apart * lengths(places[best, 1] - places[best, 0])
    return kept


def _height(peak: _Peak) -> float:
    return peak.height
