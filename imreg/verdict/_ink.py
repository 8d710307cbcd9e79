"""Whether a graphic is all there: no ink missing, and none where it has none.

Real copies differ in stroke weight, focus and a pixel of play, all along their edges. A look-alike differs in one
place by far more than it does elsewhere. So the allowance is measured on the pair, and the worst place is held to it.
"""

import cv2
import numpy as np

from imreg._arrays import Array, affine, median, quantile
from imreg.geometry._transforms import Fit
from imreg.images._graphic import stroke_width
from imreg.images._resample import warped
from imreg.verdict._frame import Frame, frame_for, regression, slopes
from imreg.verdict._terms import Task

AREA = 500**2  # pixels compared
BLUR = 0.6  # pixels; hides how the copy was resampled
FOCUS = 0.9, 1.3, 1.9, 2.7, 4.0  # pixels; the blurs tried on the sharper image
PLAY = 0.25, 3.0  # how far an edge may move: this share of a stroke, or this many times as far as most edges did
ALLOWANCE = 0.04, 0.8  # what may be left after that, in contrasts: a constant, and a factor on the usual misfit's root
MOST_ALLOWANCE = 0.33  # where most edges differ, a look-alike must not set its own allowance
MOST_UNSEEN = 0.05  # of the graphic's edges
MOST_CROSSING = 0.3  # of the graphic's area, which the ink of other things may cross


def ink_flaw(task: Task, fit: Fit) -> float:
    """The worst local difference over what is allowed; above 1, the content differs."""
    frame = frame_for(task, fit, AREA)
    edges = sum(np.hypot(*slopes(layer)) for layer in frame.layers) * frame.counts
    if min(frame.size) < 5 or (edges * frame.visible).sum() <= (1 - MOST_UNSEEN) * edges.sum():
        return np.inf
    expected, seen, blur = _equally_sharp(frame, frame.seen(task.scene.grey, fit.matrix))
    shown = expected[frame.visible]
    contrast, slope = float(np.ptp(shown)) + 1e-6, np.hypot(*slopes(expected))[frame.visible]
    at_edge = slope >= 0.3 * slope.max()
    residual = np.abs(seen[frame.visible] - shown)
    misfit, moved = median(residual[at_edge]), median(residual[at_edge] / (slope[at_edge] + 1e-6))
    stroke = task.template.cached(stroke_width) * frame.to_frame[0, 0]
    play = min(max(PLAY[0] * stroke, PLAY[1] * moved), 0.5 + stroke / 2)
    excess = np.maximum(_beyond(seen, expected, play), _beyond(expected, seen, play))
    excess *= cv2.erode(frame.mask, np.ones((2 * round(1.2 * blur) + 1,) * 2, np.uint8), borderValue=0)
    excess /= contrast * min(ALLOWANCE[0] + ALLOWANCE[1] * (misfit / contrast) ** 0.5, MOST_ALLOWANCE)
    if excess.max() > 1 and len(frame.layers) == 1:
        excess[_crossing(task, fit, frame, expected, seen, play)] = 0
    excess = cv2.GaussianBlur(excess, (0, 0), max(BLUR, 0.25 * stroke))
    return float(excess.max())


def _equally_sharp(frame: Frame, seen: Array) -> tuple[Array, Array, float]:
    """The template as it would look with the place's lighting, and the place; whichever is sharper, blurred.

    Last comes the template's blur, which is also how far the surroundings bleed into the place.
    """

    def pair(ours: float, theirs: float) -> tuple[float, Array, Array, float]:
        looks, place = [frame.smoothed(layer, ours) for layer in frame.layers], frame.smoothed(seen, theirs)
        values, shown = place[frame.visible], [look[frame.visible] for look in looks]
        weights = np.ones_like(values)
        basis = np.array([*(look - look.mean() for look in shown), *frame.places, weights])
        for _ in range(2):
            fitted = regression(basis, values, weights) @ basis
            fitted = fitted.clip(values.min(), values.max())  # a bolder pen is wider, but no blacker than black
            residual = np.abs(values - fitted)
            weights = 1 / (1 + (residual / np.float32(quantile(residual, 0.8) + 0.1 * np.ptp(fitted) + 1e-6)) ** 4)
        expected = np.zeros_like(place)
        expected[frame.visible] = fitted
        expected = np.where(frame.visible, expected, frame.smoothed(expected, 1.0))
        return float(residual.mean() / (fitted.std() + 1e-9)), expected, place, ours

    best = pair(BLUR, BLUR)
    for blurs in [(blur, BLUR) for blur in FOCUS], [(BLUR, blur) for blur in FOCUS]:
        start = best
        for ours, theirs in blurs:
            option = pair(ours, theirs)
            if option[0] > 0.98 * best[0]:
                break
            best = option
        if best is not start:
            break
    return best[1:]


def _beyond(image: Array, other: Array, play: float) -> Array:
    """By how much each pixel lies outside the tones that `other` has within `play` pixels of it."""
    disc, low, high = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)), other, other
    for step in range(int(play) + 1):
        part, kernel = np.float32(min(play - step, 1)), np.ones((3, 3), np.uint8) if step % 2 else disc
        low, high = low + part * (cv2.erode(low, kernel) - low), high + part * (cv2.dilate(high, kernel) - high)
    return np.maximum(np.maximum(image - high, low - image), 0)


def _crossing(task: Task, fit: Fit, frame: Frame, expected: Array, seen: Array, play: float) -> Array:
    """Where there is ink of something that lies mostly outside the graphic: a neighbour, a wall, a part on top."""
    ground = median(np.concatenate([expected[0], expected[-1], expected[:, 0], expected[:, -1]]))
    ink = max(expected.min(), expected.max(), key=lambda tone: abs(tone - ground))
    (width, height), margin = frame.size, max(frame.size) // 2
    to_wide = affine(1.0, (margin, margin)) @ frame.to_frame @ np.linalg.inv(fit.matrix)
    wide = warped(task.scene.grey, to_wide, (width + 2 * margin, height + 2 * margin)) / np.float32(255)
    inked, own = ((image - ground) / (ink - ground + 1e-9) > 0.5 for image in (wide, expected))
    count, parts = cv2.connectedComponents(inked.astype(np.uint8))
    inner = parts[margin:-margin, margin:-margin]
    outside = np.bincount(parts.ravel(), minlength=count) - np.bincount(inner.ravel(), minlength=count)
    is_foreign = outside > np.bincount(inner[~own], minlength=count) / 2
    foreign = is_foreign[inner] & (inner > 0) & ~own
    if foreign.mean() > MOST_CROSSING:
        return np.zeros_like(own)
    reach = 2 * (int(play) + 3) + 1
    is_added = (seen - expected) * (ink - ground) > 0
    return (cv2.dilate(foreign.astype(np.uint8), np.ones((reach, reach), np.uint8)) > 0) & is_added
