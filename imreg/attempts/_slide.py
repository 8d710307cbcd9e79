"""Places for a template as it stands, as `cv2.matchTemplate` would find them, and how far each stands out."""

import cv2
import numpy as np

from imreg._arrays import Array, corners_of, project
from imreg.attempts._places import MAX_PLACES, Places, joined
from imreg.images._colours import colours
from imreg.images._pattern import Pattern, correlate, peaks
from imreg.images._pyramid import reduced
from imreg.images._resample import resized
from imreg.verdict._terms import Task

EXACT_SIDE = 64  # pixels, as the root of its area, that the template keeps
MOST_AREA = 40e6  # pixels of the scene at that scale
GREY_HANDICAP = 0.1  # where the score will decide, colour proposes; grey only stands in if red and blue are exchanged
CLOSE = 0.85  # plain correlation at which a place is always judged
CROWD = 9  # peaks that show how fast chance falls off
LEAST_DECADE = 0.035  # of Fisher's z for a tenfold fall; a regular scene has many equal peaks, which show no tail
GAP_COST = 4.0  # decades paid for choosing the widest gap, and for tails that are heavier than exponential


def slid(task: Task, shape: Pattern) -> tuple[Places, list[float]]:
    """The peaks of plain correlation, upright and at scale 1, and their prominence.

    Fine texture does not survive the sweep's shrinking.
    """
    shrink = task.template.scale_for(EXACT_SIDE**2)
    small, to_small = reduced(task.scene, shrink)
    weight, to_patch = resized(shape.weight, shrink)
    if np.greater(weight.shape, small.shape).any() or small.size > MOST_AREA:
        return joined([]), []
    image = small.astype(np.float32) / 255 - 0.5
    scores = np.max([correlate(image, resized(look, shrink)[0], weight) for look in shape.looks], axis=0)
    ours, theirs = task.template.cached(colours), task.scene.cached(colours)
    if task.min_score is not None and ours is not None and theirs is not None and weight.min() > 0.99:
        ours = cv2.resize(ours, weight.shape[::-1], interpolation=cv2.INTER_AREA)
        theirs = cv2.resize(theirs, small.shape[::-1], interpolation=cv2.INTER_AREA)
        scores = np.maximum(cv2.matchTemplate(theirs, ours, cv2.TM_CCOEFF_NORMED), scores - GREY_HANDICAP)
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
