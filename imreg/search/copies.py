"""The search for every copy: the same parts as the search for the best place, in a loop that does not stop at one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import cv2
import numpy as np

from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.propose import like_copies
from imreg.propose.poses import best_turn
from imreg.propose.source import Hypothesis, Source
from imreg.search.budget import Certainty, is_worth_exhausting
from imreg.search.counting import MOST_UNSEEN, best_in_each_place, usual_among
from imreg.search.loop import Search, consider, find_best
from imreg.search.place import Place, outline_of, shared_area, unseen_share
from imreg.search.places import Places

MAX_COPIES = 1000
TAKEN = 0.8  # a hypothesis is not judged if it and a clear copy share this much of the larger one's area
ROUGHNESS = 0.02  # by which the share of a hypothesis that is out of view may still fall when it is refined
OTHER_LIGHT = 0.5  # a copy that correlates less shows that the light varies
SAME_POSE, SAME_LIGHT = 0.15, 0.25  # the relative difference in scale and angle, and the difference in correlation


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
    if search.policy.min_score is None and not search.policy.geometry_only:
        _learn_from_the_copies(search)


def _learn_from_the_copies(search: Search) -> None:
    """Let the copies teach. What is like them needs less evidence, and each new look of theirs is sought in turn."""
    places = search.places
    usual = usual_among(best_in_each_place(places))
    if usual is None or not usual.has_one_scale:
        return
    search = replace(search, policy=replace(search.policy, usual=usual))
    for place in [place for place in places.judged if not place.is_real and not place.is_accepted]:
        if (again := place.under(search.policy)).is_accepted:
            places.add(again)
            search.proposer.trace(again.source, again.pair, again)
    for source in dict.fromkeys(place.source for place in places.accepted if not place.is_real):
        _exhaust(search, source)  # it gave up among weak places, which have proved to be copies
    _seek_their_looks(search)


def _seek_their_looks(search: Search) -> None:
    """First that of the first copy, and then each time that of the copy which is least like the template."""
    places = search.places
    teachers: list[Place] = []
    while len(teachers) < search.budget.most_teachers and len(places.accepted) < MAX_COPIES:
        new = [copy for copy in best_in_each_place(places) if not any(_look_alike(copy, other) for other in teachers)]
        if not new:
            return
        teacher = min(new, key=lambda copy: copy.evidence.correlation) if teachers else new[0]
        teachers.append(teacher)
        known = np.array([place.centre for place in places.judged if place.is_real])
        in_other_light = teacher.evidence.correlation < OTHER_LIGHT
        _exhaust(replace(search, sides=(teacher.pair,)), like_copies.source(teacher.fit.matrix, known, in_other_light))


def _look_alike(first: Place, second: Place) -> bool:
    """Whether a search for the one would find the other: they have one pose, and are about as like the template."""
    has_same_pose = first.pair is second.pair and abs(first.pose / second.pose - 1) < SAME_POSE
    return has_same_pose and abs(first.evidence.correlation - second.evidence.correlation) < SAME_LIGHT


def _exhaust(search: Search, source: Source) -> None:
    """Judge a source's hypotheses until too many in a row have failed. A look-alike neither fails nor succeeds."""
    search = replace(search, budget=search.budget.for_copies())
    places = search.places
    most_failures = source.rivals + search.budget.more_failures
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
