"""Rough places for a template at every scale and angle, by the gradient directions at a few of its points.

This is the top of a pyramid, where the template is some 16 pixels across, and the only level that is searched densely.
The measure is Steger's, with directions in a few bins as in Hinterstoisser's LINE-2D.
"""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_complex, as_linear, as_points, corners_of, project
from imreg.deadline import checkpoint
from imreg.geometry.limits import Limits
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.picture import Picture
from imreg.images.pyramid import half_octave
from imreg.images.resample import resized, sampled
from imreg.native.best_poses import DIRECTIONS, FULL_VOTE, MOST_POSES, best_poses
from imreg.propose.screening import LEAST_WIDTH, Poses, joined
from imreg.threads import each

SCALES = 0.25, 4.0
LEAST_COPY = 14  # pixels, as the root of its area; a smaller copy is not sought unless the limits ask for it
# The template is shrunk until the root of its area is SIDE pixels. It is not sought if its longer side then exceeds
# MOST_LENGTH.
SIDE, MOST_LENGTH = 16.0, 256
POINTS = 48
SLIP = 1.4  # pixels by which a typical point of the template moves from one scale or angle to the next
STEPS = 0.07, 0.25  # bounds on that step, as a logarithm of scale or in radians
MOST_WORK = 600e6  # pixels times poses; scales that would pass it are left out, from the smallest up
FAINT = 1.5  # grey levels a pixel; a weaker gradient gets less than a full vote
STARTS = 1500  # the number of peaks kept over all scales, unless more than that are likely
# A peak needs LEAST of the highest possible score, and is likely from LIKELY of it. Each half octave keeps up to
# MOST_LIKELY likely peaks.
LEAST, LIKELY, MOST_LIKELY = 0.45, 0.85, 3000
BAND = 2_000_000  # pixels that are searched at a time


class _Model(NamedTuple):
    """The template at one size: (poses, count, 3) points for `best_poses`, and each pose as scale * exp(i angle)."""

    points: Array
    factors: Array


