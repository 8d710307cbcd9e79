"""Rough places for a template at every scale and angle, by band-passed correlation on a dozen or so pixels."""

import cv2
import numpy as np

from imreg._arrays import Array, affine, as_linear, corners_of
from imreg._threads import each
from imreg.attempts._places import LEAST_WIDTH, Places, joined
from imreg.geometry._limits import Limits
from imreg.images._pattern import Pattern, peaks
from imreg.images._pyramid import reduced
from imreg.images._resample import resized, warped
from imreg.verdict._terms import Task

SCALES = 0.25, 4.0
LEAST_COPY = 14  # pixels, as the root of its area; a smaller copy is not sought unless the limits ask for it
SLIP = 1.6  # pixels by which a typical point of the template moves from one scale or angle to the next
STEPS = 0.07, 0.3  # bounds on that step, as a logarithm of scale or in radians
BAND = 0.6, 2.2  # pixels
MOST_WORK = 120e6  # pixels times angles; scales that would pass it are left out, from the smallest up
STARTS = 2400  # of all scales together
LEAST_PEAK = 0.3


def swept(task: Task, shape: Pattern, limits: Limits, side: float) -> Places:
    """The peaks of band-passed correlation with the template shrunk to about `side` pixels squared."""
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
