"""A judged hypothesis with where it came from, and choosing among several."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from imreg._arrays import Array, corners_of, lengths, project
from imreg.attempts._attempt import Attempt, Problem
from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._limits import local_map, turn_and_scale
from imreg.geometry._transforms import Fit
from imreg.verdict._colour import Colours
from imreg.verdict._decision import Verdict
from imreg.verdict._score import differences
from imreg.verdict._terms import THROUGHOUT

SAME_COPY = 0.5  # intersection over union of two outlines
AS_GOOD, AS_GOOD_COPY = 0.9, 0.5  # of the best score: for any rival, and for another copy, which may be partly hidden
HANDICAP = 2.0, 1.0, 4.0  # on what the score lacks of 1: for a factor of e in scale, a radian of turn, and being unseen
EVIDENCE = 0.1  # of score that ten times the significance is worth; a hidden part costs more score than a poor fit
MOST_UNSEEN = 0.5  # of a further copy that only its score speaks for
TIE = 0.01  # of score
CLEARLY_NEARER = 0.8  # to the start, as a share of the next rival's distance


@dataclass(frozen=True, eq=False)
class Find:
    """`is_mirrored` says that the verdict's task has the template flipped."""

    verdict: Verdict
    attempt: Attempt
    problem: Problem
    pairs: Array
    is_mirrored: bool

    @cached_property
    def outline(self) -> Array:
        corners = project(self.verdict.fit.matrix, corners_of(self.verdict.task.template.shape))
        return cv2.convexHull(corners.clip(-1e7, 1e7).astype(np.float32))

    @cached_property
    def differences(self) -> tuple[float, float]:
        return unless_degenerate(differences)(self.verdict.task, self.verdict.fit) or (1.0, 1.0)

    @property
    def is_sliver(self) -> bool:
        """Whether only its score speaks for it, and that covers too little of the template to tell."""
        return self.verdict.doubt is not None and self.differences[0] > MOST_UNSEEN

    @cached_property
    def merit(self) -> tuple[bool, bool, float]:
        """What imreg itself would accept comes first, then the higher score.

        Among thousands of turned and scaled places some score well by luck. So a place that only its score speaks for
        must make up for how far it is from the template as given. For the others that only settles the tie between
        the poses of a symmetric copy.
        """
        verdict = self.verdict
        factor = complex(np.log(turn_and_scale(local_map(verdict.fit))))
        handicap = HANDICAP[0] * abs(factor.real) + HANDICAP[1] * min(abs(factor.imag) + self.is_mirrored, 1.0)
        agrees = verdict.colours is Colours.AGREE
        if verdict.doubt is None:
            return True, agrees, verdict.score + EVIDENCE * math.log10(verdict.significance) - TIE * handicap
        unseen, shade = self.differences
        return False, agrees, -(1 + TIE - verdict.score + shade) * (1 + handicap + HANDICAP[2] * unseen)


def best_of(finds: list[Find]) -> tuple[Find, bool]:
    """The best find, and whether a different one is about as good."""
    if len(finds) == 1:
        return finds[0], False
    best = max(finds, key=lambda find: find.merit)

    def is_rival(find: Find) -> bool:
        is_other_copy = best.merit[0] and not _covers(find, best)
        least = best.verdict.score * (AS_GOOD_COPY if is_other_copy else AS_GOOD)
        is_different = find.is_mirrored != best.is_mirrored or differ(find.verdict.fit, best.verdict.fit)
        return is_different and find.merit[:2] == best.merit[:2] and find.verdict.score >= least

    tied = [best, *filter(is_rival, finds)]
    chosen, is_ambiguous = settled([find.verdict for find in tied])
    return next(find for find in tied if find.verdict is chosen), is_ambiguous


def settled(tied: list[Verdict]) -> tuple[Verdict, bool]:
    """Of equally good answers, best first, the one to give, and whether that is ambiguous. A start can settle it."""
    if len(tied) == 1 or tied[0].task.initial is None:
        return tied[0], len(tied) > 1

    def distance(verdict: Verdict) -> float:
        corners, start = corners_of(verdict.task.template.shape), verdict.task.initial
        assert start is not None
        return float(lengths(project(verdict.fit.matrix, corners) - project(start, corners)).mean())

    nearest, second, *_ = sorted(tied, key=distance)
    return nearest, distance(nearest) > CLEARLY_NEARER * distance(second)


def distinct_copies(finds: list[Find]) -> list[Find]:
    """By score, without those that cover a better one's place, as the poses of a symmetric copy do."""
    kept: list[Find] = []
    for find in sorted(finds, key=lambda find: find.merit, reverse=True):
        if kept and find.is_sliver:
            continue
        if not any(_covers(find, other) for other in kept):
            first = next(other for other in finds if other is find or _covers(other, find))
            kept.append(find if first.attempt is find.attempt else replace(find, attempt=first.attempt))
    if any(find.verdict.colours is Colours.AGREE for find in kept):  # then the order of the colours is known
        kept = [find for find in kept if find.verdict.colours is not Colours.SWAPPED]
    return sorted(kept, key=lambda find: -find.verdict.score)


def outshines(other: Find, find: Find) -> bool:
    """Whether an alignment that holds throughout shows that the find, in the same place, is a chance likeness."""
    middle = find.verdict.fit.scene_points.mean(axis=0)
    return (
        other.verdict.measurement.share > THROUGHOUT >= find.verdict.measurement.share
        and cv2.pointPolygonTest(other.outline, middle.tolist(), False) > 0
        and find.verdict.score < AS_GOOD * other.verdict.score
    )


def differ(first: Fit, second: Fit) -> bool:
    """Whether two fits are different answers, not one answer measured twice."""
    points = first.template_points
    apart = np.median(lengths(project(first.matrix, points) - project(second.matrix, points)))
    return bool(apart > max(3.0, 0.02 * lengths(np.ptp(first.scene_points, axis=0))))


def _covers(find: Find, better: Find) -> bool:
    """A place that only its score speaks for must not even lie inside a better one, or around it."""
    shared = cv2.intersectConvexConvex(find.outline, better.outline)[0]
    areas = cv2.contourArea(find.outline), cv2.contourArea(better.outline)
    return shared >= SAME_COPY * (sum(areas) - shared if find.merit[0] else min(areas))
