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
from imreg.search.loop import Search, find_best
from imreg.search.place import Place
from imreg.search.ranking import Choice, choose, contest, rank
from imreg.verify.explanation import Explanation
from imreg.verify.measure import Measure
from imreg.verify.verdict import Rejection, is_only_outline, is_partial

REST_MARGIN = np.ones((15, 15), np.uint8)  # pixels of the map; a keypoint needs its surroundings
SAME_PART = 0.5  # an alignment is nothing new if the first explains this share of what it does


def second_look(search: Search, start: Array | None = None) -> Choice | None:
    """The answer among the accepted places and those of the rest. None if it is refused after all."""
    choice = choose(search.places.accepted, start)
    first = _most_significant(search.places.accepted)
    if not first.leaves_a_rest:
        first = choice.place
    if not first.leaves_a_rest or first.explanation is None:
        return choice

    rest = _rest_of(first.pair, first.explanation)
    others = _places_in(rest, search, first)
    choices = _joined(choice, choose(others, start), first) if others else [choice]
    outlines = [each for each in choices if _is_only_outline(each.place)]
    contenders = [each for each in choices if each not in outlines]
    if not contenders and search.policy.min_score is None:
        search.places.refuse_all(Rejection.UNEXPLAINED)
        return None
    if choice.place is first and not (contenders and others):
        return choice._replace(is_partial=is_partial(first.explanation, Measure(rest, first.fit.matrix).evidence))
    winner = contest(contenders or choices, start)
    losers = tuple(each.place for each in outlines if each.place is not winner.place)
    return winner._replace(alternatives=winner.alternatives + losers)


def agrees_only_in_part(place: Place) -> bool:
    """Whether a second look that found nothing in the rest would refuse the place, or warn of it."""
    if not place.leaves_a_rest or place.explanation is None:
        return False
    on_the_rest = Measure(_rest_of(place.pair, place.explanation), place.fit.matrix).evidence
    return _is_only_outline(place) or is_partial(place.explanation, on_the_rest)


def _most_significant(places: list[Place]) -> Place:
    """A single place need not be measured in full."""
    return places[0] if len(places) == 1 else max(places, key=rank)


def _joined(whole: Choice, of_the_rest: Choice, first: Place) -> list[Choice]:
    """One for each part. Of two for the same part, that of the rest is the more exact: nothing else pulled on it."""
    if _explains_another_part(of_the_rest.place, whole.place):
        return [whole, of_the_rest]
    return [of_the_rest._replace(alternatives=(*of_the_rest.alternatives, first))]


def _places_in(rest: Pair, search: Search, first: Place) -> list[Place]:
    """The sure places that explain something new. The search is quick, unless the first would be refused."""
    budget = search.budget if _is_only_outline(first) else search.budget.at_most_quick()
    again = Search((rest,), search.proposer, search.policy, budget)
    find_best(again, sources_for(rest))
    places = (replace(place, whole=first.pair) for place in again.places.accepted if place.is_sure)
    return [place for place in places if _explains_another_part(place, first)]


def _explains_another_part(place: Place, first: Place) -> bool:
    if place.explanation is None or first.explanation is None:
        return False
    return place.explanation.share_also_in(first.explanation) < SAME_PART


def _is_only_outline(place: Place) -> bool:
    return place.explanation is None or is_only_outline(place.explanation, place.full_significance)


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
