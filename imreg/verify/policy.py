"""The rules that decide whether an alignment is real, and whether it shows the same thing."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.transforms import Fit
from imreg.images.graphic import is_graphic, is_icon
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.keypoints.drawing import is_symbol
from imreg.verify.colour import Colours, compare_colours
from imreg.verify.differences import worst_difference
from imreg.verify.evidence import LEAST_INLIER_RATIO, REAL, Evidence
from imreg.verify.score import score
from imreg.verify.strokes import stroke_difference


class Objection(Enum):
    """Why a place is refused, from the farthest miss to the nearest."""

    CHANCE = "the images agree no better than chance would have it"
    PARTLY = "only a small part of the overlap agrees, as a shared logo or caption would"
    LOW_SCORE = "no place scores as much as min_score"
    LIMITS = "it is there only at a scale or an angle outside the limits given"
    CONTENT = (
        "the most alike place differs from the template, and a graphic must match whole; "
        "--no-exact or exact=False accepts that"
    )
    COLOUR = "it is there only in another colour; --no-color or color=False accepts that"


@dataclass(frozen=True)
class Policy:
    """What a match must be besides real. It is set once, before the search. The fields mean what they do in `match`."""

    exact: bool = False
    color: bool = False
    min_score: float | None = None

    @classmethod
    def of(cls, template: Picture, exact: bool | None, color: bool | None, min_score: float | None) -> "Policy":
        """By default only a label, an icon, a glyph or a small line symbol must be exact, and keep its colour."""
        if exact is None:
            is_small_symbol = max(template.shape) <= 512 and template.cached(is_symbol) and template.cached(is_graphic)
            exact = is_small_symbol or template.cached(is_icon)
        return cls(exact, exact if color is None else color, min_score)


@dataclass(frozen=True, eq=False)
class Likeness:
    """How alike two images are under a transform. Each measure is taken when it is first needed."""

    pair: Pair
    fit: Fit
    is_exact: bool

    @cached_property
    def score(self) -> float:
        return unless_degenerate(score)(self.pair, self.fit) or 0.0

    @cached_property
    def difference(self) -> float:
        """The worst local difference divided by the allowance. Above 1, the content differs."""
        by_strokes = stroke_difference(self.pair, self.fit)
        if by_strokes is not None and (by_strokes <= 1 or self.score < 0.9):
            return by_strokes
        return worst_difference(self.pair, self.fit)

    @cached_property
    def colours(self) -> Colours:
        return compare_colours(self.pair, self.fit, self.is_exact)


def doubt_of(evidence: Evidence, likeness: Likeness, is_within_limits: bool, policy: Policy) -> Objection | None:
    """Why the default rules refuse a place, regardless of `min_score`. None if they accept it."""
    # Matching whole is evidence too. A plain symbol has too little detail to be very significant otherwise.
    is_close_copy = policy.exact and evidence.correlation > 0.9 and evidence.parameters <= 4
    if evidence.margin < (0.75 if is_close_copy else 1):
        is_in_spots = evidence.significance >= REAL and evidence.inlier_ratio < 2 * LEAST_INLIER_RATIO
        return Objection.PARTLY if is_in_spots and not evidence.is_loose_among_dots else Objection.CHANCE
    if not is_within_limits:
        return Objection.LIMITS
    if policy.exact and likeness.difference > 1:
        return Objection.CONTENT
    return Objection.COLOUR if policy.color and likeness.colours is Colours.DIFFER else None


def objection_to(doubt: Objection | None, likeness: Likeness, policy: Policy) -> Objection | None:
    """Why a place is refused, if it is.

    A `min_score` replaces every default rule but the colour check. A `min_score` of 0 turns that off too.
    """
    if policy.min_score is None:
        return doubt
    if likeness.score < policy.min_score:
        return Objection.LOW_SCORE
    return Objection.COLOUR if policy.min_score > 0 and policy.color and likeness.colours is Colours.DIFFER else None
