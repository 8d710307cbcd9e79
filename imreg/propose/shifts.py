"""The plain answers: the best shifts by correlation, upright and at scale 1. They compete with every other source."""

from collections.abc import Iterable, Iterator
from functools import partial

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, project
from imreg.images.correlation import at_all_shifts, correlate, peaks
from imreg.images.fields import gradient_fields
from imreg.images.graphic import is_graphic, is_icon
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.regions import content
from imreg.images.resample import valid_at
from imreg.propose.repeats import is_repetitive
from imreg.propose.screening import LEAST_WIDTH
from imreg.propose.source import Cost, Hypothesis, Source, aligned_hypotheses, hypotheses_at
from imreg.verify.prominence import CLOSE, best_shifts, centred, shifts_of

SIDES = 64, 170, 450  # pixels, as the root of its area, that the larger image keeps when the two may overlap in part
CLEAR_PEAK = 9.0  # standard deviations of the correlation over all shifts
LEAST_OVERLAP = 0.04  # of the smaller image


def suits_correlation(pair: Pair) -> bool:
    """Whether keypoints would be few, as on an icon or a label, or there is only one pose to try."""
    return pair.has_room and (pair.only_shifts or pair.is_tiny or pair.template.cached(is_icon))


def is_on_a_screen(pair: Pair) -> bool:
    """Whether an icon is sought in a graphic. It is then whole and without perspective, so the locator sees it."""
    is_sought = pair.has_room and pair.template.cached(is_icon) and pair.scene.cached(is_graphic)
    return is_sought and not pair.template.cached(is_repetitive, 0.8)  # a chessboard fits in too many places


def sources(pair: Pair) -> Iterator[Source]:
    if pair.limits.excess(np.eye(2)):
        return
    source, is_first = partial(Source, "correlation"), suits_correlation(pair)
    if is_first and pair.template.valid is None and pair.template.cover is None and not pair.every_copy:
        yield source(Cost.MADE_FOR_IT, partial(_exact_copies, pair))
    is_one_shift = pair.only_shifts and not pair.every_copy
    # The locator shrinks the template. That loses a fine texture, and it is blind to a tiny template's colour.
    if pair.has_room and (pair.must_answer or is_one_shift or not pair.template.cached(_is_bold)):
        cost, patience = Cost.MADE_FOR_IT if is_first else Cost.LOW, 20 if pair.must_answer else 3
        yield source(cost, partial(_within, pair), patience, finds_copies=True, is_brief=True)
    if pair.template.shape == pair.scene.shape and not pair.is_mirrored:
        yield source(Cost.SLIGHT, partial(_moved, pair), is_brief=True)
    if pair.scene.area < 16 * pair.template.area and pair.effort == "thorough":
        yield source(Cost.SLIGHT, partial(_overlapping, pair, SIDES[:2]), 4, is_brief=True)
        if max(pair.template.area, pair.scene.area) > 2 * SIDES[1] ** 2:
            yield source(Cost.LOW, partial(_overlapping, pair, SIDES[2:]))


def _is_bold(template: Picture) -> bool:
    """Whether most of its variance is left at the size at which the locator sees it."""
    return (
        min(template.shape) > 32 and reduced(template, template.scale_for(16**2))[0].var() > 0.3 * template.grey.var()
    )


def _exact_copies(pair: Pair) -> Iterable[Hypothesis]:
    """Find near-identical copies, as of a template cut from a screenshot.

    Correlation peaks at a coarse pyramid level are checked at full resolution.
    """
    template, scene = pair.template, pair.scene
    step = 2 ** max(0, int(np.log2(min(template.area**0.5 / 12, min(template.shape) / LEAST_WIDTH))))
    (ours, to_ours), (theirs, to_theirs) = reduced(template, 1 / step), reduced(scene, 1 / step)
    if np.greater(template.shape, scene.shape).any() or np.greater(ours.shape, theirs.shape).any():
        return ()
    ours, theirs = (cv2.GaussianBlur(centred(image), (0, 0), 0.7) for image in (ours, theirs))
    points, values = peaks(correlate(theirs, ours, np.ones_like(ours)), 0.5, 1, 25)
    # With this many similar peaks, their order at the coarse level means little.
    if len(points := points[values > values.max(initial=0) - 0.15]) == 25:
        return ()
    exact, last = {}, np.subtract(scene.shape, template.shape)[::-1]
    for corner in project(np.linalg.inv(to_theirs), points + to_ours[:2, 2]):
        left, top = np.rint(corner - step).astype(int).clip(0, last).tolist()
        around = scene.grey[top : top + template.shape[0] + 2 * step, left : left + template.shape[1] + 2 * step]
        _, value, _, (x, y) = cv2.minMaxLoc(
            correlate(centred(around), centred(template.grey), np.ones(template.shape, "f4"))
        )
        exact[left + x, top + y] = value
    return hypotheses_at(pair, (affine(1.0, at) for at in sorted(exact, key=lambda at: -exact[at]) if exact[at] > 0.98))


