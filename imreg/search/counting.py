"""Which of the places that a search for every copy has judged are counted, and which are refused."""

from dataclasses import replace
from statistics import median
from typing import NamedTuple

from imreg.images.graphic import is_on_paper
from imreg.search.budget import Certainty
from imreg.search.place import Place
from imreg.search.places import Places
from imreg.search.ranking import are_in_one_place, rank
from imreg.threads import each
from imreg.verify.colour import Colours
from imreg.verify.verdict import THRESHOLDS, Rejection, Usual, is_stranger

MOST_UNSEEN = 1 / 3  # the share of a further copy that may be out of view
TWO_THREADS = 200**2  # pixels; a smaller copy's score takes mostly the interpreter's time, which threads cannot share


class Count(NamedTuple):
    """The copies in the order of their scores, and the best of the real but refused alignments at each other place."""

    copies: list[Place]
    refused: list[Place]


def count(places: Places) -> Count:
    best = [copy for copy in best_in_each_place(places) if not _is_refused_in_a_better_pose(copy, places)]
    whole = [copy for copy in best if copy.unseen <= MOST_UNSEEN]
    if whole and whole[0].pair.template.area > TWO_THREADS:
        each(lambda copy: copy.score, whole, 2)  # each copy keeps its score
    judged = _beside_each_other(whole)
    copies = sorted((copy for copy in judged if copy.is_accepted), key=lambda copy: copy.score, reverse=True)
    if places.accepted and not copies:  # there is nothing to hold it against
        copies = [max(places.accepted, key=rank)]
    others = [place for place in (*judged, *places.judged) if place.is_real and not place.is_accepted]
    return Count(copies, apart_from(copies, others))


def usual_among(copies: list[Place]) -> Usual | None:
    """What those copies are like that needed no other copy, and no `min_score`, to be accepted."""
    sure = [copy for copy in copies if copy.is_sure and copy.is_real]
    if not sure:
        return None
    strong = [copy for copy in sure if copy.certainty >= Certainty.PROBABLE] or sure
    scales = [copy.likeness.scale for copy in strong]
    correlations = [copy.evidence.correlation for copy in sure]
    close = [correlation for correlation in correlations if correlation >= THRESHOLDS.firm_correlation]
    is_firm = len(close) >= THRESHOLDS.firm_copies
    have_its_colours = strong[0].likeness.colours is Colours.AGREE
    return Usual((min(scales), max(scales)), median(close if is_firm else correlations), have_its_colours, is_firm)


def _is_refused_in_a_better_pose(copy: Place, places: Places) -> bool:
    """Whether a weak copy is only another pose of a real place that has proved to be something else."""
    if copy.is_real:
        return False
    refused = (other for other in places.near(copy.outline) if other.is_real and not other.is_accepted)
    return copy.is_sure and any(are_in_one_place(copy, other) for other in refused)


def _beside_each_other(copies: list[Place]) -> list[Place]:
    """The copies, of which those are refused that only the others show to be something else."""
    has_strong_copy = any(copy.certainty >= Certainty.PROBABLE for copy in copies)
    usual = usual_among(copies) if has_strong_copy else None
    has_true_colours = not all(copy.is_swapped for copy in copies)  # so the order of the channels is right
    is_one_way_up = any(not copy.quarter_turns for copy in copies) and not _is_drawing(copies)

    def rejection(copy: Place) -> Rejection | None:
        if copy.is_swapped and has_true_colours:
            return Rejection.COLOUR
        if copy.quarter_turns and is_one_way_up:
            return Rejection.TURNED
        if usual is not None and is_stranger(copy.evidence, copy.likeness, replace(copy.policy, usual=usual)):
            return Rejection.STRANGER
        return None

    return [copy.refused(reason) if (reason := rejection(copy)) else copy for copy in copies]


def _is_drawing(copies: list[Place]) -> bool:
    """A symbol on white paper that also lies on its side belongs to a schematic, where any way up will do."""
    lies_on_its_side = any(copy.quarter_turns % 2 for copy in copies)
    return lies_on_its_side and is_on_paper(copies[0].pair.template)


def best_in_each_place(places: Places) -> list[Place]:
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


def apart_from(copies: list[Place], refused: list[Place]) -> list[Place]:
    """The most significant of the refused in each place that holds no copy."""
    if not refused:
        return []
    taken = Places()
    for copy in copies:
        taken.add(copy)
    for place in sorted(refused, key=lambda place: place.evidence.significance, reverse=True):
        is_free = not any(are_in_one_place(place, other) for other in taken.near(place.outline))
        if is_free and place.unseen <= MOST_UNSEEN:
            taken.add(place)
    return [place for place in taken.judged if not place.is_accepted]
