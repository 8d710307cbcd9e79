"""The one verdict. Whatever proposed and refined a hypothesis, `_objection` decides on the same measures."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

from imreg._arrays import corners_of, project
from imreg._trace import Measures
from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._transforms import Fit
from imreg.geometry._uncertainty import corner_uncertainty
from imreg.images._graphic import is_graphic
from imreg.verdict._colour import Colours, compare_colours
from imreg.verdict._content import must_be_whole
from imreg.verdict._ink import ink_flaw
from imreg.verdict._lattice import lattice_alone
from imreg.verdict._score import score
from imreg.verdict._terms import THROUGHOUT, Hypothesis, Measurement, Task

# Significances are -log10 of a probability. SURE stands far above zero because the matcher chose the transform for
# looking right, from very many. The studies of unrelated pairs and of crops in other scenes are its check.
SURE = 14.0
WEAK = 2 * SURE
WORTH_TRACKING = -2.0  # of the matcher's pairs; each unit above this counts POINTS_WEIGHT towards SURE
POINTS_WEIGHT = 0.6
MOST_CREDIT = 11.5  # that the pairs can earn, so that the pixels always have a say
VOUCHING = 25.0, 12.0  # significance at which keypoints, and at which a lead over all other places, fully vouch for one
LEAST_SHARE = 0.12  # of the overlap; less is a shared logo or caption, not a shared scene
MOSTLY_LATTICE = 0.55  # of the edges; a ruled table is the same whatever is entered, and a page of prose is not


class Objection(Enum):
    """Why a hypothesis is refused, from the farthest miss to the nearest."""

    CHANCE = "the images agree no better than chance would have it"
    PARTLY = "only a small part of the overlap agrees, as a shared logo or caption would"
    LATTICE = "only lines or a grid agree, and not what stands in them, as on two different pages"
    LOW_SCORE = "no place scores as much as min_score"
    LIMITS = "it is there only at a scale or an angle outside the limits given"
    CONTENT = "the most alike place differs from the template, and a graphic must match whole"
    COLOUR = "it is there only in another colour; --no-color or color=False accepts that"


@dataclass(frozen=True, eq=False)
class Verdict:
    """What is known of one hypothesis. The costlier measures are taken when they are first needed."""

    task: Task
    hypothesis: Hypothesis
    measurement: Measurement
    is_within_limits: bool = True

    @property
    def fit(self) -> Fit:
        return self.measurement.fit

    @property
    def significance(self) -> float:
        """Of the pixels and the matcher's pairs together. What an outline spent on vouching does not count again."""
        spent = VOUCHING[1] * self.hypothesis.is_by_outline
        credit = POINTS_WEIGHT * (self.hypothesis.significance - spent - WORTH_TRACKING)
        return self.measurement.significance + self.hypothesis.weight * min(max(credit, 0.0), MOST_CREDIT)

    @property
    def is_confirmed(self) -> bool:
        """Whether the alignment is real, whatever else is wrong with it."""
        return self.significance >= SURE and self.measurement.share >= LEAST_SHARE

    @property
    def is_beyond_rivals(self) -> bool:
        """Whether no later attempt can be expected to do better, as one may after a part of a lattice has matched."""
        is_vouched_for = not self.hypothesis.is_from_pixels and self.hypothesis.significance > SURE / 2
        return self.doubt is None and (self.measurement.share > THROUGHOUT or is_vouched_for)

    @cached_property
    def doubt(self) -> Objection | None:
        """Why imreg would refuse it, left to itself."""
        return _objection(self)

    @property
    def objection(self) -> Objection | None:
        """Why it is refused. A `min_score` takes the place of every rule but that of colour, and 0 of that too."""
        least = self.task.min_score
        if least is None:
            return self.doubt
        if self.score < least:
            return Objection.LOW_SCORE
        return Objection.COLOUR if least > 0 and self.colours is Colours.DIFFER else None

    @cached_property
    def score(self) -> float:
        return unless_degenerate(score)(self.task, self.fit) or 0.0

    @cached_property
    def must_be_whole(self) -> bool:
        return must_be_whole(self.task, self.measurement)

    @cached_property
    def flaw(self) -> float:
        return ink_flaw(self.task, self.fit) if self.measurement.flaw is None else self.measurement.flaw

    @cached_property
    def lattice_alone(self) -> float:
        """Not asked where the content may change, where it must match whole, or of a photograph whose tones agree."""
        task, measurement = self.task, self.measurement
        is_plain = measurement.significance > WEAK and not measurement.is_by_edges
        if task.is_frame or task.geometry_only or self.must_be_whole:
            return 0.0
        if is_plain and not task.template.cached(is_graphic):
            return 0.0
        return unless_degenerate(lattice_alone)(task, self.fit) or 0.0

    @cached_property
    def colours(self) -> Colours:
        matter = self.must_be_whole if self.task.color is None else self.task.color
        return compare_colours(self.task, self.fit, self.must_be_whole) if matter else Colours.AGREE

    @cached_property
    def uncertainty(self) -> float:
        spread = corner_uncertainty(self.task.model, self.fit, corners_of(self.task.template.shape))
        return max(spread, self.measurement.least_uncertainty)

    def measures(self) -> Measures:
        """For the trace."""
        x, y = project(self.fit.matrix, corners_of(self.task.template.shape).mean(axis=0)[None])[0]
        measures = {"x": x, "y": y, "significance": self.significance, "inlier ratio": self.measurement.share}
        margin = min(self.significance / SURE, self.measurement.share / LEAST_SHARE)
        if self.doubt in (None, Objection.CONTENT) and self.must_be_whole:
            measures["difference"], margin = self.flaw, min(margin, 1 / max(self.flaw, 1e-3))
        return measures, margin if (margin >= 1) == (self.doubt is None) else None


def _objection(verdict: Verdict) -> Objection | None:
    if verdict.significance < SURE:
        return Objection.CHANCE
    if verdict.measurement.share < LEAST_SHARE:
        return Objection.PARTLY
    if 0 < verdict.lattice_alone < MOSTLY_LATTICE:
        return Objection.LATTICE
    if not verdict.is_within_limits:
        return Objection.LIMITS
    if verdict.must_be_whole and verdict.flaw > 1:
        return Objection.CONTENT
    if verdict.colours is Colours.DIFFER:
        return Objection.COLOUR
    return None
