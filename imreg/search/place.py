"""All that is known of one place, and how two places lie to each other."""

import cmath
import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, project
from imreg.caching import cached_property
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.limits import local_map, magnification, similarity_of
from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.propose.shifts import is_on_a_screen
from imreg.propose.source import Hypothesis, Source
from imreg.search.budget import Budget, Certainty, certainty_of, is_diffuse, leaves_a_rest
from imreg.search.distances import APART_PIXELS, diagonal_of, distance_between
from imreg.search.refinement import Measured
from imreg.verify.colour import Colours
from imreg.verify.explanation import Explanation, explain
from imreg.verify.likeness import Likeness
from imreg.verify.measure import Evidence
from imreg.verify.score import change_of_shade
from imreg.verify.verdict import Policy, Rejection, Verdict, decide, is_real

FARTHEST = 1e7  # pixels; an outline is cut off here, since a steep view may send a corner to infinity
SQUARE = 0.02  # of a right angle, within which a turn is a whole number of them
APART_SHARE = 0.02  # of a place's diagonal; different answers lie this far apart


@dataclass(frozen=True, eq=False)
class Place:
    """A hypothesis that has been refined, measured and decided on.

    It is *real* if chance does not explain it, *accepted* if the verdict has no objection, and *sure* if that is not
    owed to a `min_score`. Only a sure place has a `certainty`, which says how much more is worth trying.

    Attributes:
        hypothesis: where it started.
        measured: the refined transform, with its correspondences and its measure.
        fit: that transform brought within the limits. This is the one that a result reports.
        whole: the pair without the masks of the second look, if it was found under those.
    """

    pair: Pair
    source: Source
    hypothesis: Hypothesis
    measured: Measured
    fit: Fit
    likeness: Likeness
    verdict: Verdict
    policy: Policy
    budget: Budget
    whole: Pair | None = None

    def under(self, policy: Policy) -> "Place":
        """The same place, decided on by another policy."""
        is_within_limits = self.pair.limits.imposed(self.measured.refined.fit)[1]
        return replace(self, policy=policy, verdict=decide(self.evidence, self.likeness, is_within_limits, policy))

    def refused(self, rejection: Rejection) -> "Place":
        return replace(self, verdict=Verdict(rejection, rejection))

    @property
    def evidence(self) -> Evidence:
        return self.measured.measure.evidence

    @property
    def full_significance(self) -> float:
        return self.measured.measure.full_significance

    @property
    def is_real(self) -> bool:
        return is_real(self.evidence, self.policy)

    @property
    def is_accepted(self) -> bool:
        return self.verdict.rejection is None

    @property
    def is_sure(self) -> bool:
        """Whether it is accepted, and would be without a `min_score`."""
        return self.is_accepted and self.verdict.by_default is None

    @property
    def agrees_all_over(self) -> bool:
        return self.measured.agrees_all_over(self.budget)

    @property
    def is_weakly_correlated(self) -> bool:
        return self.evidence.correlation < self.budget.weak_correlation

    @cached_property
    def certainty(self) -> Certainty:
        if not self.is_sure:
            return Certainty.OPEN
        return certainty_of(self.evidence, self.budget)

    @cached_property
    def explanation(self) -> Explanation | None:
        return unless_degenerate(explain)(self.whole or self.pair, self.likeness.fit)

    @cached_property
    def leaves_a_rest(self) -> bool:
        """Whether much detail matches nothing under it. What is sought in a larger scene is one thing, and has none."""
        if self.pair.has_room or not self.is_sure or self.policy.geometry_only:
            return False
        if is_diffuse(self.evidence, self.budget):
            return False
        return self.explanation is not None and leaves_a_rest(self.explanation, self.budget)

    @cached_property
    def explained(self) -> float:
        """How much it explains: of the detail, and of the intensities, in which only strong contrast counts."""
        if self.explanation is None:
            return 0.0
        return self.explanation.weight * replace(self.likeness, pair=self.whole or self.pair).score

    @property
    def score(self) -> float:
        return self.likeness.score

    @cached_property
    def change_of_shade(self) -> float:
        return change_of_shade(self.pair, self.likeness.fit)

    @property
    def is_swapped(self) -> bool:
        """Whether the colours agree only with red and blue exchanged."""
        return self.policy.color and self.likeness.colours is Colours.SWAPPED

    @property
    def is_mirrored(self) -> bool:
        return self.pair.is_mirrored

    @cached_property
    def pose(self) -> complex:
        """scale * exp(i angle)."""
        return complex(similarity_of(local_map(self.likeness.fit)))

    @cached_property
    def quarter_turns(self) -> int:
        """From 0 to 3, for an icon on a screen, where a turned one means something else. Otherwise 0."""
        turns = cmath.phase(self.pose) / (math.pi / 2)
        if abs(turns - round(turns)) > SQUARE or not round(turns) or self.pair.limits.angles is not None:
            return 0
        return round(turns) % 4 if is_on_a_screen(self.pair) else 0

    @cached_property
    def unseen(self) -> float:
        return unseen_share(self.pair, self.fit)

    @cached_property
    def outline(self) -> Array:
        return outline_of(self.pair, self.fit.matrix)

    @property
    def centre(self) -> Array:
        return project(self.fit.matrix, corners_of(self.pair.template.shape).mean(axis=0)[None])[0]


def unseen_share(pair: Pair, fit: Fit) -> float:
    """The share of the smaller image that lies outside the other."""
    template_area = float(corners_of(pair.template.shape)[2].prod())
    smaller = max(min(template_area, pair.scene.area / magnification(fit) ** 2), 1.0)
    return max(1 - pair.overlap_area(fit.matrix) / smaller, 0.0)


def outline_of(pair: Pair, matrix: Array) -> Array:
    """(n, 2) the template's convex outline in the scene."""
    corners = project(matrix, corners_of(pair.template.shape))
    return cv2.convexHull(corners.clip(-FARTHEST, FARTHEST).astype(np.float32))[:, 0]


def shared_area(first: Array, second: Array) -> float:
    """The intersection of two convex outlines."""
    return float(cv2.intersectConvexConvex(first, second)[0])


def are_different(first: Place, second: Place) -> bool:
    """Whether two places are different answers, and not one answer measured twice."""
    if first.is_mirrored != second.is_mirrored:
        return True
    is_of_the_rest = first.whole is not second.whole  # then one explains what the other left, however near they lie
    share = 0.0 if is_of_the_rest else APART_SHARE
    return distance_between(first.fit, second.fit.matrix) > max(APART_PIXELS, share * diagonal_of(first.fit))
