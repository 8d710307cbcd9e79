"""The verdict on one place: whether it is real, and whether it shows the same thing."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from imreg.geometry.transforms import PARAMETERS
from imreg.images.graphic import is_graphic, is_icon
from imreg.images.picture import Picture
from imreg.keypoints.drawing import is_symbol
from imreg.verify.colour import Colours
from imreg.verify.explanation import Explanation
from imreg.verify.likeness import Likeness
from imreg.verify.measure import Evidence


class Thresholds(NamedTuple):
    """Every number that the verdict compares a place with.

    How much a real copy may differ is measured on each pair: `differences.py`, `strokes.py` and `colour.py` say how.
    """

    # The significance that a real alignment needs. It is far above zero because the transform was chosen, from very
    # many, for looking right.
    significance: float = 16.0

    # Agreement over less than this share of the overlap's detail is a shared logo or caption, not a shared scene.
    least_coverage: float = 0.15
    # Below this share, the significance that is needed rises in inverse proportion.
    full_coverage: float = 0.30

    # A pattern repeats if a wrong shift reaches both this correlation, which unrelated detail seldom does, and this
    # share of the alignment's own.
    repetition: float = 0.25
    repetition_share: float = 0.4

    # Below this correlation, two kinds of picture need more significance. Any two typewritten pages agree at many
    # shifts, so a repeating pattern needs this factor. And among stars any dot fits any other, and every two parameters
    # bring one pair together, so the significance is needed once for every two.
    loose_correlation: float = 0.8
    repeating_factor: float = 1.25

    # Matching whole is evidence too, and a plain symbol has too little detail to be very significant otherwise. So
    # under `exact`, an unstretched copy that correlates this closely needs only this margin.
    close_copy_correlation: float = 0.9
    close_copy_margin: float = 0.75

    # Under `exact`, the worst local difference that a copy may have, as a multiple of that allowance.
    difference: float = 1.0

    # Sure copies show that the template is there, and at what scale. A further place within this factor of their scales
    # and with this share of their correlation is one of few that could have been chosen, and needs only this margin.
    usual_scale: float = 1.3
    usual_correlation: float = 0.6
    usual_margin: float = 0.3
    # Copies that must match whole vary less.
    usual_correlation_if_exact: float = 0.8
    # This many copies that correlate this closely make it firm. They alone then give the usual correlation.
    firm_copies: int = 3
    firm_correlation: float = 0.8
    # Copies whose scales span more than this factor show no usual one.
    widest_scales: float = 1.6
    # A place that is not like them needs this one.
    stranger_margin: float = 2.0

    # An answer is partial if it leaves this many times as much as it explains, and has less than this significance on
    # that rest. Between two sensors, or under broken cloud, as much is left, but it still agrees a little.
    partial_ratio: float = 1.5
    partial_rest_significance: float = 3.0
    # It is refused if it leaves this many times as much, has less than this share of its significance there, and
    # explains less than this share of the template: no more than a rim or a label.
    refused_ratio: float = 3.0
    refused_rest_share: float = 0.015
    least_explained: float = 0.05


THRESHOLDS = Thresholds()
LARGEST_SYMBOL = 512  # pixels on the longer side; a larger line drawing is a sheet, which may be partly changed


class Rejection(Enum):
    """Why a place is refused, from the farthest miss to the nearest."""

    CHANCE = "the images agree no better than chance would have it"
    PARTLY = "only a small part of the overlap agrees, as a shared logo or caption would"
    UNEXPLAINED = "only outlines or borders agree, and the detail within them matches nothing"
    LOW_SCORE = "no place scores as much as min_score"
    LIMITS = "it is there only at a scale or an angle outside the limits given"
    STRANGER = "it is unlike the other copies in size or likeness; --min-score or min_score accepts that"
    TURNED = "it is turned, and on a screen that makes another icon; --angles or angles accepts that"
    CONTENT = (
        "the most alike place differs from the template, and a graphic must match whole; "
        "--no-exact or exact=False accepts that"
    )
    COLOUR = "it is there only in another colour; --no-color or color=False accepts that"


class Usual(NamedTuple):
    """What the sure copies are like.

    Attributes:
        scales: the least and the greatest.
        correlation: the median.
        have_its_colours: whether they show the template's colours, which a further copy then must too.
        is_firm: whether there are several close copies. A place that is far less alike is then something else.
    """

    scales: tuple[float, float]
    correlation: float
    have_its_colours: bool = False
    is_firm: bool = False

    @property
    def has_one_scale(self) -> bool:
        return self.scales[1] <= THRESHOLDS.widest_scales * self.scales[0]


@dataclass(frozen=True)
class Policy:
    """What a match must be. The first four fields mean what they do in `match`.

    Attributes:
        exact_if_rendered: whether a place that has the very rim of a small template must match whole all the same.
        usual: what the copies are like, once a search for every copy has found some.
    """

    exact: bool = False
    color: bool = False
    min_score: float | None = None
    geometry_only: bool = False
    exact_if_rendered: bool = False
    usual: Usual | None = None


class Verdict(NamedTuple):
    """The place is accepted if `rejection` is None.

    Attributes:
        by_default: what the rejection would be without a `min_score`.
    """

    rejection: Rejection | None
    by_default: Rejection | None


def decide(evidence: Evidence, likeness: Likeness, is_within_limits: bool, policy: Policy) -> Verdict:
    by_default = _default_rejection(evidence, likeness, is_within_limits, policy)
    if policy.min_score is None:
        return Verdict(by_default, by_default)
    # A `min_score` replaces every test but that of the colours, and one of 0 replaces that too.
    if likeness.score < policy.min_score:
        return Verdict(Rejection.LOW_SCORE, by_default)
    if policy.min_score > 0 and _has_other_colours(likeness, policy):
        return Verdict(Rejection.COLOUR, by_default)
    return Verdict(None, by_default)


def _default_rejection(
    evidence: Evidence, likeness: Likeness, is_within_limits: bool, policy: Policy
) -> Rejection | None:
    if not is_real(evidence, policy) and not _is_further_copy(evidence, likeness, policy):
        is_in_spots = strength_of(evidence) >= 1 and not evidence.is_among_dots
        return Rejection.PARTLY if is_in_spots else Rejection.CHANCE
    if not is_within_limits:
        return Rejection.LIMITS
    must_be_whole = policy.exact or (policy.exact_if_rendered and likeness.is_rendered)
    if must_be_whole and likeness.difference > THRESHOLDS.difference:
        return Rejection.CONTENT
    if _has_other_colours(likeness, policy):
        return Rejection.COLOUR
    return None


def is_only_outline(explanation: Explanation, significance: float) -> bool:
    """Whether a real place owes its significance to a rim or a label, and the detail within matches nothing."""
    if explanation.weight >= THRESHOLDS.least_explained:
        return False
    leaves_most = explanation.rest_weight > THRESHOLDS.refused_ratio * explanation.weight
    return leaves_most and explanation.rest_significance < THRESHOLDS.refused_rest_share * significance


def is_partial(explanation: Explanation, on_the_rest: Evidence) -> bool:
    """Whether an answer leaves more than it explains, and agrees nowhere there, even at full resolution."""
    leaves_more = explanation.rest_weight > THRESHOLDS.partial_ratio * explanation.weight
    return leaves_more and on_the_rest.significance < THRESHOLDS.partial_rest_significance


def is_real(evidence: Evidence, policy: Policy) -> bool:
    is_unstretched = evidence.parameters <= PARAMETERS["similarity"]
    is_close_copy = policy.exact and is_unstretched and evidence.correlation > THRESHOLDS.close_copy_correlation
    return margin_of(evidence) >= (THRESHOLDS.close_copy_margin if is_close_copy else 1)


def is_stranger(evidence: Evidence, likeness: Likeness, policy: Policy) -> bool:
    """Whether a real place is unlike the copies beside it. One that matches whole never is."""
    if policy.usual is None or policy.exact or policy.min_score is not None or policy.geometry_only:
        return False
    is_far_less_alike = evidence.correlation < THRESHOLDS.usual_correlation * policy.usual.correlation
    if is_far_less_alike and policy.usual.is_firm and policy.usual.has_one_scale:
        return True
    return margin_of(evidence) < THRESHOLDS.stranger_margin and not _is_usual(evidence, likeness, policy)


def _is_further_copy(evidence: Evidence, likeness: Likeness, policy: Policy) -> bool:
    return margin_of(evidence) >= THRESHOLDS.usual_margin and _is_usual(evidence, likeness, policy)


def _is_usual(evidence: Evidence, likeness: Likeness, policy: Policy) -> bool:
    usual = policy.usual
    if usual is None or not usual.has_one_scale:
        return False
    least, most = usual.scales
    if not least / THRESHOLDS.usual_scale < likeness.scale < most * THRESHOLDS.usual_scale:
        return False
    share = THRESHOLDS.usual_correlation_if_exact if policy.exact else THRESHOLDS.usual_correlation
    if evidence.correlation < share * usual.correlation:
        return False
    return not usual.have_its_colours or likeness.colours is not Colours.DIFFER


def margin_of(evidence: Evidence) -> float:
    """The evidence as a multiple of what is needed."""
    by_significance = strength_of(evidence) * min(evidence.coverage / THRESHOLDS.full_coverage, 1.0)
    return min(by_significance, evidence.coverage / THRESHOLDS.least_coverage)


def strength_of(evidence: Evidence) -> float:
    """The significance as a multiple of what is needed, however it is spread."""
    return max(evidence.significance, 0.0) / _needed_significance(evidence)


def repeats(evidence: Evidence) -> bool:
    """Whether another shift correlates so well that the pattern may be periodic."""
    return evidence.repetition > max(THRESHOLDS.repetition, THRESHOLDS.repetition_share * evidence.correlation)


def _needed_significance(evidence: Evidence) -> float:
    needed = THRESHOLDS.significance
    if evidence.correlation < THRESHOLDS.loose_correlation:
        if repeats(evidence):
            needed *= THRESHOLDS.repeating_factor
        if evidence.is_among_dots:
            needed *= evidence.parameters / 2
    return needed


def _has_other_colours(likeness: Likeness, policy: Policy) -> bool:
    return policy.color and likeness.colours is Colours.DIFFER


def is_exact_by_default(template: Picture) -> bool:
    """Whether the template is a label, an icon, a glyph or a small line symbol, of which every stroke is content."""
    if template.cached(is_icon):
        return True
    return max(template.shape) <= LARGEST_SYMBOL and template.cached(is_graphic) and template.cached(is_symbol)