def _within(pair: Pair) -> Iterable[Hypothesis]:
    """The shifts that `cv2.matchTemplate` would find. This sees fine texture, which the locator shrinks away."""
    shifts, values = pair.cached(best_shifts)
    kept = (values > CLOSE) | (np.arange(len(values)) < (30 if pair.must_answer else 3))
    return aligned_hypotheses(pair, np.reshape([affine(1.0, shift) for shift in shifts[kept]], (-1, 3, 3)))


def _overlapping(pair: Pair, sides: tuple[int, ...]) -> Iterable[Hypothesis]:
    """The best shifts between images that may overlap only in part.

    It correlates the normalised gradient fields that the measure uses, and at the coarsest size the intensities too.
    """
    found = list[tuple[float, Array]]()
    for side in sides:
        scale = min(picture.scale_for(side**2) for picture in (pair.template, pair.scene))
        (ours, our_mask, to_ours), (theirs, their_mask, to_theirs) = (
            p.cached(_thumbnail, scale) for p in (pair.template, pair.scene)
        )
        shared = at_all_shifts(their_mask, our_mask)
        weight = (shared > max(LEAST_OVERLAP * min(our_mask.sum(), their_mask.sum()), 50)) / np.sqrt(shared.clip(1))
        fields = zip(gradient_fields(theirs, their_mask), gradient_fields(ours, our_mask), strict=True)
        surfaces = [sum(at_all_shifts(*images) for images in fields)]
        if side == SIDES[0]:
            plain = (
                (grey - cv2.GaussianBlur(grey, (0, 0), side / 8)) * mask
                for grey, mask in ((theirs, their_mask), (ours, our_mask))
            )
            surfaces.append(at_all_shifts(*plain))
        for surface in surfaces if weight.any() else ():
            points, heights = peaks((scores := surface * weight) / (scores[weight > 0].std() + 1e-9), 4.0, 2, 3)
            found += zip(heights, shifts_of(pair, points - corners_of(ours.shape)[2], to_ours, to_theirs), strict=True)
    for height, shift in sorted(found, key=lambda peak: -peak[0]):
        yield from hypotheses_at(pair, [affine(1.0, shift)], promise=height - CLEAR_PEAK)


def _moved(pair: Pair) -> Iterable[Hypothesis]:
    """The shift between two frames that share a pattern fixed to the sensor.

    That pattern cancels in their difference. What moved appears there twice, once with each sign, and the offset
    between the two is the shift.
    """
    scale = pair.template.scale_for(SIDES[-1] ** 2)
    (ours, _, to_small), (theirs, *_) = (picture.cached(_thumbnail, scale) for picture in (pair.template, pair.scene))
    ours, theirs = (image - cv2.blur(image, (31, 31)) for image in (ours, theirs))
    if np.vdot(ours, theirs) < 0.1 * np.linalg.norm(ours) * np.linalg.norm(theirs):  # nothing is fixed
        return ()
    difference = cv2.GaussianBlur(ours - theirs, (0, 0), 1)
    gone, come = (np.maximum(sign * difference - 2 * difference.std(), 0) for sign in (1, -1))
    points, _ = peaks(at_all_shifts(come, gone), 0.0, 2, 1)
    shifts = shifts_of(pair, points - corners_of(ours.shape)[2], to_small, to_small)
    return hypotheses_at(pair, (affine(1.0, shift) for shift in shifts))


def _thumbnail(picture: Picture, scale: float) -> tuple[Array, Array, Array]:
    """A float thumbnail, a mask that is 1 where its pixels count, and the matrix into it."""
    small, to_small = reduced(picture, scale)
    valid = valid_at(picture.cached(content), small.shape)
    mask = np.ones(small.shape, np.float32) if valid is None else cv2.erode((valid > 250).astype(np.float32), None)
    return small.astype(np.float32), mask, to_small
