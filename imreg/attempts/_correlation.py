"""Templates too small or plain to have keypoints: correlation over scale and angle proposes places.

A coarse sweep gives thousands of starts. All are refined at once on a few hundred pixels each, and the best again on
more. What is left goes to the matcher, as a grid of template points paired with where each place puts them.
"""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from imreg._arrays import Array, affine, as_linear, corners_of, determinants, lengths, project
from imreg._threads import each
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.attempts._places import Places, as_problem, joined, screened
from imreg.attempts._strokes import tries_every_pose
from imreg.geometry._limits import Limits
from imreg.images._colours import colours
from imreg.images._graphic import is_finely_drawn, is_graphic
from imreg.images._pattern import Pattern, correlate, pattern, peaks
from imreg.images._pyramid import reduced
from imreg.images._resample import resized, warped
from imreg.verdict._terms import Task
from imreg.verdict._whole import LEAST_SIDE

SCALES = 0.25, 4.0
LEAST_COPY = 14  # pixels, as the root of its area; a smaller copy is not sought unless the limits ask for it
SIDES = 18.0, 14.0  # pixels, the same way, that the template is shrunk to: upright, and when it is turned too
LEAST_WIDTH = 6  # pixels that its shorter side keeps
SLIP = 1.6  # pixels by which a typical point of the template moves from one scale or angle to the next
STEPS = 0.07, 0.3  # bounds on that step, as a logarithm of scale or in radians
BAND = 0.6, 2.2  # pixels
EXACT_SIDE = 64  # pixels; at its own scale the template is also slid at up to this size, as `matchTemplate` would
MOST_WORK = 120e6  # pixels times angles; scales that would pass it are left out, from the smallest up
STARTS = 2400  # of all scales together
LEAST_PEAK = 0.3
CLOSE = 0.85  # plain correlation at which a place is always judged
CROWD = 9  # peaks that show how fast chance falls off
LEAST_DECADE = 0.035  # of Fisher's z for a tenfold fall; a regular scene has many equal peaks, which show no tail
GAP_COST = 4.0  # decades paid for choosing the widest gap, and for tails that are heavier than exponential
SCREENS = (16, 120, 0.75), (32, 10, 0.7)  # each one's side; the places that it keeps, and others above a correlation
MAX_PLACES = 1500


def attempts(task: Task) -> Iterator[Attempt]:
    """First at the angle nearest to upright, then at all others."""
    limits, template = task.limits.of_model(task.model), task.template
    is_sought = task.has_room and (
        task.is_tiny or (template.cached(is_graphic) and not template.cached(is_finely_drawn))
    )
    attempt = partial(Attempt, "correlation", rivals=6 if task.min_score is None else 20, finds_copies=True)
    later = Cost.MODERATE if task.has_room else Cost.LONG_SHOT
    turn = -float(limits.excess(np.eye(2)).imag)
    upright = Limits((1.0, 1.0) if tries_every_pose(task) else limits.scales, (turn, turn))
    cost = Cost.MADE_FOR_IT if is_sought else Cost.LOW if task.min_score is not None else later
    yield attempt(cost, partial(_problems, task, upright, SIDES[0]), is_brief=is_sought)
    if limits.angles != upright.angles and not tries_every_pose(task):
        yield attempt(later, partial(_problems, task, limits, SIDES[1]))


def _problems(task: Task, limits: Limits, side: float) -> Iterator[Problem]:
    shape = task.template.cached(pattern)
    if not shape.weight.any():
        return
    places = _swept(task, shape, limits, side) if min(task.template.shape) >= LEAST_SIDE else joined([])
    for screen, count, least in SCREENS:
        places = screened(task, places, screen)
        places = _best_apart(task, places, count if task.min_score is None else max(count, 100), least)
    prominence: list[float] = []
    if limits.angles == (0, 0) and not limits.excess(np.eye(2)):
        exact, prominence = _slid(task, shape)
        places = joined([exact, places])
    if not len(places.values) and task.min_score is not None:
        places = _centred(task, limits)
    yield as_problem(task, places, prominence)


