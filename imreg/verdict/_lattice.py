"""Whether two images share more than a lattice, such as the lines and letter cells of two typewritten pages.

A picture less its own copy one repeat further on is what tells one repeat from the next. In a true match that part
agrees about as well as the whole does, however poorly that may be. Between two fillings of one lattice it does not.
"""

import cv2
import numpy as np

from imreg._arrays import Array
from imreg.geometry._transforms import Fit
from imreg.images._fields import likeliest_repeats
from imreg.verdict._bent_layers import layers_of, overlap_box
from imreg.verdict._matches import detail, edges
from imreg.verdict._terms import Task

AREA = 90**2, 170_000  # pixels compared; fewer hold too few repeats
REPEAT = 0.05, 0.17  # of the overlap's side
LATTICE = 0.15, 0.85  # correlation with its own repeat; below there is no lattice, and above only noise besides it
LEAST_OWN = 0.4  # agreement of the rest, over that of the whole; other pages lie near 0.15, true pairs above 0.5


def lattice_alone(task: Task, fit: Fit) -> float:
    """If only a lattice agrees, the share of the template's edges that it accounts for; otherwise 0."""
    if (box := overlap_box(task, fit)) is None:
        return 0.0
    fixed, moving, valid, _ = layers_of(task, box, fit, AREA[1])
    if fixed.size < AREA[0]:
        return 0.0
    inner = cv2.erode(valid, np.ones((5, 5), np.uint8))
    field, (near, far) = edges(fixed, inner), (part * fixed.size**0.5 for part in REPEAT)
    shifts = list(likeliest_repeats(detail(fixed, valid), near, round(far)))
    repeats = [_with_repeat(field, inner, shift) for shift in shifts]
    likenesses = [_dot(ours, ours[::-1]) / (_dot(ours, ours) + 1e-9) for ours in repeats]
    if min(likenesses) < LATTICE[0]:  # a few bars repeat along themselves, but not across
        return 0.0
    other = edges(moving, inner)
    for shift, ours, likeness in zip(shifts, repeats, likenesses, strict=True):
        theirs = _with_repeat(other, inner, shift)
        own, whole = _dot(ours[0] - ours[1], theirs[0] - theirs[1]), _dot(ours, theirs)
        if likeness < LATTICE[1] and max(own, 0.0) < LEAST_OWN * (1 - likeness) * whole:
            return likeness
    return 0.0


def _with_repeat(field: Array, valid: Array, shift: Array) -> Array:
    """The field and its shifted copy, stacked; zero where either is not valid."""
    (height, width), (x, y) = valid.shape, shift.astype(int)
    here = np.s_[max(y, 0) : height + min(y, 0), max(x, 0) : width + min(x, 0)]
    there = np.s_[max(-y, 0) : height - max(y, 0), max(-x, 0) : width - max(x, 0)]
    both = valid[here] & valid[there]
    return np.array([cv2.copyTo(field[part], both) for part in (here, there)])


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("i,i", first.ravel(), second.ravel()))
