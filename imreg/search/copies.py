"""The search for every copy: the same parts as the search for the best place, in a loop that does not stop at one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import median_high

import cv2

from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.propose.poses import best_turn
from imreg.propose.source import Hypothesis, Source
from imreg.search.budget import Certainty, is_worth_exhausting
from imreg.search.loop import Search, consider, find_best
from imreg.search.place import Place, outline_of, shared_area, unseen_share
from imreg.search.places import Places
from imreg.search.ranking import are_in_one_place, rank
from imreg.threads import each
from imreg.verify.verdict import Policy

MAX_COPIES = 1000
TAKEN = 0.8  # a hypothesis is not judged if it and a clear copy share this much of the larger one's area
LEAST_MARGIN_AMONG_CLEAR = 2.0  # among mostly clear copies, a weaker one is a part of another, or luck
TWO_THREADS = 200**2  # pixels; a smaller copy's score takes mostly the interpreter's time, which threads cannot share
MOST_UNSEEN = 1 / 3  # the share of a further copy that may be out of view
ROUGHNESS = 0.02  # by which that share may still fall when a hypothesis is refined


def find_copies(search: Search, sources: Iterable[Source], others: Iterable[Source]) -> None:
    """Exhaust the `sources`. If they find nothing, the `others` look for one copy, and the finder for the rest."""
    for source in sources:
        certainties = [place.certainty for place in search.places.accepted if place.is_sure]
        if len(search.places.accepted) < MAX_COPIES and is_worth_exhausting(source.cost, certainties, search.budget):
            _exhaust(search, source)
    if not any(place.is_sure for place in search.places.accepted):
        find_best(search, others)
        for source in dict.fromkeys(place.source for place in search.places.accepted if place.is_sure):
            _exhaust(search, source)


def _exhaust(search: Search, source: Source) -> None:
    """Judge a source's hypotheses until too many in a row have failed. A look-alike neither fails nor succeeds."""
    search = replace(search, budget=search.budget.for_copies())
    places = search.places
    most_failures = source.patience + search.budget.more_patience
    for pair in search.sides:
        failures = 0
        with search.proposer.running(source, pair, every_matching=True) as hypotheses:
            for hypothesis in places.unknown(pair, _with_room(places, pair, hypotheses)):
                place = consider(search, source, pair, hypothesis)
                if place is None or _is_taken(places, pair, place.fit):  # refining may lead to a copy that is known
                    failures += 1
                else:
                    places.add(place)
                    if place.is_accepted:
                        failures = 0
                    elif not place.is_real:
                        failures += 1
                if failures >= most_failures or len(places.accepted) >= MAX_COPIES:
                    break


def _with_room(places: Places, pair: Pair, hypotheses: Iterable[Hypothesis]) -> Iterator[Hypothesis]:
    """Those at which a further copy could lie: mostly in view, and not on one that is known."""
    for hypothesis in hypotheses:
        is_cut_off = bool(places.accepted) and unseen_share(pair, hypothesis.fit) > MOST_UNSEEN + ROUGHNESS
        if not is_cut_off and not _is_taken(places, pair, hypothesis.fit):
            yield best_turn(pair, hypothesis)


def _is_taken(places: Places, pair: Pair, fit: Fit) -> bool:
    outline = outline_of(pair, fit.matrix)
    for copy in places.near(outline):
        if copy.pair is pair and copy.certainty >= Certainty.CLEAR:
            larger = max(cv2.contourArea(outline), cv2.contourArea(copy.outline))
            if shared_area(outline, copy.outline) > TAKEN * larger:
                return True
    return False


def distinct_copies(places: Places) -> list[Place]:
    """The best alignment to each copy, in the order of their scores."""
    copies = [copy for copy in _best_in_each_place(places) if copy.unseen <= MOST_UNSEEN]
    if not copies:
        return [max(places.accepted, key=rank)]
    if median_high(copy.certainty for copy in copies) >= Certainty.CLEAR and _only_reality_counts(copies[0].policy):
        copies = [copy for copy in copies if copy.measured.margin >= LEAST_MARGIN_AMONG_CLEAR]
    if not all(copy.is_swapped for copy in copies):  # one has the true colours, so the order of the channels is right
        copies = [copy for copy in copies if not copy.is_swapped]
    if copies[0].pair.template.area > TWO_THREADS:
        each(lambda copy: copy.score, copies, 2)  # each copy keeps its score
    return sorted(copies, key=lambda copy: copy.score, reverse=True)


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
