"""A template as a whole, at any scale and angle, from coarse to fine. It needs no keypoints, and finds every copy.

The locator gives a thousand or so starts. All are refined at once on a few hundred pixels each, then the best on more.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, corners_of, lengths, project
from imreg.geometry.limits import Limits, similarity_of
from imreg.images.graphic import is_icon
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.shifts import best_shifts
from imreg.propose.locator import located, symmetries
from imreg.propose.screening import MAX_PLACES, Poses, joined, screened
from imreg.propose.shifts import suits_correlation
from imreg.propose.source import Cost, Hypothesis, Source, aligned_hypotheses, translations
from imreg.propose.strokes import tries_every_pose
from imreg.refine.batch import aligned
from imreg.refine.icp import is_symbol_in_drawing
from imreg.refine.warped import LEAST_SIDE
from imreg.verify.prominence import CLOSE

ROUGH_SIDE, FINE_SIDE = 16, 32  # the template's size at the two screening stages, in pixels, as the root of its area
ROUGHLY_LIKELY = 0.75  # the correlation from which every pose passes the first stage
NEAR = 0.25  # of a copy's shorter side; poses whose centres lie nearer are in one place
SAME_POSE = 0.3  # the relative difference in scale and angle within which they are one
SAME_SIZE = 0.5  # the same in log scale alone, since a small copy may lie within a large one
EXACT = 0.85  # the correlation from which a direct alignment is as exact as the refiners would make it
TURN_PENALTY = 0.005  # of correlation for each radian, so that the more upright pose wins a tie


class Breadth(NamedTuple):
    """How many poses pass the screening.

    Attributes:
        rough, fine: those kept after each stage, besides the likely ones.
        likely, least: correlations after the second stage: from which a pose is always kept, and below which never.
        one_per_place: whether a place keeps only its best angle.
    """

    rough: int = 60
    fine: int = 4
    likely: float = 0.7
    least: float = 0.25
    one_per_place: bool = False


BEST_PLACE = Breadth()
BEST_ICON = Breadth(fine=1, likely=0.85)  # an icon must match whole, so a weaker place is a look-alike
EVERY_COPY = Breadth(likely=0.5, one_per_place=True)
EVERY_ICON = Breadth(one_per_place=True)
WEAK_PLACES = Breadth(rough=100, fine=20, likely=0.5, least=0.0)


def sources(pair: Pair) -> Iterator[Source]:
    """Where the locator is the best hope, it looks at the angle nearest to upright before it looks at all angles."""
    is_plain_icon = pair.template.cached(is_icon) and not pair.template.cached(pattern).is_glyph
    breadth = BEST_ICON if is_plain_icon else BEST_PLACE
    if suits_correlation(pair):
        yield _source(Cost.MADE_FOR_IT, _upright(pair), breadth)
        if _all_poses(pair) != _upright(pair):
            yield _source(Cost.LOW, _all_poses(pair), breadth)
    elif pair.has_room:
        yield _source(Cost.MODERATE, _all_poses(pair), breadth)


def copies(pair: Pair) -> Iterator[Source]:
    if pair.has_room:
        yield _source(Cost.MADE_FOR_IT, _all_poses(pair), EVERY_ICON if pair.template.cached(is_icon) else EVERY_COPY)


def weak_places(pair: Pair) -> Iterator[Source]:
    yield _source(Cost.LOW, _upright(pair), WEAK_PLACES)
    if _all_poses(pair) != _upright(pair):
        yield _source(Cost.MODERATE, _all_poses(pair), WEAK_PLACES)


def _source(cost: Cost, limits: Limits, breadth: Breadth) -> Source:
    return Source("correlation", cost, partial(_hypotheses, limits=limits, breadth=breadth), finds_copies=True)


def _all_poses(pair: Pair) -> Limits:
    """Those that are left to the locator. Where the strokes try every pose, it checks only the plainest."""
    return Limits((1.0, 1.0), _upright_angles(pair)) if tries_every_pose(pair) else pair.poses


def _upright(pair: Pair) -> Limits:
    return Limits(_all_poses(pair).scales, _upright_angles(pair))


def _upright_angles(pair: Pair) -> tuple[float, float]:
    """The one angle within the limits that is nearest to upright, as a range."""
    angle = -float(pair.poses.excess(np.eye(2)).imag)
    return angle, angle


def _hypotheses(pair: Pair, limits: Limits, breadth: Breadth) -> Iterator[Hypothesis]:
    template = pair.template
    if not template.cached(pattern).weight.any() or min(template.shape) < LEAST_SIDE:
        return
    poses = _suppressed(pair, pair.cached(_roughly_screened, limits), breadth.rough, ROUGHLY_LIKELY)
    # At that size a nearly symmetric template does not show which way up it is, so each of its symmetries is tried.
    if len(limits.turns(step=1.0)) > 1:
        poses = joined([poses, *(Poses(poses.matrices @ turn, poses.values) for turn in template.cached(symmetries))])
    poses = screened(pair, poses, FINE_SIDE)
    if breadth.one_per_place and pair.only_shifts:
        poses = joined([poses, _close_shifts(pair)])
    poses = _suppressed(pair, poses, breadth.fine, breadth.likely, breadth.one_per_place)
    yield from aligned_hypotheses(pair, poses.matrices[poses.values > breadth.least])


def best_turn(pair: Pair, hypothesis: Hypothesis) -> Hypothesis:
    """A keypoints' hypothesis with the best of its direct alignments under the template's symmetries, if that is close.

    A few keypoints cannot tell which way up a nearly symmetric part lies, and the refiners take ten times as long.
    """
    if hypothesis.matches is None or hypothesis.skips_refinement or is_symbol_in_drawing(pair):
        return hypothesis
    turns = [np.eye(3), *pair.template.cached(symmetries)]
    copies = [copy for copy in aligned(pair, hypothesis.fit.matrix @ np.array(turns)) if copy is not None]
    close = (copy for copy in copies if copy.correlation > EXACT and pair.limits.imposed(copy.refined.fit)[1])
    return replace(hypothesis, aligned=max(close, key=lambda copy: copy.correlation, default=None))


def _close_shifts(pair: Pair) -> Poses:
    """Plain correlation also sees parts that share no more than their shading."""
    shifts, correlations = pair.cached(best_shifts)
    return Poses(translations(shifts[correlations > CLOSE]), correlations[correlations > CLOSE])


def _roughly_screened(pair: Pair, limits: Limits) -> Poses:
    return screened(pair, located(pair, limits), ROUGH_SIDE)


def _suppressed(pair: Pair, poses: Poses, count: int, likely: float, one_per_place: bool = False) -> Poses:
    """Non-maximum suppression. It keeps the poses that correlate above `likely`, and `count` others."""
    factors = similarity_of(poses.matrices[:, :2, :2])
    order = np.argsort(TURN_PENALTY * np.abs(np.angle(factors)) - poses.values, kind="stable")
    matrices = poses.matrices[order]
    correlations = poses.values[order]
    factors = factors[order]
    centres = project(matrices, corners_of(pair.template.shape).mean(axis=0)[None])[:, 0]
    radii = NEAR * np.abs(factors) * min(pair.template.shape)

    is_free = correlations > 0
    kept: list[int] = []
    while is_free.any() and len(kept) < MAX_PLACES:
        best = int(is_free.argmax())
        if correlations[best] < likely:
            if count == 0:
                break
            count -= 1
        kept.append(best)
        near = np.flatnonzero(lengths(centres - centres[best]) <= radii[best])
        is_free[near[_are_alike(factors[near] / factors[best], one_per_place)]] = False
    return Poses(matrices[kept], correlations[kept])


def _are_alike(ratios: Array, at_any_angle: bool) -> Array:
    """Which poses are one with another, given their ratios to it as scale * exp(i angle)."""
    if at_any_angle:
        return np.abs(np.log(np.abs(ratios))) < SAME_SIZE
    return np.abs(ratios - 1) < SAME_POSE
