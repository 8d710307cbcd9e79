"""NCC search over scale and angle, for templates that are too small or too plain to have keypoints.

A coarse sweep gives thousands of starts. All are refined at once on a few hundred pixels each, then the best on more.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from imreg._arrays import corners_of, determinants, lengths, project
from imreg.geometry._limits import Limits
from imreg.images._pair import Pair
from imreg.images._pattern import pattern
from imreg.propose._screening import MAX_PLACES, Places, screened
from imreg.propose._shifts import suits_correlation
from imreg.propose._source import Cost, Hypothesis, Source, hypotheses_at
from imreg.propose._strokes import tries_every_pose
from imreg.propose._sweep import swept
from imreg.refine._warped import LEAST_SIDE

SIDES = 18.0, 14.0  # pixels, as the root of its area, of the shrunken template: upright, and when it is turned too
SCREENS = (16, 120, 0.75), (32, 10, 0.7)  # each one's side; the places that it keeps besides those above a correlation


def sources(pair: Pair) -> Iterator[Source]:
    """First at the angle nearest to upright, then at all others."""
    limits = pair.limits.of_model(pair.model)
    is_sought = suits_correlation(pair)
    source = partial(Source, "correlation", patience=20 if pair.must_answer else 6, finds_copies=True)
    later = Cost.MODERATE if pair.has_room else Cost.LONG_SHOT
    turn = -float(limits.excess(np.eye(2)).imag)
    upright = Limits((1.0, 1.0) if tries_every_pose(pair) else limits.scales, (turn, turn))
    cost = Cost.MADE_FOR_IT if is_sought else Cost.LOW if pair.must_answer else later
    yield source(cost, partial(_hypotheses, pair, upright, SIDES[0]), is_brief=is_sought)
    if limits.angles != upright.angles and not tries_every_pose(pair):
        yield source(later, partial(_hypotheses, pair, limits, SIDES[1]))


def _hypotheses(pair: Pair, limits: Limits, side: float) -> Iterable[Hypothesis]:
    shape = pair.template.cached(pattern)
    if not shape.weight.any() or min(pair.template.shape) < LEAST_SIDE:
        return ()
    places = swept(pair, shape, limits, side)
    for screen, count, least in SCREENS:
        places = _suppressed(pair, screened(pair, places, screen), max(count, 100 * pair.must_answer), least)
    return hypotheses_at(pair, places.matrices)


def _suppressed(pair: Pair, places: Places, count: int, least: float) -> Places:
    """Non-maximum suppression. It keeps the places that correlate above `least`, and `count` others."""
    order = np.argsort(-places.values, kind="stable")
    matrices, values = places.matrices[order], places.values[order]
    centres = project(matrices, corners_of(pair.template.shape).mean(axis=0)[None])[:, 0]
    scales = np.sqrt(np.abs(determinants(matrices[:, :2, :2])))
    radii = scales * min(pair.template.shape) / 4
    free, kept = values > 0, list[int]()
    while free.any() and len(kept) < MAX_PLACES:
        best = int(free.argmax())
        if (count := count - (values[best] < least)) < 0:
            break
        kept.append(best)
        unlike = np.abs(matrices[:, :2, :2] - matrices[best, :2, :2]).max(axis=(1, 2)) > 0.3 * scales[best]
        free &= unlike | (lengths(centres - centres[best]) > radii[best])
    return Places(matrices[kept], values[kept])
