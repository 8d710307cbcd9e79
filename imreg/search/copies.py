"""The search for every copy: the same parts as the search for the best place, in a loop that does not stop at one."""

from collections.abc import Iterable
from dataclasses import replace
from statistics import median_high

import cv2

from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.propose.source import Hypothesis, Source
from imreg.search.budget import Certainty
from imreg.search.loop import Search, consider, find_best
from imreg.search.place import Place, outline_of, shared_area
from imreg.search.places import Places
from imreg.search.ranking import are_in_one_place, rank
from imreg.threads import each
from imreg.verify.verdict import Policy

MAX_COPIES = 1000
TAKEN = 0.8  # a hypothesis is not judged if it and a probable copy share this much of the larger one's area
LEAST_MARGIN_AMONG_CLEAR = 2.0
MOST_UNSEEN = 1 / 3  # the share of a further copy that may be out of view


def find_copies(search: Search, sources: Iterable[Source], others: Iterable[Source]) -> None:
    """Exhaust the `sources`. If they find nothing, the `others` look for one copy, and the finder for the rest."""
    for source in sources:
        _exhaust(search, source)
    if not any(place.is_sure for place in search.places.accepted):
        find_best(search, others)
        for source in dict.fromkeys(place.source for place in search.places.accepted if place.is_sure):
            _exhaust(search, source)


def _exhaust(search: Search, source: Source) -> None:
    """Judge a source's hypotheses until too many in a row have failed. A look-alike neither fails nor succeeds."""
    patience = source.patience + search.budget.more_patience
    for pair in search.sides:
        failures = 0
        with search.proposer.running(source, pair, every_matching=True) as hypotheses:
            for hypothesis in search.places.unknown(pair, hypotheses):
                if _is_taken(search.places, pair, hypothesis.fit):
                    continue
                place = _further_copy(search, source, pair, hypothesis)
                if place is not None and place.is_accepted:
                    failures = 0
                elif place is None or not place.is_real:
                    failures += 1
                if failures >= patience or len(search.places.accepted) >= MAX_COPIES:
                    break


def _further_copy(search: Search, source: Source, pair: Pair, hypothesis: Hypothesis) -> Place | None:
    """Judge a hypothesis and keep its place. None if it has none, or if refining led it to a copy that is known."""
    if search.places.certainty >= Certainty.PROBABLE:
        sparing = replace(search.budget, worth_refining=(search.budget.worth_refining_beside_copies,))
        search = replace(search, budget=sparing)
    place = consider(search, source, pair, hypothesis)
    if place is None or _is_taken(search.places, pair, place.fit):
        return None
    search.places.add(place)
    return place


def _is_taken(places: Places, pair: Pair, fit: Fit) -> bool:
    outline = outline_of(pair, fit.matrix)
    for copy in places.near(outline):
        if copy.pair is pair and copy.certainty >= Certainty.PROBABLE:
            larger = max(cv2.contourArea(outline), cv2.contourArea(copy.outline))
            if shared_area(outline, copy.outline) > TAKEN * larger:
                return True
    return False


def distinct_copies(places: Places) -> list[Place]:
    """The best alignment to each copy, in the order of their scores."""
    copies = [copy for copy in _best_in_each_place(places) if copy.unseen <= MOST_UNSEEN]
    if not copies:
        return [max(places.accepted, key=rank)]
    # Among mostly clear copies, one that is barely real is a part of another, or luck.
    if median_high(copy.certainty for copy in copies) >= Certainty.CLEAR and _only_reality_counts(copies[0].policy):
        copies = [copy for copy in copies if copy.measured.margin >= LEAST_MARGIN_AMONG_CLEAR]
    if not all(copy.is_swapped for copy in copies):  # one has the true colours, so the order of the channels is right
        copies = [copy for copy in copies if not copy.is_swapped]
    scores = dict(zip(copies, each(lambda copy: copy.score, copies, 2), strict=True))
    return sorted(copies, key=scores.__getitem__, reverse=True)


def _only_reality_counts(policy: Policy) -> bool:
    return not policy.exact and policy.min_score is None


def _best_in_each_place(places: Places) -> list[Place]:
    """Non-maximum suppression. A place without rivals is not ranked, so it need not be measured in full."""
    rivals = {place: _rivals_of(place, places) for place in places.accepted}
    kept = {place for place in places.accepted if not rivals[place]}
    for place in sorted((place for place in places.accepted if rivals[place]), key=rank, reverse=True):
        if kept.isdisjoint(rivals[place]):
            kept.add(place)
    return [place for place in places.accepted if place in kept]


def _rivals_of(place: Place, places: Places) -> list[Place]:
    others = (other for other in places.near(place.outline) if other is not place and other.is_accepted)
    return [other for other in others if are_in_one_place(place, other)]