def _swept(task: Task, shape: Pattern, limits: Limits, side: float) -> Places:
    """The peaks of band-passed correlation at every scale and angle."""
    height, width = task.template.shape
    shrink = min(1.0, max(side / task.template.area**0.5, LEAST_WIDTH / min(height, width)))  # of the template
    step = float(np.clip(SLIP / (0.35 * shrink * np.hypot(height, width)), *STEPS))
    turns, scales, work = limits.turns(step * 1.15), [], 0.0
    least = min(max(SCALES[0], LEAST_COPY / task.template.area**0.5), 1.0)
    for scale in reversed(limits.steps((least, SCALES[1]), step)):
        work += task.scene.area * min(shrink / scale, 1.0) ** 2 * len(turns)
        if work < MOST_WORK and task.template.area * scale**2 < 1.5 * task.scene.area:
            scales.append(scale)
    count = STARTS // max(len(scales), 1)
    return joined(each(lambda scale: _at_scale(task, shape, scale, min(shrink / scale, 1.0), turns, count), scales, 2))


def _at_scale(task: Task, shape: Pattern, scale: float, shrink: float, turns: list[float], count: int) -> Places:
    small, to_small = reduced(task.scene, shrink)
    image = _band(small.astype(np.float32) / 255, None)
    energy, spreads = image * image, dict[tuple[int, int], Array]()
    best, chosen = np.zeros_like(image), np.zeros(image.shape, np.uint16)
    looks = [resized(look, min(1.0, 2 * scale * shrink)) for look in shape.looks]
    weight, poses = resized(shape.weight, min(1.0, 2 * scale * shrink))[0], list[Array]()
    for turn in turns:
        linear = to_small[:2, :2] @ as_linear(scale * np.exp(1j * np.asarray(turn)))
        outline = corners_of(shape.weight.shape) @ linear.T
        reach = np.ceil(np.ptp(outline, axis=0) / 2 - 0.01).astype(int)
        size, pose = tuple((2 * reach + 1).tolist()), affine(linear, -outline.mean(axis=0))
        to_patch = affine(1.0, reach) @ pose @ np.linalg.inv(looks[0][1])
        inside = cv2.warpAffine(weight, to_patch[:2], size)
        box = _box(inside)
        if box not in spreads:  # a box of the same spread stands in for the turned template, and is far cheaper
            spreads[box] = 1 / np.sqrt(cv2.blur(energy, box, borderType=cv2.BORDER_CONSTANT).clip(1e-5))
        for look, _ in looks:
            patch = _band(warped(look, to_patch, (size[0], size[1])), inside) * inside
            patch /= np.sqrt((patch * patch).sum() * inside.sum()) + 1e-9
            scores = cv2.multiply(cv2.filter2D(image, -1, patch, borderType=cv2.BORDER_CONSTANT), spreads[box])
            np.putmask(chosen, scores > best, len(poses))
            cv2.max(best, scores, best)
            poses.append(pose)
    points, values = peaks(best, LEAST_PEAK, 2, count)
    columns, rows = np.rint(points).astype(int).clip(0, np.array(best.shape[::-1]) - 1).T
    matrices = np.array(poses)[chosen[rows, columns]]
    matrices[:, :2, 2] += points
    return Places(np.linalg.inv(to_small) @ matrices, values)


