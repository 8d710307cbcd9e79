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
from imreg.images.resample import interior, resized, sampled
from imreg.native.best_poses import DIRECTIONS, FULL_VOTE, MOST_POSES, best_poses
from imreg.propose.screening import Poses, joined, zoom_for
from imreg.refine.grid import OPAQUE
from imreg.threads import each

# Which poses are tried.
SCALES = 0.25, 4.0
LEAST_COPY = 14  # pixels, as the root of its area; a smaller copy is not sought unless the limits ask for it
MOST_COPY = 1.5  # of the scene's area
SIDE = 16  # pixels; the template is shrunk until this is the root of its area
MOST_LENGTH = 256  # pixels; a template that is then longer is not sought
TYPICAL_RADIUS = 0.35  # of the template's diagonal; how far a typical point lies from its centre
SLIP = 1.4  # pixels by which such a point moves from one scale or angle to the next
STEPS = 0.07, 0.25  # bounds on that step, as a logarithm of scale or in radians
MOST_WORK = 600e6  # pixels times poses; scales that would pass it are left out, from the smallest up

# The template's points.
POINTS = 48
LEAST_POINTS = 6
WEAK = 0.1  # of the strongest gradient; a weaker one is not chosen
PACKING = 1.3  # points are this much closer than an even spread of POINTS, since greedy choice leaves gaps
LEAST_SPACING = 0.7  # pixels of the searched level
FAINT = 1.5  # grey levels a pixel; a weaker gradient of the scene gets less than a full vote

# Which peaks are kept. Scores are fractions of the highest possible.
LEAST_SCORE = 0.45
LIKELY_SCORE = 0.85
STARTS = 1500  # over all scales, unless more than that are likely
MOST_LIKELY = 3000  # in each half octave

SEARCHED_AT_ONCE = 2_000_000  # pixels, between two looks at the deadline
CACHED_AREA = 100_000  # pixels whose gradients stay in the processor's cache

SYMMETRY_AREA = 24**2  # pixels
SYMMETRY_TURNS = np.radians(range(0, 360, 6))
LEAST_SYMMETRY = 0.4  # the correlation of the template with itself, turned
MOST_SYMMETRIES = 3


class _Model(NamedTuple):
    """The template at one size: (poses, count, 3) points for `best_poses`, and each pose as scale * exp(i angle)."""

    points: Array
    factors: Array


