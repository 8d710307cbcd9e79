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
from imreg.images.pattern import shrunken
from imreg.images.picture import Picture
from imreg.images.pyramid import half_octave
from imreg.images.resample import interior, sampled
from imreg.native.best_poses import DIRECTIONS, FULL_VOTE, MOST_POSES, best_poses
from imreg.native.gradient_bytes import gradient_bytes
from imreg.native.maxima import local_maxima, spaced_maxima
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

SYMMETRY_AREA = 24**2  # pixels
SYMMETRY_TURNS = np.radians(range(0, 360, 6))
LEAST_SYMMETRY = 0.4  # the correlation of the template with itself, turned
MOST_SYMMETRIES = 3


class _Model(NamedTuple):
    """The template at one size: (poses, count, 3) points for `best_poses`, and each pose as scale * exp(i angle)."""

    points: Array
    factors: Array


class _Edges(NamedTuple):
    """One look of the template, up to twice as fine as a level of the scene. Places in it are x + iy.

    Attributes:
        slopes: (h, w, 2) its gradient.
        pixel: the side of one of the level's pixels.
        chosen: its strong points.
    """

    slopes: Array
    centre: Array
    pixel: float
    chosen: Array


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
        x, y = local_maxima(scores, least).T
        peaks = np.array([x, start + y, scores[y, x], first_pose + poses[y, x].astype(int)])
        found.append(peaks[:, (top <= start + y) & (start + y < top + rows)])
    return np.hstack(found)


def _directions(scene: Picture, level: int) -> tuple[Array, Array, Array]:
    """The gradient's angles and strengths as `best_poses` takes them, and the matrix into this half octave."""
    grey, to_level = scene.cached(half_octave, level)
    return *gradient_bytes(grey, FAINT, FULL_VOTE), to_level


def _model(template: Picture, scale: float, level: int, turns: tuple[float, ...]) -> _Model | None:
    """The sparse model of each of the template's looks at each rotation. None if it has too few gradients.

    A point must lie on a whole pixel of the scene's level, so its direction is read anew where that pixel falls in the
    template.
    """
    rotations = np.exp(1j * np.array(turns))[:, None]
    models = []
    for slopes, centre, pixel, chosen in template.cached(_edges, scale * 2 ** (-level / 2)):
        if len(chosen) < LEAST_POINTS:
            return None
        offsets = np.round((chosen - centre) / pixel * rotations)
        gradients = as_complex(sampled(slopes, as_points(offsets / rotations * pixel + centre))) * rotations
        directions = np.rint(np.angle(gradients) * DIRECTIONS / (2 * np.pi)) % DIRECTIONS
        points = np.dstack([offsets.real, offsets.imag, directions]).astype(np.int32)
        models.append(_Model(points, scale * rotations[:, 0]))
    return _merged(models)


def _edges(template: Picture, level_zoom: float) -> list[_Edges]:
    """Those of each look, for a level of the scene that shows the template at this zoom."""
    zoom = min(2 * level_zoom, 1.0)
    pixel = zoom / level_zoom
    blur = 0.3 * pixel + 0.5 * (pixel - 1)  # a little against noise, and what shrinking to the level would add
    looks, weight, to_fine = shrunken(template, zoom)
    inner = interior((weight > OPAQUE).astype(np.uint8), round(0.6 * pixel))
    centre = as_complex(project(to_fine, corners_of(template.shape)).mean(axis=0))
    found = []
    for look in looks:
        smooth = cv2.GaussianBlur(look, (0, 0), blur)
        slopes = cv2.Sobel(smooth, cv2.CV_32F, 1, 0), cv2.Sobel(smooth, cv2.CV_32F, 0, 1)
        found.append(_Edges(cv2.merge(slopes), centre, pixel, _strong_points(np.hypot(*slopes) * inner, pixel)))
    return found


def _strong_points(strength: Array, pixel: float) -> Array:
    """Well-separated strong pixels as x + iy, chosen by greedy non-maximum suppression."""
    least = WEAK * float(strength.max())
    even_spacing = (np.count_nonzero(strength > 2 * least) / POINTS) ** 0.5
    spacing = max(even_spacing / PACKING, LEAST_SPACING * pixel)
    radius = round(spacing - 0.3)  # the nearest pixels outside a disc lie a little beyond its radius
    return as_complex(spaced_maxima(strength, least, radius, POINTS).astype(float))


def symmetries(template: Picture) -> list[Array]:
    """The turns about its centre, as matrices, under which the shrunken template looks much the same."""
    (look, *_), weight, to_small = shrunken(template, template.scale_for(SYMMETRY_AREA))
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
