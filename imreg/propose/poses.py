"""A template as a whole, at any scale and angle, from coarse to fine. It needs no keypoints, and finds every copy.

The locator gives a thousand or so starts. All are refined at once on a few hundred pixels each, then the best on more.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from imreg.arrays import Array, affine, corners_of, lengths, project
from imreg.geometry.limits import Limits, similarity_of
from imreg.images.graphic import is_icon
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.propose.locator import located, symmetries
from imreg.propose.screening import MAX_PLACES, Poses, joined, screened
from imreg.propose.shifts import is_on_a_screen, suits_correlation
from imreg.propose.source import Cost, Hypothesis, Source, aligned_hypotheses
from imreg.propose.strokes import tries_every_pose
from imreg.refine.batch import aligned
from imreg.refine.warped import LEAST_SIDE
from imreg.verify.prominence import CLOSE, best_shifts

SIDES = 16, 32  # the template's size at the two screening stages, in pixels, as the root of its area
KEPT = 60, 4  # the places kept after each stage, besides the likely ones
LIKELY, HOPELESS = (0.75, 0.7), 0.25  # correlations: of a likely place at each stage, and of a place that is dropped
POSSIBLE = 0.5  # replaces LIKELY at the second stage if every copy is wanted
LIKELY_ICON = 0.85  # replaces it for an icon, which must match whole, so that a weaker place is a look-alike


def sources(pair: Pair) -> Iterator[Source]:
    """Search at the angle nearest to upright first, then at all angles. For every copy, one search covers all."""
    limits, is_sought = pair.limits.of_model(pair.model), suits_correlation(pair)
    source = partial(Source, "correlation", patience=20 if pair.must_answer else 4, finds_copies=True)
    turn = -float(limits.excess(np.eye(2)).imag)
    upright = Limits((1.0, 1.0) if tries_every_pose(pair) else limits.scales, (turn, turn))
    turns = limits.angles != upright.angles and not tries_every_pose(pair)
    if turns and pair.effort == "thorough" and ((pair.every_copy and pair.has_room) or is_on_a_screen(pair)):
        as_it_stands = Limits((1.0, 1.0), upright.angles)
        if not pair.every_copy and not limits.excess(np.eye(2)).real:
            yield source(Cost.MADE_FOR_IT, partial(_hypotheses, pair, as_it_stands), is_brief=True)
        yield source(Cost.MADE_FOR_IT, partial(_hypotheses, pair, limits))
        return
    later = Cost.MODERATE if pair.has_room else Cost.LONG_SHOT
    cost = Cost.MADE_FOR_IT if is_sought else Cost.LOW if pair.must_answer else later
    if not turns or cost != later:
        yield source(cost, partial(_hypotheses, pair, upright), is_brief=is_sought)
    if turns:
        yield source(later, partial(_hypotheses, pair, limits))


def _hypotheses(pair: Pair, limits: Limits) -> Iterator[Hypothesis]:
    template, shape = pair.template, pair.template.cached(pattern)
    if not shape.weight.any() or min(template.shape) < LEAST_SIDE:
        return
    counts, likely = [100, 100] if pair.must_answer else list(KEPT), list(LIKELY)
    if template.cached(is_icon) and not (pair.every_copy or pair.must_answer or shape.is_glyph):
        counts[1], likely[1] = 1, LIKELY_ICON
    elif pair.every_copy and not template.cached(is_icon):
        likely[1] = POSSIBLE
    places = _suppressed(pair, screened(pair, located(pair, limits), SIDES[0]), counts[0], likely[0])
    # At this size a nearly symmetric template does not show which way up it is, so each of its symmetries is tried.
    if len(limits.turns(1.0)) > 1:
        places = joined([places, *(Poses(places.matrices @ t, places.values) for t in template.cached(symmetries))])
    places = screened(pair, places, SIDES[1])
    if pair.every_copy and pair.only_shifts:  # plain correlation also sees parts that share no more than their shading
        shifts, values = pair.cached(best_shifts)
        plain = np.reshape([affine(1.0, shift) for shift in shifts[values > CLOSE]], (-1, 3, 3))
        places = joined([places, Poses(plain, values[values > CLOSE])])
    places = _suppressed(pair, places, counts[1], likely[1], any_pose=pair.every_copy)
    matrices, clear = places.matrices[(places.values > HOPELESS) | pair.must_answer], places.values > LIKELY[1]
    yield from aligned_hypotheses(pair, matrices, int(clear.sum()) * pair.every_copy)


def best_turn(pair: Pair, hypothesis: Hypothesis) -> Hypothesis:
    """The hypothesis with the best of its direct alignments under each of the template's rotational symmetries.

    A few keypoints cannot tell which of those rotations is right.
    """
    turns = [np.eye(3), *(pair.template.cached(symmetries) if pair.model != "translation" else ())]
    matrices = np.array([hypothesis.fit.matrix @ turn for turn in turns])
    options = [option for option in aligned(pair, matrices) if option and pair.limits.imposed(option.refined.fit)[1]]
    return replace(hypothesis, aligned=max(options, key=lambda option: option.correlation, default=None))


def _suppressed(pair: Pair, places: Poses, count: int, likely: float, any_pose: bool = False) -> Poses:
    """Non-maximum suppression. It keeps the places that correlate above `likely`, and `count` others.

    A place suppresses nearby ones of similar scale and angle, or with `any_pose` of similar scale and any angle. The
    more upright place wins a tie.
    """
    factors = similarity_of(places.matrices[:, :2, :2])
    order = np.argsort(0.005 * np.abs(np.angle(factors)) - places.values, kind="stable")
    matrices, values, factors = places.matrices[order], places.values[order], factors[order]
    centres = project(matrices, corners_of(pair.template.shape).mean(axis=0)[None])[:, 0]
    radii, free, kept = np.abs(factors) * min(pair.template.shape) / 4, values > 0, list[int]()
    while free.any() and len(kept) < MAX_PLACES:
        best = int(free.argmax())
        if (count := count - (values[best] < likely)) < 0:
            break
        kept.append(best)
        near = np.flatnonzero(lengths(centres - centres[best]) <= radii[best])
        free[near[_are_alike(factors[near], factors[best], any_pose)]] = False
    return Poses(matrices[kept], values[kept])


def _are_alike(factors: Array, other: complex, any_pose: bool) -> Array:
    """Which poses are similar to `other`. Very different scales never are, as a small copy may lie in a large one."""
    return np.abs(np.log(np.abs(factors / other))) < 0.5 if any_pose else np.abs(factors / other - 1) < 0.3
