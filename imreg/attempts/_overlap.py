"""Tiles of a mosaic: two upright images at one scale, which share a strip and perhaps little fine detail.

Tiles taken at different focus have no keypoint in common, but their coarse structure still correlates. Whitening makes
the true shift stand out from the many that merely line up a grain.
"""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from imreg._arrays import Array, corners_of, project
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.attempts._places import Places, as_problem
from imreg.images._fields import levelled, whitened
from imreg.images._pattern import peaks
from imreg.images._picture import Picture
from imreg.images._pyramid import reduced
from imreg.images._regions import content
from imreg.verdict._terms import Task
from imreg.verdict._whole import LEAST_OVERLAP

AREA = 170**2  # pixels of the larger image
LEAST_PEAK = 5.0  # standard deviations of the correlation at all shifts
SHIFTS = 3
CROWD = 10  # the peak of this rank shows how high chance reaches
DECADES, LEAST_LEAD = 2.0, 10.0  # of probability: for each standard deviation above that, and paid for heavy tails


def attempts(task: Task) -> Iterator[Attempt]:
    is_like_sized = not task.has_room and task.template.area < 2 * task.scene.area
    if is_like_sized and task.effort == "thorough" and not task.limits.excess(np.eye(2)):
        yield Attempt("correlation", Cost.LOW, partial(_problems, task), rivals=SHIFTS)


def _problems(task: Task) -> Iterator[Problem]:
    scale = min(picture.scale_for(AREA) for picture in (task.template, task.scene))
    (ours, our_mask, to_ours), (theirs, their_mask, to_theirs) = (
        _detail(p, scale) for p in (task.template, task.scene)
    )
    shared = _at_all_shifts(their_mask, our_mask)
    energy = _at_all_shifts(theirs**2, our_mask) * _at_all_shifts(their_mask, ours**2)
    is_enough = shared > LEAST_OVERLAP * theirs.size
    if not is_enough.any():
        return
    scores = _at_all_shifts(theirs, ours) * np.sqrt(shared.clip(0) / energy.clip(1e-6)) * is_enough
    points, values = peaks(scores / (scores[is_enough].std() + 1e-9), 0.0, 3, CROWD)
    prominence = DECADES * (values - values.min(initial=np.inf)) - LEAST_LEAD
    points, values, prominence = (part[:SHIFTS][values[:SHIFTS] > LEAST_PEAK] for part in (points, values, prominence))
    middle = corners_of(task.template.shape).mean(axis=0)
    moved = project(to_ours, middle[None]) + points - corners_of(ours.shape)[2]
    matrices = np.tile(np.eye(3), (len(points), 1, 1))
    matrices[:, :2, 2] = project(np.linalg.inv(to_theirs), moved) - middle
    yield as_problem(task, Places(matrices, 1 - 1 / values), prominence.tolist())


def _detail(picture: Picture, scale: float) -> tuple[Array, Array, Array]:
    """The whitened picture, where it counts, and the matrix into it."""
    small, to_small = reduced(picture, scale)
    mask, valid = np.ones(small.shape, np.float32), picture.cached(content)
    if valid is not None:
        mask[cv2.resize(valid, small.shape[::-1], interpolation=cv2.INTER_AREA) < 250] = 0
    grey = small.astype(np.float32)
    return levelled(whitened((grey - cv2.GaussianBlur(grey, (0, 0), 8)) * mask)) * mask, mask, to_small


def _at_all_shifts(image: Array, patch: Array) -> Array:
    height, width = patch.shape
    padded = cv2.copyMakeBorder(image, height - 1, height - 1, width - 1, width - 1, cv2.BORDER_CONSTANT)
    return cv2.matchTemplate(padded, patch, cv2.TM_CCORR)
