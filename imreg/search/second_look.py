"""The second look: an answer is held to what it leaves unexplained.

Two views of about one size often hold two things that move differently: a specimen and its dish, stars and hot pixels,
a page and its book. An alignment of either is real, and the more significant one is as likely to be the dish. So what
the answer leaves is searched too, and the alignments compete by how much they explain.
"""

from dataclasses import replace

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.images.pair import Pair
from imreg.images.picture import Picture, within
from imreg.propose.sources import sources_for
from imreg.search.budget import budget_for_the_rest, leaves_a_rest
from imreg.search.loop import Search, find_best
from imreg.search.place import Place
from imreg.search.ranking import Choice, choose, contest
from imreg.verify.explanation import Explanation
from imreg.verify.verdict import Rejection, Standing, standing_of

REST_MARGIN = np.ones((15, 15), np.uint8)  # pixels of the map; a keypoint needs its surroundings
SAME_PART = 0.5  # an alignment is nothing new if the first explains this share of what it does


def second_look(search: Search, start: Array | None = None) -> Choice | None:
    """The answer among the accepted places and those of the rest. None if it is refused after all."""
    choice = choose(search.places.accepted, start)
    explanation = _explanation_of(choice.place)
    if explanation is None or not leaves_a_rest(explanation, search.budget):
        return choice

    others = _on_the_rest(search, choice.place.pair, explanation)
    choices = [choice, choose(others, start)] if others else [choice]
    outlines_only = [each for each in choices if _standing(each.place) is Standing.NONE]
    contenders = [each for each in choices if each not in outlines_only]
    if not contenders and search.policy.min_score is None:
        search.places.refuse_all(Rejection.UNEXPLAINED)
        return None
    if not contenders:
        return choice._replace(is_partial=True)
    winner = contest(contenders, start)
    alternatives = (*winner.alternatives, *(each.place for each in outlines_only))
    is_partial = not others and _standing(winner.place) is Standing.PARTIAL  # or else the rest does match something
    return winner._replace(alternatives=alternatives, is_partial=is_partial)


def _on_the_rest(search: Search, pair: Pair, first: Explanation) -> list[Place]:
    """The sure places of a search of the rest that explain something new."""
    rest = _rest_of(pair, first)
    again = Search((rest,), search.proposer, search.policy, budget_for_the_rest(first, search.budget))
    find_best(again, sources_for(rest))
    places = (replace(place, whole=pair) for place in again.places.accepted if place.is_sure)
    return [place for place in places if place.explanation and place.explanation.share_also_in(first) < SAME_PART]


def _standing(place: Place) -> Standing:
    if place.explanation is None:
        return Standing.NONE
    return standing_of(place.explanation, place.full_significance)


def _explanation_of(place: Place) -> Explanation | None:
    """None where no second look is due. A template that is sought in a larger scene is one thing."""
    if place.pair.has_room or not place.is_sure or place.policy.geometry_only:
        return None
    return place.explanation


def _rest_of(pair: Pair, explanation: Explanation) -> Pair:
    """The pair, masked to the detail that is left, and to all that lies outside the overlap."""
    warped = explanation.warped

    def masked(picture: Picture, rest: Array, to_grid: Array) -> Picture:
        is_kept = (cv2.dilate(rest.astype(np.uint8), REST_MARGIN) > 0) & ~explanation.explained
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        mask = cv2.warpPerspective(is_kept.astype(np.uint8), to_grid, picture.shape[::-1], flags=flags, borderValue=1)
        return within(picture, mask > 0)

    template = masked(pair.template, explanation.template_rest, warped.to_grid)
    scene = masked(pair.scene, explanation.scene_rest, warped.to_grid @ np.linalg.inv(warped.fit.matrix))
    return replace(pair, template=template, scene=scene)