def located(pair: Pair, limits: Limits) -> Poses:
    """The peaks of the score, with the best angle at each, for every scale within the limits."""
    template = pair.template
    zoom = zoom_for(template, SIDE)
    if zoom * max(template.shape) > MOST_LENGTH:
        return joined([])
    step = float(np.clip(SLIP / (TYPICAL_RADIUS * zoom * np.hypot(*template.shape)), *STEPS))
    turns = tuple(limits.turns(step))
    least_scale = float(np.clip(LEAST_COPY / template.area**0.5, SCALES[0], 1.0))

    scales_at: dict[int, list[float]] = {}
    work = 0.0
    for scale in reversed(limits.steps((least_scale, SCALES[1]), step)):
        level = max(int(2 * np.log2(scale / zoom) + 0.5), 0)  # the half octave of the scene that shows it at that size
        work += pair.scene.area / 2**level * len(turns)
        if work < MOST_WORK and template.area * scale**2 < MOST_COPY * pair.scene.area:
            scales_at.setdefault(level, []).append(scale)

    def searched(level: int) -> Poses:
        return _at_level(pair, level, scales_at[level], turns, STARTS // len(scales_at))

    return joined(each(searched, sorted(scales_at), most=2))


def _at_level(pair: Pair, level: int, scales: list[float], turns: tuple[float, ...], count: int) -> Poses:
    """The peaks for the scales of one half octave. They share its gradients, and each pixel keeps the best pose."""
    models = [model for scale in scales if (model := pair.template.cached(_model, scale, level, turns)) is not None]
    if not models:
        return joined([])
    model = _merged(models)
    full_score = FULL_VOTE * model.points.shape[1]
    angles, strengths, to_level = pair.scene.cached(_directions, level)
    x, y, scores, poses = _scored_peaks(angles, strengths, model.points, int(LEAST_SCORE * full_score))
    likely = min(np.count_nonzero(scores >= LIKELY_SCORE * full_score), MOST_LIKELY)
    kept = np.argsort(-scores, kind="stable")[: max(count, likely)]

    linear = as_linear(model.factors[poses[kept]])
    centres = project(np.linalg.inv(to_level), np.column_stack([x, y])[kept])
    matrices = np.tile(np.eye(3), (len(kept), 1, 1))
    matrices[:, :2, :2] = linear
    matrices[:, :2, 2] = centres - linear @ corners_of(pair.template.shape).mean(axis=0)
    return Poses(matrices, scores[kept] / full_score)


def _merged(models: list[_Model]) -> _Model:
    """All the models' poses, each cut down to the same number of points so that their scores compare."""
    count = min(model.points.shape[1] for model in models)
    points = np.concatenate([model.points[:, :count] for model in models])
    return _Model(points, np.concatenate([model.factors for model in models]))


def _scored_peaks(angles: Array, strengths: Array, points: Array, least: int) -> Array:
    """(4, n): the x, y, score and pose of each peak. The scene is searched in strips that overlap by a pose's reach."""
    reach = int(np.abs(points[..., 1]).max()) + 2  # and two rows for the neighbours of a peak
    rows = max(SEARCHED_AT_ONCE // angles.shape[1], 64)
    found = []
    for top, first_pose in product(range(0, len(angles), rows), range(0, len(points), MOST_POSES)):
        checkpoint()
        start = max(top - reach, 0)
        strip = np.s_[start : top + rows + reach]
        scores, poses = best_poses(angles[strip], strengths[strip], points[first_pose : first_pose + MOST_POSES])
        y, x = _peaks(scores, least)
        peaks = np.array([x, start + y, scores[y, x], first_pose + poses[y, x].astype(int)])
        found.append(peaks[:, (top <= start + y) & (start + y < top + rows)])
    return np.hstack(found)


def _peaks(scores: Array, least: int) -> tuple[Array, Array]:
    """The rows and columns of the local maxima. Of equal neighbours, as along a ridge, only the first counts."""
    highest = cv2.dilate(scores, np.ones((5, 5), np.uint8))
    is_peak = cv2.compare(scores, cv2.max(highest, least), cv2.CMP_GE)
    follows_a_peak = cv2.dilate(is_peak, np.array([[1, 1, 1], [1, 0, 0], [0, 0, 0]], np.uint8))
    return np.divmod(np.flatnonzero(is_peak > follows_a_peak), scores.shape[1])


def _directions(scene: Picture, level: int) -> tuple[Array, Array, Array]:
    """The gradient's angles and strengths as `best_poses` takes them, and the matrix into this half octave."""
    grey, to_level = scene.cached(half_octave, level)
    angles, strengths = np.empty((2, *grey.shape), np.uint8)
    votes_per_unit = FULL_VOTE / (8 * FAINT)  # Sobel's filter gives eight times the slope
    rows = max(CACHED_AREA // grey.shape[1], 16)
    for top in range(0, len(grey), rows):
        checkpoint()
        start = max(top - 1, 0)
        length, angle = cv2.cartToPolar(*_sobel(grey[start : top + rows + 1]))
        inner = np.s_[top - start : top - start + rows]
        angles[top : top + rows] = cv2.convertScaleAbs(angle[inner], alpha=256 / (2 * np.pi))
        strengths[top : top + rows] = cv2.min(cv2.convertScaleAbs(length[inner], alpha=votes_per_unit), FULL_VOTE)
    return angles, strengths, to_level


def _sobel(image: Array) -> tuple[Array, Array]:
    return cv2.Sobel(image, cv2.CV_32F, 1, 0), cv2.Sobel(image, cv2.CV_32F, 0, 1)


def _model(template: Picture, scale: float, level: int, turns: tuple[float, ...]) -> _Model | None:
    """The sparse model of each of the template's looks at each rotation. None if it has too few gradients.

    A point must lie on a whole pixel of the scene's level, so its direction is read anew where that pixel falls in the
    template. For that the template is kept up to twice as fine as the level.
    """
    shape = template.cached(pattern)
    level_zoom = scale * 2 ** (-level / 2)
    zoom = min(2 * level_zoom, 1.0)
    pixel = zoom / level_zoom  # the side of one of the level's pixels
    blur = 0.3 * pixel + 0.5 * (pixel - 1)  # a little against noise, and what shrinking to the level would add
    weight, to_fine = resized(shape.weight, zoom)
    inner = interior((weight > OPAQUE).astype(np.uint8), round(0.6 * pixel))
    centre = as_complex(project(to_fine, corners_of(template.shape)).mean(axis=0))
    rotations = np.exp(1j * np.array(turns))[:, None]

    models = []
    for look in shape.looks:
        slopes = _sobel(cv2.GaussianBlur(resized(look, zoom)[0], (0, 0), blur))
        chosen = _strong_points(np.hypot(*slopes) * inner, pixel)
        if len(chosen) < LEAST_POINTS:
            return None
        offsets = np.round((chosen - centre) / pixel * rotations)
        gradients = as_complex(sampled(cv2.merge(slopes), as_points(offsets / rotations * pixel + centre))) * rotations
        directions = np.rint(np.angle(gradients) * DIRECTIONS / (2 * np.pi)) % DIRECTIONS
        points = np.dstack([offsets.real, offsets.imag, directions]).astype(np.int32)
        models.append(_Model(points, scale * rotations[:, 0]))
    return _merged(models)


def _strong_points(strength: Array, pixel: float) -> Array:
    """Well-separated strong pixels as x + iy, chosen by greedy non-maximum suppression. `strength` is used up."""
    least = WEAK * float(strength.max())
    even_spacing = (np.count_nonzero(strength > 2 * least) / POINTS) ** 0.5
    spacing = max(even_spacing / PACKING, LEAST_SPACING * pixel)
    radius = round(spacing - 0.3)  # a drawn circle is a little larger than its radius
    points: list[complex] = []
    while len(points) < POINTS:
        _, value, _, place = cv2.minMaxLoc(strength)
        if value <= least:
            break
        points.append(complex(*place))
        cv2.circle(strength, place, radius, 0, cv2.FILLED)
    return np.array(points)


def symmetries(template: Picture) -> list[Array]:
    """The turns about its centre, as matrices, under which the shrunken template looks much the same."""
    shape = template.cached(pattern)
    zoom = template.scale_for(SYMMETRY_AREA)
    weight, to_small = resized(shape.weight, zoom)
    look = resized(shape.looks[0], zoom)[0]
    look = (look - np.average(look, weights=weight + 1e-9)) * weight
    centre = corners_of(template.shape).mean(axis=0)
    turnings = np.array([affine(linear, centre - linear @ centre) for linear in as_linear(np.exp(1j * SYMMETRY_TURNS))])
    turned = (
        cv2.warpAffine(look, small[:2], look.shape[::-1]) for small in to_small @ turnings @ np.linalg.inv(to_small)
    )
    values = np.array([np.vdot(look, other) for other in turned]) / (np.vdot(look, look) + 1e-9)
    is_peak = (values > np.roll(values, 1)) & (values >= np.roll(values, -1)) & (values > LEAST_SYMMETRY)
    is_peak[0] = False  # no turn at all
    best = sorted(np.flatnonzero(is_peak), key=lambda peak: -values[peak])
    return list(turnings[best[:MOST_SYMMETRIES]])