def _slid(task: Task, shape: Pattern) -> tuple[Places, list[float]]:
    """The peaks of plain correlation, upright and at scale 1, and their prominence.

    Fine texture does not survive the sweep's shrinking.
    """
    shrink = task.template.scale_for(EXACT_SIDE**2)
    small, to_small = reduced(task.scene, shrink)
    weight, to_patch = resized(shape.weight, shrink)
    if np.greater(weight.shape, small.shape).any() or small.size > MOST_WORK / 3:
        return joined([]), []
    image = small.astype(np.float32) / 255 - 0.5
    scores = np.max([correlate(image, resized(look, shrink)[0], weight) for look in shape.looks], axis=0)
    ours, theirs = task.template.cached(colours), task.scene.cached(colours)
    if task.min_score is not None and ours is not None and theirs is not None and weight.min() > 0.99:
        ours, theirs = (
            cv2.resize(rgb, like.shape[::-1], interpolation=cv2.INTER_AREA)
            for rgb, like in ((ours, weight), (theirs, small))
        )
        scores = np.maximum(
            cv2.matchTemplate(theirs, ours, cv2.TM_CCOEFF_NORMED), scores - 0.1
        )  # the score is in colour
    points, values = peaks(scores, 0.0, max(1, min(weight.shape) // 4), MAX_PLACES)
    kept = (values > CLOSE) | (np.arange(len(values)) < (3 if task.min_score is None else 30))
    middle = corners_of(shape.weight.shape).mean(axis=0)
    matrices = np.tile(np.eye(3), (len(points), 1, 1))
    matrices[:, :2, 2] = project(np.linalg.inv(to_small), points + project(to_patch, middle[None])) - middle
    return Places(matrices[kept], values[kept]), _prominence(values)[kept].tolist()


def _prominence(values: Array) -> Array:
    """For descending peaks: -log10 of the probability that the crowd below their widest gap would reach each.

    Real parts differ in their fine detail, yet stand far above everything else in the scene. The crowd's tail is
    taken to be exponential in Fisher's z.
    """
    prominence, z = np.full(len(values), -np.inf), np.arctanh(values.clip(0, 0.95))
    if len(z) > CROWD + 1:
        first = int(np.argmin(np.diff(z[:-CROWD]))) + 1
        decade = max((z[first] - z[first + CROWD]) / np.log10(CROWD + 1), LEAST_DECADE)
        prominence[:first] = (z[:first] - z[first]) / decade - GAP_COST
    return np.where(values > CLOSE, prominence, -np.inf)


def _centred(task: Task, limits: Limits) -> Places:
    """The one place that there is when the template does not fit into the scene, or nothing resembles it."""
    linear = as_linear(np.exp(-limits.excess(np.eye(2))))
    ours, theirs = (corners_of(picture.shape).mean(axis=0) for picture in (task.template, task.scene))
    return Places(affine(linear, theirs - linear @ ours)[None], np.zeros(1))


def _best_apart(task: Task, places: Places, count: int, least: float) -> Places:
    """The best `count` places and any others above `least`; of those that nearly coincide, only the best."""
    order = np.argsort(-places.values, kind="stable")
    matrices, values = places.matrices[order], places.values[order]
    centres = project(matrices, corners_of(task.template.shape).mean(axis=0)[None])[:, 0]
    scales = np.sqrt(np.abs(determinants(matrices[:, :2, :2])))
    radii = scales * min(task.template.shape) / 4
    free, kept = values > 0, list[int]()
    while free.any() and len(kept) < MAX_PLACES:
        best = int(free.argmax())
        if len(kept) >= count and values[best] < least:
            break
        kept.append(best)
        unlike = np.abs(matrices[:, :2, :2] - matrices[best, :2, :2]).max(axis=(1, 2)) > 0.3 * scales[best]
        free &= unlike | (lengths(centres - centres[best]) > radii[best])
    return Places(matrices[kept], values[kept])


def _band(image: Array, weight: Array | None) -> Array:
    def blurred(blur: float) -> Array:
        if weight is None:
            return cv2.GaussianBlur(image, (0, 0), blur)
        total, count = (
            cv2.GaussianBlur(a, (0, 0), blur, borderType=cv2.BORDER_CONSTANT) for a in (image * weight, weight)
        )
        return total / (count + np.float32(1e-6))

    return blurred(BAND[0]) - blurred(BAND[1])


def _box(weight: Array) -> tuple[int, int]:
    """The odd sides of the box whose spread along each axis is the weight's."""
    moments = cv2.moments(weight)
    width, height = (int((12 * moments[name] / (moments["m00"] + 1e-9) + 1) ** 0.5) | 1 for name in ("mu20", "mu02"))
    return width, height
