"""A brief search for the template's mirror image, when the user has not asked for one."""

from collections.abc import Sequence
from dataclasses import replace

from imreg.propose import sift
from imreg.propose.source import Cost, Source
from imreg.search.budget import Certainty
from imreg.search.loop import Search, find_best
from imreg.search.place import Place
from imreg.search.proposer import Proposer
from imreg.search.ranking import are_in_one_place, choose
from imreg.verify.measure import AMPLE
from imreg.verify.verdict import Rejection

FAR_BETTER = 2.0  # the mirror image counts if it has this many times the significance of every real place


def mirror_image_instead(search: Search) -> Place | None:
    """The mirror image, if the accepted places only fit a symmetric part of it. A thumbnail's keypoints show that."""
    if search.policy.min_score is not None or search.policy.geometry_only:
        return None
    if any(_is_more_than_a_part(place) for place in search.places.accepted):
        return None
    return mirror_image(search, list(sift.thumbnail_only(search.sides[0])))


def _is_more_than_a_part(place: Place) -> bool:
    if place.certainty < Certainty.PROBABLE:
        return False
    if place.is_weakly_correlated and place.evidence.significance <= AMPLE:
        return False
    return not place.leaves_a_rest


def mirror_image(search: Search, sources: Sequence[Source]) -> Place | None:
    """The mirror image, if the cheapest of these sources find one that clearly beats every place of the search."""
    policy = replace(search.policy, min_score=None)
    budget = replace(search.budget, most_cost=Cost.SLIGHT)
    behind = Search((search.sides[0].flipped(),), Proposer(search.proposer.matcher), policy, budget)
    find_best(behind, sources)
    if behind.places.certainty < Certainty.PROBABLE:
        return None
    mirrored = choose(behind.places.accepted).place
    rivals = (place for place in search.places.judged if _competes(place, mirrored))
    if any(mirrored.full_significance <= FAR_BETTER * rival.full_significance for rival in rivals):
        return None
    return mirrored if mirrored.score >= (search.policy.min_score or 0) else None


def _competes(place: Place, mirrored: Place) -> bool:
    """A look-alike elsewhere in the scene says nothing against the mirror image."""
    return place.is_real and (place.verdict.rejection is not Rejection.CONTENT or are_in_one_place(place, mirrored))
