"""The other periods of a repeating pattern, which no shortlist can hold all of.

Every shift by one period, and every turn that the pattern's symmetry allows, fits nearly everywhere. The likeliest are
those with the smallest worst local difference, since only the true alignment matches up the pattern's irregularities.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_linear, corners_of, jacobians, project
from imreg.deadline import checkpoint
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import Fit
from imreg.images.correlation import correlate, peaks
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import covered, warped
from imreg.images.shifts import centred
from imreg.propose.source import LIKELY, Hypothesis, Matches, Source, hypotheses_at

TEMPLATE_AREA = 110**2  # pixels of the template in the NCC search
LEAST_SIDE = 8  # pixels of it
BLUR = 1.0  # pixels
MAX_TRAVEL = 6  # how far that search reaches each way, in template sizes
OVERHANG = 1 / 3  # the share of the template that may lie beyond the scene's border
TURNS = np.radians([0, 180, 90, 270, 60, 120, 240, 300])  # the symmetries that a lattice can have
LEAST_CORRELATION = 0.5
CLOSE = 0.8  # a peak is a rival if it reaches this fraction of the highest unrotated peak
PEAK_RADIUS, MAX_PEAKS = 2, 400  # pixels between peaks; and their number for each turn
LONGEST_PERIOD = 0.7  # of the template's sides; a farther peak is a separate copy
LEAST_SHOWN = 0.6  # the share of a rival that must be in view
RIVALS = 6  # the likeliest, which are proposed
LIGHT_WINDOW, SPOT_WINDOW = (41, 41), (7, 7)  # pixels: of a difference in lighting, which is no flaw, and of a flaw
DETAIL_WINDOW = 15, 15  # pixels; what is smoother than this does not make a picture repetitive


class _FrontalView(NamedTuple):
    """The scene as the template's camera would see it, where the pattern's periods are plain shifts."""

    image: Array
    visible: Array
    from_scene: Array


class _Patch(NamedTuple):
    """The template at one turn."""

    image: Array
    weight: Array
    from_template: Array


def other_periods(finder: Source, fit: Fit, matches: Matches | None) -> Source:
    """The source of the alignments that differ from `fit` by a symmetry. They are credited to what found that."""

    def propose(pair: Pair) -> Iterator[Hypothesis]:
        for hypothesis in hypotheses_at(pair, _likeliest(pair, fit) or (), LIKELY):
            yield replace(hypothesis, matches=matches)

    return Source(finder.name, finder.cost, propose, finds_copies=True)


def is_repetitive(picture: Picture, least: float) -> bool:
    """Whether the picture's middle resembles it at some other shift, with a correlation above `least`."""
    small = _smoothed(reduced(picture, picture.scale_for(TEMPLATE_AREA))[0])
    detail = small - cv2.blur(small, DETAIL_WINDOW)
    height, width = detail.shape
    middle = detail[height // 4 : height - height // 4, width // 4 : width - width // 4]
    _, correlations = peaks(cv2.matchTemplate(detail, middle, cv2.TM_CCOEFF_NORMED), least, PEAK_RADIUS, limit=2)
    return len(correlations) > 1


@unless_degenerate
def _likeliest(pair: Pair, fit: Fit) -> list[Array]:
    """Matrices; none if the pattern does not repeat."""
    corners = corners_of(pair.template.shape)
    scale = min(pair.template.scale_for(TEMPLATE_AREA), magnification(fit))
    extent = corners[2] * scale
    anchor = fit.template_points.mean(axis=0) * scale
    view = _frontal_view(pair.scene, affine(scale) @ np.linalg.inv(fit.matrix), extent, anchor)
    home = project(view.from_scene @ fit.matrix, corners).min(axis=0)

    rivals: list[tuple[float, Array]] = []
    least = LEAST_CORRELATION
    for turn in TURNS[:1] if pair.model == "translation" else TURNS:
        checkpoint()
        patch = _turned(pair.template, scale, turn, view.image.shape)
        if patch is None:
            continue
        points, correlations = peaks(correlate(view.image, patch.image, patch.weight), least, PEAK_RADIUS, MAX_PEAKS)
        if turn == 0 and len(points):
            least = CLOSE * float(correlations[0])
            points = points[correlations > least]
            periods = np.count_nonzero((np.abs(points - home) < LONGEST_PERIOD * extent).all(axis=1))
            if periods <= 1:  # the one is the fit itself
                return []
        for point in points:
            if (flaw := _flaw(view, patch, point)) is not None:
                rivals.append((flaw, np.linalg.inv(view.from_scene) @ affine(1.0, point) @ patch.from_template))
    return [matrix for _, matrix in sorted(rivals, key=lambda rival: rival[0])[:RIVALS]]


def _turned(template: Picture, scale: float, turn: float, within: tuple[int, ...]) -> _Patch | None:
    """None if it is too small to correlate, or too large for an image of the shape `within`."""
    linear = as_linear(scale * np.exp(1j * np.asarray(turn)))
    outline = corners_of(template.shape) @ linear.T
    width, height = np.ptp(outline, axis=0).astype(int).tolist()
    if min(width, height) < LEAST_SIDE or height > within[0] or width > within[1]:
        return None
    to_patch = affine(linear, -outline.min(axis=0))
    small, to_small = reduced(template, min(2 * scale, 1.0))
    image = _smoothed(warped(small, to_patch @ np.linalg.inv(to_small), (width, height)))
    weight = covered(template.valid, template.shape, to_patch, (width, height)) / np.float32(255)
    return _Patch(image, cv2.erode(weight, None, borderValue=0), to_patch)


def _frontal_view(scene: Picture, matrix: Array, extent: Array, anchor: Array) -> _FrontalView:
    """`matrix` leads to the shrunken template, whose size is `extent` and in which the match lies around `anchor`."""
    corners = corners_of(scene.shape)
    low, high = -MAX_TRAVEL * extent, (MAX_TRAVEL + 1) * extent
    is_below_horizon = (corners @ matrix[2, :2] + matrix[2, 2] > 0).all()
    if is_below_horizon:
        seen = project(matrix, corners)
        low = np.maximum(low, seen.min(axis=0) - OVERHANG * extent)
        high = np.minimum(high, seen.max(axis=0) + OVERHANG * extent)
    to_view = affine(1.0, -low) @ matrix
    width, height = np.maximum(high - low, 1).astype(int).tolist()
    visible = covered(scene.valid, scene.shape, to_view, (width, height))

    step = np.linalg.svd(jacobians(np.linalg.inv(to_view), (anchor - low)[None])[0], compute_uv=False)[1]
    small, to_small = reduced(scene, 0.5 ** int(np.log2(np.clip(step / 2, 1, min(scene.shape)))))
    image = warped(small, to_view @ np.linalg.inv(to_small), (width, height), anchor - low)
    image[visible == 0] = cv2.mean(image, visible)[0]
    return _FrontalView(_smoothed(image), cv2.erode(visible, None, iterations=2) / np.float32(255), to_view)


def _smoothed(grey: Array) -> Array:
    return cv2.GaussianBlur(centred(grey), (0, 0), BLUR)


def _flaw(view: _FrontalView, patch: _Patch, corner: Array) -> float | None:
    """The worst local difference with the patch at `corner`, in standard deviations. None if too little is in view."""
    size = patch.image.shape[::-1]
    centre = tuple(corner + (np.array(size) - 1) / 2)
    weight = patch.weight * cv2.getRectSubPix(view.visible, size, centre)
    shown = float(weight.sum() / patch.weight.sum())
    if not shown > LEAST_SHOWN:
        return None
    mask = (weight > 0.9).astype(np.uint8)
    seen = cv2.getRectSubPix(view.image, size, centre)
    difference = (_standardised(patch.image, mask) - _standardised(seen, mask)) * mask
    difference -= cv2.blur(difference, LIGHT_WINDOW)
    worst = float(cv2.blur(difference * difference * mask, SPOT_WINDOW).max()) ** 0.5
    return worst + (1 - shown)  # an irregularity could hide out of view


def _standardised(image: Array, mask: Array) -> Array:
    mean, deviation = cv2.meanStdDev(image, mask=mask)
    return (image - np.float32(mean.item())) / np.float32(deviation.item() + 1e-6)
