"""The work that only a final answer gets: its correspondences, its bend, and its uncertainty."""

from imreg.arrays import corners_of
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.layouts import paired_up
from imreg.geometry.plausibility import loose_plane
from imreg.geometry.selection import simplest_model
from imreg.geometry.transforms import Fit, simpler
from imreg.geometry.uncertainty import corner_uncertainty
from imreg.graphs.graph import points_of
from imreg.images.pair import Pair
from imreg.propose.source import Matches
from imreg.refine.bend_polish import polished_bend
from imreg.refine.bending import by_windows, through_pairs
from imreg.refine.direct import as_it_stands
from imreg.refine.refined import Refined
from imreg.search.distances import diagonal_of
from imreg.search.place import Place
from imreg.verify.explanation import Explanation, explain
from imreg.verify.measure import SAME_TRANSFORM, Measure

# By convention two keypoints correspond if they are within 3 pixels. The gate is a little less, to allow for the fit's
# own error.
KEYPOINT_GATE = 2.95
UNMEASURED = 0.05  # the uncertainty of a place that nothing could measure, as a share of its diagonal
UNNEEDED_PARAMETERS = 4.0  # times the uncertainty under the model that was chosen
BEND_PAIRS = 16  # the matcher's pairs that can start a bend
BEND_PIXELS, BEND_SHARE = 3.0, 0.06  # how far they may lie from their plane: this many pixels, or this share of it


def finished(place: Place) -> Refined:
    """The place's fit with measured correspondences, and with a bend if one is allowed."""
    pair, matches = place.pair, place.hypothesis.matches
    refined = place.measured.refined._replace(fit=place.fit)
    if matches is not None and place.policy.geometry_only:
        refined = refined._replace(fit=_with_every_pair(place.fit, matches))
    elif matches is None and not place.measured.is_refined:  # it has no correspondences yet
        unmeasured = Refined(place.fit, 0.0, least_uncertainty=UNMEASURED * diagonal_of(place.fit))
        refined = unless_degenerate(as_it_stands)(pair, place.fit) or unmeasured
    if not (pair.may_bend and place.is_sure):
        return refined
    bent = bent_from(pair, matches, refined.fit)
    if bent is None:
        return refined
    return unless_degenerate(polished_bend)(pair, bent) or bent


def bent_further(place: Place, refined: Refined, other: Place) -> tuple[Refined, Explanation | None]:
    """Of a finished bend and one that starts from another part's alignment, that which explains more; and its map."""
    whole = place.whole or place.pair
    bends = [refined]
    if (second := bent_from(whole, None, other.fit)) is not None:
        bends.append(unless_degenerate(polished_bend)(whole, second) or second)
    options = [(bend, unless_degenerate(explain)(whole, bend.fit)) for bend in bends]
    return max(options, key=lambda option: 0.0 if option[1] is None else option[1].weight)


def uncertainty_of(model: str, refined: Refined, shape: tuple[int, int]) -> float:
    """Parameters that the fit found no need for add to its uncertainty, but only so much."""
    corners = corners_of(shape)
    bound = corner_uncertainty(model, refined.fit, corners)
    own_model = simpler(model, simplest_model(refined.fit.matrix, corners, SAME_TRANSFORM))
    if own_model != model:
        bound = min(bound, UNNEEDED_PARAMETERS * corner_uncertainty(own_model, refined.fit, corners))
    return max(bound, refined.least_uncertainty)


def bent_from(pair: Pair, matches: Matches | None, flat: Fit) -> Refined | None:
    """Refine with a bend. It starts from `flat`, or from a bend through the matcher's pairs if that measures better."""
    start = flat
    if matches is not None and (through := _bend_through(pair, matches)) is not None:
        start = max(flat, through, key=lambda fit: Measure(pair, fit.matrix, fit.bend).full_significance)
    return unless_degenerate(by_windows)(pair, start)


@unless_degenerate
def _bend_through(pair: Pair, matches: Matches) -> Fit | None:
    if len(matches.pairs) < BEND_PAIRS:
        return None
    source, image = matches.ends
    plane = loose_plane(source, image, BEND_PIXELS, pair.seed, slack=BEND_SHARE)
    return None if plane is None else through_pairs(pair, plane, source, image)


def _with_every_pair(fit: Fit, matches: Matches) -> Fit:
    """Under `geometry_only` the user wants every keypoint that the transform pairs up, not just the matcher's."""
    problem = matches.problem
    ours, theirs = paired_up(fit.matrix, points_of(problem.query), points_of(problem.target), KEYPOINT_GATE)
    return Fit(fit.matrix, ours, theirs) if len(ours) >= fit.count / 2 else fit