def located(pair: Pair, limits: Limits) -> Poses:
    """The peaks of the score, with the best angle at each, for every scale within the limits."""
    template = pair.template
    zoom = min(1.0, max(SIDE / template.area**0.5, LEAST_WIDTH / min(template.shape)))
    if zoom * max(template.shape) > MOST_LENGTH:
        return joined([])
    step = float(np.clip(SLIP / (0.35 * zoom * np.hypot(*template.shape)), *STEPS))
    turns, least = tuple(limits.turns(step)), min(max(SCALES[0], LEAST_COPY / template.area**0.5), 1.0)
    levels, work = dict[int, list[float]](), 0.0
    for scale in reversed(limits.steps((least, SCALES[1]), step)):
        level = max(int(2 * np.log2(scale / zoom) + 0.5), 0)  # the half octave of the scene that shows it at that size
        work += pair.scene.area / 2**level * len(turns)
        if work < MOST_WORK and template.area * scale**2 < 1.5 * pair.scene.area:
            levels.setdefault(level, []).append(scale)
    return joined(each(lambda job: _at_level(pair, *job, turns, STARTS // len(levels)), sorted(levels.items()), 2))


def _at_level(pair: Pair, level: int, scales: list[float], turns: tuple[float, ...], count: int) -> Poses:
    """The peaks for the scales of one half octave. They share its gradients, and each pixel keeps the best pose."""
    models = [model for scale in scales if (model := pair.template.cached(_model, scale, level, turns)) is not None]
    if not models:
        return joined([])
    least = min(model.points.shape[1] for model in models)
    points = np.concatenate([model.points[:, :least] for model in models])
    factors, (angles, strengths, to_level) = (
        np.concatenate([m.factors for m in models]),
        pair.scene.cached(_directions, level),
    )
    reach, rows, found = int(np.abs(points[..., 1]).max()) + 2, max(BAND // angles.shape[1], 64), []
    for top, first in product(range(0, len(angles), rows), range(0, len(points), MOST_POSES)):
        checkpoint()
        band = np.s_[(start := max(top - reach, 0)) : top + rows + reach]
        scores, poses = best_poses(angles[band], strengths[band], points[first : first + MOST_POSES])
        y, x = _peaks(scores, int(LEAST * FULL_VOTE * least))
        peaks = np.array([x, y + start, scores[y, x], first + poses[y, x].astype(int)])
        found.append(peaks[:, peaks[1] // rows == top // rows])
    peaks = np.hstack(found)
    kept = max(count, min(np.count_nonzero(peaks[2] >= LIKELY * FULL_VOTE * least), MOST_LIKELY))
    x, y, scores, poses = peaks[:, np.argsort(-peaks[2], kind="stable")[:kept]]
    matrices = np.tile(np.eye(3), (len(x), 1, 1))
    matrices[:, :2, :2] = as_linear(factors[poses])
    centres = project(np.linalg.inv(to_level), np.column_stack([x, y]))
    matrices[:, :2, 2] = centres - matrices[:, :2, :2] @ corners_of(pair.template.shape).mean(axis=0)
    return Poses(matrices, scores / (FULL_VOTE * least))


def _peaks(scores: Array, least: int) -> tuple[Array, Array]:
    """The rows and columns of the local maxima. Of equal neighbours, as along a ridge, only the first counts."""
    highest = cv2.dilate(scores, np.ones((5, 5), np.uint8))
    is_peak = cv2.compare(scores, cv2.max(highest, least), cv2.CMP_GE)
    is_later = cv2.dilate(is_peak, np.array([[1, 1, 1], [1, 0, 0], [0, 0, 0]], np.uint8))
    return np.divmod(np.flatnonzero(is_peak > is_later), scores.shape[1])


def _directions(scene: Picture, level: int) -> tuple[Array, Array, Array]:
    """The gradient's angles and strengths as `best_poses` takes them, and the matrix into this half octave."""
    grey, to_level = scene.cached(half_octave, level)
    angles, strengths = np.empty((2, *grey.shape), np.uint8)
    rows = max(100_000 // grey.shape[1], 16)  # these stay in the cache
    for top in range(0, len(grey), rows):
        checkpoint()
        start = max(top - 1, 0)
        slopes = (cv2.Sobel(grey[start : top + rows + 1], cv2.CV_32F, *axis) for axis in ((1, 0), (0, 1)))
        length, angle = (values[top - start :][:rows] for values in cv2.cartToPolar(*slopes))
        cv2.convertScaleAbs(angle, angles[top : top + rows], 128 / np.pi)
        cv2.min(cv2.convertScaleAbs(length, alpha=FULL_VOTE / (8 * FAINT)), FULL_VOTE, strengths[top : top + rows])
    return angles, strengths, to_level


def _model(template: Picture, scale: float, level: int, turns: tuple[float, ...]) -> _Model | None:
    """The sparse model of each of the template's looks at each rotation. None if it has too few gradients.

    A point must lie on a whole pixel, so its direction is read anew where that pixel falls in the template.
    """
    shape, zoom = template.cached(pattern), scale * 2 ** (-level / 2)
    detail = min(2 * zoom, 1.0)
    weight, to_fine = resized(shape.weight, detail)
    pixel, centre = detail / zoom, as_complex(project(to_fine, corners_of(template.shape)).mean(axis=0))
    inner = cv2.erode((weight > 0.9).astype(np.uint8), np.ones((2 * round(0.6 * pixel) + 1,) * 2), borderValue=0)
    rotations, poses = np.exp(1j * np.array(turns))[:, None], []
    for look in shape.looks:
        smooth = cv2.GaussianBlur(resized(look, detail)[0], (0, 0), 0.3 * pixel + 0.5 * (pixel - 1))
        slopes = cv2.merge([cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1)])
        if len(chosen := _strong_points(np.hypot(*cv2.split(slopes)) * inner, pixel)) < 6:
            return None
        offsets = np.round((chosen - centre) / pixel * rotations)
        gradients = as_complex(sampled(slopes, as_points(offsets / rotations * pixel + centre))) * rotations
        directions = np.rint(np.angle(gradients) * DIRECTIONS / (2 * np.pi)) % DIRECTIONS
        poses.append(np.dstack([offsets.real, offsets.imag, directions]).astype(np.int32))
    count = min(points.shape[1] for points in poses)
    return _Model(np.concatenate([points[:, :count] for points in poses]), np.tile(scale * rotations[:, 0], len(poses)))


def _strong_points(strength: Array, pixel: float) -> Array:
    """Well-separated strong pixels as x + iy, chosen by greedy non-maximum suppression."""
    strength, least, points = strength.copy(), 0.1 * float(strength.max()), list[complex]()
    spacing = max((np.count_nonzero(strength > 2 * least) / POINTS) ** 0.5 / 1.3, 0.7 * pixel)
    while len(points) < POINTS and (peak := cv2.minMaxLoc(strength))[1] > least:
        points.append(complex(*peak[3]))
        cv2.circle(strength, peak[3], round(spacing - 0.3), 0, -1)
    return np.array(points)


def symmetries(template: Picture) -> list[Array]:
    """The turns about its centre, as matrices, under which the shrunken template looks much the same; three at most."""
    shape, zoom = template.cached(pattern), template.scale_for(24**2)
    weight, to_small = resized(shape.weight, zoom)
    look, centre = resized(shape.looks[0], zoom)[0], corners_of(template.shape).mean(axis=0)
    look = (look - np.average(look, weights=weight + 1e-9)) * weight
    turnings = [
        affine(linear, centre - linear @ centre) for linear in as_linear(np.exp(1j * np.radians(range(0, 360, 6))))
    ]
    turned = (cv2.warpAffine(look, (to_small @ t @ np.linalg.inv(to_small))[:2], look.shape[::-1]) for t in turnings)
    values = np.array([np.vdot(look, other) for other in turned]) / (np.vdot(look, look) + 1e-9)
    peaks = np.flatnonzero((values > np.roll(values, 1)) & (values >= np.roll(values, -1)) & (values > 0.4))
    return [turnings[peak] for peak in sorted(peaks[peaks > 0], key=lambda peak: -values[peak])[:3]]
